"""The picture of a sweep over λ and σ: for each direction, a table of the shares that jam."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from analysis._plots.layout import grid_for
from analysis._plots.style import figure_or_new, mpl, title_of
from analysis._sweeps.results import FractionSweep
from analysis._words import shown_name
from flows._numbers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_PANEL_WIDTH, _NARROWEST_PANEL, _HEIGHT = 3.0, 2.4, 3.8
"""These sizes are in inches."""
_MOST_LABELLED = 8
"""With more cells along a side, there is no room for a number in each."""
_DARK = 0.6
"""On a cell with a larger share, a number must be white to be read."""


def draw_shares(sweep: FractionSweep, figure: Figure | None, legend: bool, title: str) -> Figure:
    settings = sweep.settings
    names = [shown_name(name, settings) for name in settings["directions"]]
    fractions = settings["step_fractions"]
    sigmas = settings.get("centerings") or [settings["centering"]]
    shares = np.reshape(
        [row["jammed_fraction"] for row in sweep.rows()], (len(names), len(fractions), len(sigmas))
    )
    figure = figure_or_new(figure, max(_PANEL_WIDTH * min(len(names), 3) + 1, 6), _HEIGHT)
    rows, columns = grid_for(len(names), figure, _NARROWEST_PANEL)
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(names))]
    for ax, name, table in zip(axes, names, shares, strict=True):
        image = _draw_table(ax, table, fractions, sigmas)
        ax.set_title(title_of(name))
    if legend:
        percent = mpl.ticker.PercentFormatter(1)
        figure.colorbar(image, ax=axes, label="starts that jam", format=percent)
    figure.suptitle(title, fontsize=10)
    return figure


def _draw_table(
    ax: Axes, shares: Array, fractions: list[float | None], sigmas: list[float]
) -> AxesImage:
    """Draw a column for each λ and a row for each σ, both in rising order."""
    columns, rows = np.argsort(np.array(fractions, float)), np.argsort(sigmas)
    shares = shares[np.ix_(columns, rows)].T
    image = ax.imshow(shares, "Oranges", vmin=0, vmax=1, origin="lower", aspect="auto")
    ax.set_xticks(range(len(columns)), [_tick(fractions[k]) for k in columns])
    ax.set_yticks(range(len(rows)), [f"{sigmas[k]:g}" for k in rows])
    ax.set(xlabel="step fraction λ", ylabel="centring σ")
    if max(shares.shape) > _MOST_LABELLED:
        ax.tick_params(axis="x", labelrotation=90)
        return image
    for (row, column), share in np.ndenumerate(shares):
        colour = "white" if share > _DARK else "black"
        text = _percent(float(share))
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    return image


def _tick(fraction: float | None) -> str:
    return "the rule's own" if fraction is None else f"{fraction:g}"


def _percent(share: float) -> str:
    """Write a share so that 0% means none at all, and 100% means every one."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"
