"""A point of a general problem: as runs hold it, and as users see it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flows._core.records import History, Json, Record
from flows._numbers.arrays import Array, Flat, Number
from flows._sdp.layout import Layout
from flows._sdp.matrices import flatten, sizes_of

PRIMAL_SIDE, DUAL_SIDE = "primal (X)", "dual (Z)"


class Triple(NamedTuple):
    """A point or a direction."""

    X: Flat
    u: Array
    Z: Flat


class Point:
    """A point (X, u, Z) of a `Problem`. `X` and `Z` are dense; the `_blocks` forms are not."""

    def __init__(self, layout: Layout, X: Flat, u: Array, Z: Flat) -> None:
        self._layout = layout
        self._X = X
        self._Z = Z
        self.u = u.copy()  # users may change it, and the array may be a run's or a problem's own

    @property
    def X(self) -> Array:
        return self._layout.dense(self._X)

    @property
    def Z(self) -> Array:
        return self._layout.dense(self._Z)

    @property
    def X_blocks(self) -> tuple[Array, ...]:
        return self._layout.split(self._X)

    @property
    def Z_blocks(self) -> tuple[Array, ...]:
        return self._layout.split(self._Z)

    @property
    def gap(self) -> float:
        return float(self._X @ self._Z)

    def __repr__(self) -> str:
        return f"<Point n={self._layout.n}, m={len(self.u)}, gap={self.gap:.6g}>"


class InfeasiblePoint(Point):
    """A point whose Z is its own: it need not satisfy (3) or (4)."""


def triple(point: Point) -> Triple:
    return Triple(point._X, point.u, point._Z)


class MatrixForm:
    """The `PointForm` of a general problem."""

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
