"""A point of a general problem: as runs hold it, and as users see it."""

from __future__ import annotations

import decimal
from fractions import Fraction
from typing import NamedTuple, cast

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

    _written: Triple | None = None
    """Of a point from a file: its entries as fractions, of which the floats are roundings."""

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


def as_written(point: Point) -> Triple | None:
    """None also if the user has since changed u."""
    written = point._written
    return written if written and np.array_equal(written.u.astype(float), point.u) else None


def with_written(point: Point, written: Triple | None) -> Point:
    point._written = written
    return point


def rounded_to(point: Point, digits: int) -> Point:
    """A point from a file, as if the file had only so many significant digits of each entry."""
    context = decimal.Context(prec=digits)

    def rounded(entry: Fraction) -> Fraction:
        return Fraction(context.divide(entry.numerator, entry.denominator))

    parts = cast(Triple, as_written(point))
    written = Triple(*(np.array([rounded(entry) for entry in part], object) for part in parts))
    floats = (part.astype(float) for part in written)
    return with_written(InfeasiblePoint(point._layout, *floats), written)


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
