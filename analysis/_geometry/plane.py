"""The seam between pictures and the planes that they show, and a grid of starts on such a plane.

A plane is a family of points of a problem with two coordinates. A *place* is a pair of those
coordinates, and an array of places has them along its last axis. Portraits, basins and the explorer
ask only what is declared here.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from analysis._geometry.scene import Curve, Window
from flows import Direction, InputError
from flows._core.checks import check_count
from flows._numbers.arrays import Array, Integers, Mask, Points
from flows._problems.kind import StartLike

MAX_STARTS = 25_000_000
"""The most runs in a sweep: a basin of 5000 × 5000, whose results take about a gigabyte."""
_WIDEST = 1e100
"""A window must be narrower than this, since its coordinates are squared to draw it."""


class Plane(ABC):
    """A plane through a problem, with its axes, its feasible region, its starts and its fields."""

    labels: tuple[str, str]
    """The labels of the horizontal and the vertical axis."""
    symbols: Sequence[str]
    """Short names of the two coordinates, for a legend."""
    nodes = 81
    """A field is evaluated at so many places along each axis, and interpolated between them."""

    @abstractmethod
    def is_interior(self, places: Curve) -> Mask:
        """Say which places are strictly feasible."""

    @abstractmethod
    def just_inside(self, places: Curve) -> Curve:
        """Move each place that is not strictly feasible to just inside the boundary."""

    @abstractmethod
    def boundary(self, window: Window) -> Curve:
        """Return the feasible region as a polygon, which may reach past the window."""

    @abstractmethod
    def is_start(self, places: Curve) -> Mask:
        """Say which of some rows of places are far enough inside for a run to start there."""

    @abstractmethod
    def starts(self, places: Curve) -> Sequence[StartLike] | Points:
        """Return the point of the problem at each of some rows of places."""

    @abstractmethod
    def rates(self, direction: Direction, centering: float) -> Callable[[Curve], Curve]:
        """Return a direction's field, as the rates at which the coordinates of places change.

        At a place that is not strictly feasible, it has the rates just inside the boundary.
        """

    @abstractmethod
    def quantity(self, name: str, places: Curve) -> Array:
        """Return the named quantity, whose contours are to be drawn."""

    def clipped(self, curves: Iterable[Curve]) -> list[Curve]:
        """Return the parts of some curves that are strictly feasible."""
        return [part for curve in curves for part in kept_parts(curve, self.is_interior(curve))]


def kept_parts(curve: Curve, is_kept: Mask) -> list[Curve]:
    """Return the stretches of a curve whose points are all kept."""
    pieces = np.split(np.arange(len(curve)), np.flatnonzero(np.diff(is_kept)) + 1)
    return [curve[piece] for piece in pieces if len(piece) > 1 and is_kept[piece[0]]]


@dataclasses.dataclass(frozen=True)
class Grid:
    """The centres of the cells of a window. Cells are counted row by row, from the bottom."""

    window: Window
    shape: tuple[int, int]  # rows, columns

    @property
    def cells(self) -> range:
        return range(self.shape[0] * self.shape[1])

    def axes(self) -> tuple[Array, Array]:
        """Return the horizontal coordinate of each column, and the vertical one of each row."""
        left, right, bottom, top = self.window
        up, across = ((np.arange(count) + 0.5) / count for count in self.shape)
        return left + (right - left) * across, bottom + (top - bottom) * up

    def places(self, cells: range | Integers | None = None) -> Curve:
        """Return a row for each of these cells, or of all, with its two coordinates."""
        cells = self.cells if cells is None else cells
        numbers = np.arange(cells.start, cells.stop) if isinstance(cells, range) else cells
        rows, columns = np.divmod(numbers, self.shape[1])
        across, up = self.axes()
        return np.c_[across[columns], up[rows]]


def check_window(window: Sequence[float]) -> Window:
    try:
        left, right, bottom, top = map(float, window)
    except (TypeError, ValueError):
        left = right = bottom = top = np.nan
    if not (-_WIDEST < left < right < _WIDEST and -_WIDEST < bottom < top < _WIDEST):
        raise InputError(
            "a window is (left, right, bottom, top), with left < "
            f"right and bottom < top, not {window}"
        )
    return left, right, bottom, top


def check_total(count: int) -> None:
    if count > MAX_STARTS:
        raise InputError(f"the sweep has {count:,} runs; the limit is {MAX_STARTS:,}")


def checked_shape(size: int | Sequence[int]) -> tuple[int, int]:
    """Return the rows and the columns of a size, which is one number, or columns and rows."""
    sizes = list(size) if isinstance(size, tuple | list) else [size]
    if len(sizes) not in (1, 2):
        raise InputError(f"a size is one number, or columns and rows, not {size}")
    columns, rows = (check_count("a size", each, 2, 10**30) for each in (sizes[0], sizes[-1]))
    check_total(rows * columns)
    return rows, columns
