"""The `PointForm` of the example, whose points are arrays (x, y, u)."""

import numpy as np

from flows._core.event import EXAMPLE_NAMES
from flows._core.records import History, Json, Record
from flows._example import neighbours
from flows._example.slack_point import FACES
from flows._numbers.arrays import Array, Number, Points


class ExampleForm:
    outline: tuple[str, ...] = ("t", "x", "y", "u", "gap")
    slack_names: tuple[str, ...] = ("xy − 1", "1 − |u|")
    face_text = "{}"
    event_names = EXAMPLE_NAMES
    ending_names: tuple[str, ...] = ("gap", *FACES)

    def coordinates(self, point: object) -> Points:
        return np.array(point)

    primal = stored = restored = coordinates

    def summary(self, limit: Points) -> dict[str, Json]:
        return {"limit": limit.tolist()}

    def centrality(self, history: History) -> Array:
        # The eigenvalues of XZ/μ have the sum 2 and the product p, so the less is 1 − √(1 − p).
        logs = sum(values for name, values in history.items() if name.endswith("_slack"))
        product = np.minimum(4 * np.exp(logs) / history["gap"] ** 2, 1)
        return product / (1 + np.sqrt(1 - product))

    def arguments(self, point: Points) -> tuple[Number, ...]:
        return tuple(point)

    rounded_neighbours = staticmethod(neighbours.rounded_neighbours)
    on_faces = staticmethod(neighbours.on_faces)

    def gathered(self, points: list[Points], shape: tuple[int, ...]) -> Points:
        return np.reshape(points, (*shape, 3))

    def stored_path(self, points: Points) -> dict[str, Json]:
        return {}  # the history has them

    def restored_path(self, stored: Record) -> Points:
        return np.column_stack([np.array(stored["history"][name], float) for name in "xyu"])
