"""The `PointForm` of a general problem, whose points are `Point`s."""

import numpy as np

from flows._core.records import History, Json, Record
from flows._numbers.arrays import Array, Number
from flows._sdp import neighbours
from flows._sdp.layout import Layout
from flows._sdp.matrices import flatten, sizes_of
from flows._sdp.points import InfeasiblePoint, Point


class MatrixForm:
    outline: tuple[str, ...] = ("t", "gap", "objective", "centrality")
    slack_names: tuple[str, ...] = ("least eigenvalue of X", "least eigenvalue of Z")
    face_text = "{} singular"
    event_names: dict[str, str] = {"gap": "gap", "primal": "X", "dual": "Z"}  # noqa: RUF012
    ending_names: tuple[str, ...] = ("gap", "X", "Z")

    def summary(self, limit: Point) -> dict[str, Json]:
        return {}

    def primal(self, point: Point) -> Array:
        return point.X

    def coordinates(self, point: Point) -> Array:
        return np.append(point._X, point.u)

    def centrality(self, history: History) -> Array:
        return history["centrality"]

    def arguments(self, point: Point) -> tuple[Number, ...]:
        return point.X, point.u, point.Z

    rounded_neighbours = staticmethod(neighbours.rounded_neighbours)
    on_faces = staticmethod(neighbours.on_faces)

    def gathered(self, points: list[Point], shape: tuple[int, ...]) -> Point | list[Point]:
        return points if shape else points[0]

    def stored(self, point: Point) -> Json:
        return {"X": point.X_blocks, "u": point.u, "Z": point.Z_blocks}

    def stored_path(self, points: list[Point]) -> dict[str, Json]:
        return {"ends": [self.stored(points[0]), self.stored(points[-1])]}

    def restored(self, stored: Record) -> Point:
        X, Z = ([np.array(block, dtype=float) for block in stored[name]] for name in "XZ")
        layout = Layout(sizes_of(X))
        return InfeasiblePoint(
            layout, flatten(X, layout, "X"), np.array(stored["u"]), flatten(Z, layout, "Z")
        )

    def restored_path(self, stored: Record) -> list[Point]:
        return [self.restored(end) for end in stored["ends"]]
