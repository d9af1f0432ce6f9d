"""The pictures of a sweep over step fractions: how many starts jam, and at which gaps."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from analysis._plots.layout import grid_for
from analysis._plots.style import (
    Style,
    colours,
    entry,
    figure_or_new,
    legend_below,
    literal,
    markers,
    mpl,
    new_figure,
    tidy,
    title_of,
)
from analysis._sweeps.results import FractionSweep
from analysis._words import conditions, measure, shown_name
from flows._core.checks import check_type
from flows._core.records import Record
from flows._numbers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_UNDER_HKM: Style = {"markersize": 7, "linewidth": 4, "zorder": 1.5}
"""MT is drawn so, since its curves lie on those of HKM."""
_MARGIN_IN_ODDS = 1.4
"""The axis of λ is even in log(λ/(1 − λ)), and goes on by this factor past each end."""
_NARROWEST_PANEL = 2.4
"""The labels of the ticks of λ need so many inches."""
_MOST_TICKS, _THINNED_TICKS = 9, 6


def plot_fraction_sweep(
    sweep: FractionSweep, *, legend: bool = True, figure: Figure | None = None
) -> Figure:
    """Draw the share of starts that jam against λ, beside the limiting gaps of the jams.

    A sweep over σ, or of a rule that has no λ, is drawn as a table of shares for each direction.

    Returns:
        The figure.

    Examples:
        >>> import analysis
        >>> sweep = analysis.fraction_sweep("hkm", [0.5, 0.9], samples=100)
        >>> analysis.plot_fraction_sweep(sweep).savefig("fractions.png")
    """
    check_type(sweep, FractionSweep, "the result of fraction_sweep")
    settings, rows = sweep.settings, sweep.rows()
    if "centerings" in settings or None in settings["step_fractions"]:
        return _draw_shares(sweep, figure, legend, _title(sweep))
    figure = figure_or_new(figure, 10, 4.2)
    shares, gaps = figure.subplots(*grid_for(2, figure, _NARROWEST_PANEL))

    names = {given: shown_name(given, settings) for given in settings["directions"]}
    handles = []
    for given, name in names.items():
        line = _line_of(name, names.values())
        _draw_direction(shares, gaps, [row for row in rows if row["direction"] == given], line)
        handles.append(entry(title_of(name), **line))

    for ax in (shares, gaps):
        _label_fractions(ax, sorted(settings["step_fractions"]))
    _label_shares(shares, "starts")
    gaps.set_ylabel(f"limiting {measure(settings)} of jams\n(median, 5–95%)")
    if any(row["jammed"] for row in rows):
        gaps.set_yscale("log")
    else:
        gaps.set_yticks([])
        gaps.text(0.5, 0.5, "no run jammed", transform=gaps.transAxes, ha="center")

    figure.suptitle(_title(sweep), fontsize=10)
    if legend:
        legend_below(figure, handles)
    return figure


def robustness_figure(rows: Sequence[Record], titles: dict[float, str]) -> Figure:
    """Draw the share of problems that jam against λ, in a panel for each distance of the start."""
    figure = new_figure(10, 4.4)
    names = list(dict.fromkeys(row["direction"] for row in rows))
    lines = {name: _line_of(name, names) | {"linewidth": 1.5, "markersize": 5} for name in names}
    for ax, (distance, title) in zip(figure.subplots(1, len(titles)), titles.items(), strict=True):
        for name, line in lines.items():
            own = [row for row in rows if (row["direction"], row["distance"]) == (name, distance)]
            fractions, low, high = (_column(own, key) for key in ("step_fraction", "low", "high"))
            ax.fill_between(fractions, low, high, color=line["color"], alpha=0.13, linewidth=0)
            ax.plot(fractions, _column(own, "jammed_fraction"), **line)
        _label_fractions(ax, fractions.tolist())
        _label_shares(ax, "problems")
        ax.set_title(title, fontsize=10)
    legend_below(figure, [entry(title_of(name), **line) for name, line in lines.items()], 8)
    return figure


def _line_of(name: str, names: Collection[str]) -> Style:
    line: Style = {"color": colours(names)[name], "marker": markers(names)[name], "clip_on": False}
    return line | (_UNDER_HKM if name == "mt" else {"markersize": 4, "linewidth": 1.5})


def _column(rows: Sequence[Record], key: str) -> Array:
    return np.array([row[key] for row in rows], dtype=float)


def _label_shares(ax: Axes, counted: str) -> None:
    ax.set(ylim=(-0.03, 1.03), ylabel=f"{counted} that jam (95% interval)")
    ax.yaxis.set_major_formatter(mpl.ticker.PercentFormatter(1))


def _title(sweep: FractionSweep) -> str:
    title = f"{literal(sweep.sample)}\n{literal(conditions(sweep.settings))}"
    if undecided := sum(row["undecided"] for row in sweep.rows()):
        title += f" {undecided:,} runs are undecided."
    return title


def _draw_direction(shares: Axes, gaps: Axes, rows: list[Record], line: Style) -> None:
    rows = sorted(rows, key=lambda row: row["step_fraction"])
    column = functools.partial(_column, rows)
    fractions, share = column("step_fraction"), column("jammed_fraction")
    errors = abs(np.array([column("low"), column("high")]) - share)
    shares.errorbar(fractions, share, errors, capsize=2, elinewidth=1, **line)
    gaps.plot(fractions, column("gap_median"), **line)
    gaps.fill_between(
        fractions, column("gap_05"), column("gap_95"), color=line["color"], alpha=0.14, linewidth=1
    )


def _label_fractions(ax: Axes, fractions: Sequence[float]) -> None:
    def odds_divided(fraction: float, factor: float) -> float:
        return 1 / (1 + (1 / fraction - 1) * factor)

    ax.set_xscale("logit")
    left = odds_divided(fractions[0], _MARGIN_IN_ODDS)
    right = odds_divided(fractions[-1], 1 / _MARGIN_IN_ODDS)
    ax.set_xlim(left, right)
    stride = 1 if len(fractions) <= _MOST_TICKS else len(fractions) // _THINNED_TICKS
    ax.set_xticks(fractions[::stride])
    ax.xaxis.set_major_formatter(mpl.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(mpl.ticker.NullLocator())
    ax.set_xlabel("step fraction λ")
    tidy(ax)


# The picture of a sweep over λ and σ: for each direction, a table of the shares that jam.

_PANEL_WIDTH, _HEIGHT = 3.0, 3.8
"""The width and the height of a panel of shares, in inches."""
_MOST_LABELLED = 8
"""With more cells along a side, there is no room for a number in each."""
_DARK = 0.6
"""On a cell with a larger share, a number must be white to be read."""


def _draw_shares(sweep: FractionSweep, figure: Figure | None, legend: bool, title: str) -> Figure:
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
