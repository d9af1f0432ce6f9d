"""Slices through the example's starts."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from analysis._geometry.scene import Window
from flows import InputError
from flows._core.checks import check_choice, check_count, check_range
from flows._example.sets import from_log_slack
from flows._numbers.arrays import Array

MAX_STARTS = 25_000_000
"""A basin of 5000 × 5000, whose results take about a gigabyte."""
_WIDEST = 1e100
"""A window's coordinates are squared on the way to a picture."""
_THETA, _SLACK = "θ = ½ log(y/x)", "log₁₀(xy − 1)"


class _Coordinates(NamedTuple):
    """One way to slice the example's starts."""

    labels: tuple[str, str]
    usual_window: Window
    fixed_argument: str
    fixed_label: str
    fixed_in_messages: str
    fixed_limits: tuple[float, float]
    usual_fixed: float
    points: Callable[[Array, Array, Array], Array]
    """(x, y, u), from the coordinate across, the one up, and the fixed one."""


PLANES = {
    "theta-slack": _Coordinates(
        labels=(_THETA, _SLACK),
        usual_window=(-3.0, 3.0, -4.0, 2.0),
        fixed_argument="u",
        fixed_label="u",
        fixed_in_messages="u",
        fixed_limits=(-1, 1),
        usual_fixed=-0.75,
        points=lambda theta, slack, u: from_log_slack(slack, theta, u),
    ),
    "x-y": _Coordinates(
        labels=("x", "y"),
        usual_window=(0.0, 5.0, 0.0, 5.0),
        fixed_argument="u",
        fixed_label="u",
        fixed_in_messages="u",
        fixed_limits=(-1, 1),
        usual_fixed=-0.75,
        points=lambda x, y, u: np.c_[x, y, u],
    ),
    "theta-u": _Coordinates(
        labels=(_THETA, "u"),
        usual_window=(-3.0, 3.0, -1.0, 1.0),
        fixed_argument="log_slack",
        fixed_label=_SLACK,
        fixed_in_messages="log10(xy - 1)",
        fixed_limits=(-15, 12),  # below, xy − 1 is lost in the rounding of xy
        usual_fixed=-1.0,
        points=lambda theta, u, slack: from_log_slack(slack, theta, u),
    ),
}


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


def fixed_coordinate(plane: str, fixed: float | None, **by_name: float | None) -> float | None:
    """The value given as `fixed`, or by the name of the coordinate that this plane fixes."""
    plane = check_choice("plane", plane, PLANES)
    for name, value in by_name.items():
        if value is None:
            continue
        if name != PLANES[plane].fixed_argument:
            raise InputError(f"{name} is not fixed on the plane {plane}")
        if fixed is not None:
            raise InputError(f"{name} is another name for fixed: give only one of them")
        fixed = value
    return fixed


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


@dataclasses.dataclass(frozen=True)
class Grid:
    """The centres of the cells of a window, row by row from the bottom."""

    window: Window
    shape: tuple[int, int]  # rows, columns

    def axes(self) -> tuple[Array, Array]:
        left, right, bottom, top = self.window
        up, across = ((np.arange(count) + 0.5) / count for count in self.shape)
        return left + (right - left) * across, bottom + (top - bottom) * up

    def places(self) -> Array:
        """Return the two coordinates of each cell."""
        return np.stack(np.meshgrid(*self.axes()), axis=-1)


@dataclasses.dataclass(frozen=True)
class Plane(Grid):
    """A grid on a slice of the example."""

    kind: str
    fixed: float

    @classmethod
    def of(
        cls,
        kind: str,
        fixed: float | None,
        window: Sequence[float] | None,
        size: int | Sequence[int],
    ) -> Plane:
        kind = check_choice("plane", kind, PLANES)
        coordinates = PLANES[kind]
        if fixed is None:
            fixed = coordinates.usual_fixed
        fixed = check_range(coordinates.fixed_in_messages, fixed, *coordinates.fixed_limits)
        bounds = coordinates.usual_window if window is None else check_window(window)
        return cls(bounds, checked_shape(size), kind, fixed)

    def resized(self, size: int) -> Plane:
        return dataclasses.replace(self, shape=(size, size))

    @property
    def labels(self) -> tuple[str, str]:
        return PLANES[self.kind].labels

    @property
    def fixed_text(self) -> str:
        return f"{PLANES[self.kind].fixed_label} = {self.fixed:g}".replace("-", "−")

    def points(self, indices: range | None = None) -> Array:
        indices = indices or range(self.shape[0] * self.shape[1])
        row, column = np.divmod(np.arange(indices.start, indices.stop), self.shape[1])
        across, up = self.axes()
        fixed = np.full(len(indices), self.fixed)
        with np.errstate(all="ignore"):
            return PLANES[self.kind].points(across[column], up[row], fixed)
