"""Where on a slice a quantity rises along a field, and where it falls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from analysis._geometry.views import slice_and_grid
from analysis._plots.basins import draw_signs
from analysis._plots.style import axes_or_new
from analysis._stability.derivatives import Quantity, clear_slopes, name_of
from analysis._words import name_of_direction
from flows import example
from flows._directions.direction import DirectionLike, resolve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_derivative_sign(
    direction: DirectionLike,
    quantity: Quantity,
    *,
    plane: str = "theta-slack",
    fixed: float | None = None,
    window: Sequence[float] | None = None,
    size: int = 300,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw where a quantity rises and falls along a field, on a slice as for `basin`.

    Returns:
        The axes.

    Examples:
        >>> import analysis
        >>> ax = analysis.plot_derivative_sign("aho", "r", plane="theta-u", size=50)
        >>> ax.figure.savefig("sign.png")
    """
    cut, grid = slice_and_grid(plane, fixed, window, size)
    chosen = resolve(direction)
    points = cut.starts(grid.places())
    inside = example.in_F(points, interior=True)
    slope = np.full(len(points), np.nan)
    slope[inside] = clear_slopes(chosen, quantity, points[inside])
    ax = axes_or_new(ax)
    names = name_of(quantity), name_of_direction(chosen)
    draw_signs(ax, cut, grid, slope.reshape(grid.shape), *names, legend)
    return ax
