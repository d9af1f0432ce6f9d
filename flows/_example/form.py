"""The `PointForm` of the example, whose points are arrays (x, y, u)."""

import math
from collections.abc import Collection

import numpy as np

from flows._core.crossings import ROUNDINGS
from flows._core.event import EXAMPLE_NAMES
from flows._core.records import History, Json, Record
from flows._example.slack_point import FACES
from flows._numbers.arrays import EPS, Array, Number, Points

_RESOLVED = 1001 * EPS
"""A slack of this size is plain to see in the rounded x, y and u."""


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

    def rounded_neighbours(self, point: Points) -> list[tuple[Points, Points]]:
        """Return the point with each coordinate in turn rounded up, and rounded down."""
        return [(point + shift, point - shift) for shift in np.diag(ROUNDINGS * EPS * point)]

    def on_faces(self, point: Points, faces: Collection[str]) -> Points:
        """Move a point onto these faces, and off any other from which rounding cannot tell it."""
        primal, upper, lower = FACES
        x, y, u = point
        product = 1 if primal in faces else max(x * y, 1 + _RESOLVED)
        stretch = math.sqrt(product / (x * y))
        if upper in faces or lower in faces:
            u = 1.0 if upper in faces else -1.0
        else:
            u = min(max(u, _RESOLVED - 1), 1 - _RESOLVED)
        return np.array([x * stretch, y * stretch, u])

    def gathered(self, points: list[Points], shape: tuple[int, ...]) -> Points:
        return np.reshape(points, (*shape, 3))

    def stored_path(self, points: Points) -> dict[str, Json]:
        return {}  # the history has them

    def restored_path(self, stored: Record) -> Points:
        return np.column_stack([np.array(stored["history"][name], float) for name in "xyu"])
