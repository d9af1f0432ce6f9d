"""A point of a general problem: as runs hold it, and as users see it."""

from __future__ import annotations

import decimal
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np

from flows._numbers.arrays import Array, Flat
from flows._numbers.tracing.tracers import is_jax
from flows._sdp.layout import Layout

PRIMAL_SIDE, DUAL_SIDE = "primal (X)", "dual (Z)"


class Triple(NamedTuple):
    """A point or a direction."""

    X: Flat
    u: Array
    Z: Flat


class Point:
    """A point (X, u, Z) of a `Problem`. `X` and `Z` are dense; the `_blocks` forms are not."""

    _written: Triple | None = None
    """The entries as fractions, which the floats round, for a point from a file or the last of a
    run with many digits."""
    _home: str | None = None
    """A run's last point has the digest of its problem here. On any other it brings its own Z."""

    _gap: float | None = None
    """An iterate with many digits has its gap here, which may be far below its entries'
    rounding."""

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
        product = self._X @ self._Z if self._gap is None else self._gap
        return cast(float, product) if is_jax(product) else float(product)

    def __repr__(self) -> str:
        return f"<Point n={self._layout.n}, m={len(self.u)}, gap={self.gap:.6g}>"


class InfeasiblePoint(Point):
    """A point whose Z is its own: it need not satisfy (3) or (4)."""


def triple(point: Point) -> Triple:
    return Triple(point._X, point.u, point._Z)


def as_written(point: Point) -> Triple | None:
    """Return the point's exact entries, or None if it has none or the user has since changed u."""
    written = point._written
    return written if written and np.array_equal(written.u.astype(float), point.u) else None


def with_written(point: Point, written: Triple | None) -> Point:
    point._written = written
    return point


def carrying_residuals(point: Point) -> Point:
    """Return a point as a solver takes it, which carries the residuals however small they are."""
    return with_written(InfeasiblePoint(point._layout, *triple(point)), as_written(point))


def with_gap(point: Point, gap: float | None) -> Point:
    point._gap = gap
    return point


def as_last_point(point: Point, home: str, exact: Triple | None = None) -> Point:
    """Mark a run's last point with its problem, and give it all its digits if it has more."""
    if exact is not None:
        rounded = type(point)(point._layout, *(each.astype(float) for each in exact))
        point = with_gap(with_written(rounded, exact), point._gap)
    point._home = home
    return point


def is_plain(point: Point) -> bool:
    """Say whether a point is no more than its floats: it has no further digits, and no problem."""
    return point._written is None and point._home is None


def is_from_another_problem(point: Point, digest: Callable[[], str]) -> bool:
    return point._home is not None and point._home != digest()


def rounded_to(point: Point, digits: int) -> Point:
    """Return a file's point as if it had only so many significant digits of each entry."""
    context = decimal.Context(prec=digits)

    def rounded(entry: Fraction) -> Fraction:
        return Fraction(context.divide(entry.numerator, entry.denominator))

    parts = cast(Triple, as_written(point))
    written = Triple(*(np.array([rounded(entry) for entry in part], object) for part in parts))
    floats = (part.astype(float) for part in written)
    return with_written(InfeasiblePoint(point._layout, *floats), written)
