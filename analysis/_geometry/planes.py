"""Slices through the example's starts."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from flows import InputError
from flows._internal import Array, check_choice, check_count, check_range, from_log_slack

MAX_STARTS = 25_000_000
_THETA, _SLACK = "θ = ½ log(y/x)", "log₁₀(xy − 1)"
PLANES = {
    "theta-slack": ((_THETA, _SLACK), (-3.0, 3.0, -4.0, 2.0), -0.75),
    "x-y": (("x", "y"), (0.0, 5.0, 0.0, 5.0), -0.75),
    "theta-u": ((_THETA, "u"), (-3.0, 3.0, -1.0, 1.0), -1.0),
}
"""For each slice: the axis labels, the default window, and the default of the fixed coordinate."""


def check_window(window: Sequence[float]) -> tuple[float, float, float, float]:
    try:
        left, right, bottom, top = map(float, window)
    except (TypeError, ValueError):
        left = right = bottom = top = np.nan
    if not (-1e100 < left < right < 1e100 and -1e100 < bottom < top < 1e100):
        raise InputError(
            "a window is (left, right, bottom, top), with left < "
            f"right and bottom < top, not {window}"
        )
    return left, right, bottom, top


def check_total(count: int) -> None:
    if count > MAX_STARTS:
        raise InputError(f"the sweep has {count:,} runs; the limit is {MAX_STARTS:,}")


@dataclasses.dataclass(frozen=True)
class Plane:
    """A grid of cell centres, row by row from the bottom."""

    kind: str
    fixed: float
    window: tuple[float, float, float, float]
    shape: tuple[int, int]  # rows, columns

    @classmethod
    def of(
        cls,
        kind: str,
        fixed: float | None,
        window: Sequence[float] | None,
        size: int | Sequence[int],
    ) -> Plane:
        kind = check_choice("plane", kind, PLANES)
        _, usual_window, usual_fixed = PLANES[kind]
        name, low, high = ("log10(xy - 1)", -15, 12) if kind == "theta-u" else ("u", -1, 1)
        fixed = usual_fixed if fixed is None else check_range(name, fixed, low, high)
        sizes = list(size) if isinstance(size, tuple | list) else [size]
        if len(sizes) not in (1, 2):
            raise InputError(f"a size is one number, or columns and rows, not {size}")
        columns, rows = (check_count("a size", each, 2, 10**30) for each in (sizes[0], sizes[-1]))
        check_total(rows * columns)
        return cls(
            kind, fixed, usual_window if window is None else check_window(window), (rows, columns)
        )

    def resized(self, size: int) -> Plane:
        return dataclasses.replace(self, shape=(size, size))

    @property
    def labels(self) -> tuple[str, str]:
        return PLANES[self.kind][0]

    @property
    def fixed_text(self) -> str:
        return f"{_SLACK if self.kind == 'theta-u' else 'u'} = {self.fixed:g}".replace("-", "−")

    def axes(self) -> tuple[Array, Array]:
        left, right, bottom, top = self.window
        up, across = ((np.arange(count) + 0.5) / count for count in self.shape)
        return left + (right - left) * across, bottom + (top - bottom) * up

    def points(self, indices: range | None = None) -> Array:
        indices = indices or range(self.shape[0] * self.shape[1])
        row, column = np.divmod(np.arange(indices.start, indices.stop), self.shape[1])
        across, up = (axis[index] for axis, index in zip(self.axes(), (column, row), strict=True))
        fixed = np.full(len(indices), self.fixed)
        if self.kind == "x-y":
            return np.c_[across, up, fixed]
        slack, u = (up, fixed) if self.kind == "theta-slack" else (fixed, up)
        with np.errstate(all="ignore"):
            return from_log_slack(slack, across, u)
