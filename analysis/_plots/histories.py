"""Quantities along runs, with flows and maps on one clock."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from analysis._geometry.histories import event_marks, log10, log_slack, log_steps
from analysis._plots.layout import legend_below_axes
from analysis._plots.run_styles import Styles, has_an_end
from analysis._plots.style import (
    INK,
    UNCLIPPED,
    Style,
    axes_or_new,
    keeping_limits,
    literal,
    mpl,
    new_figure,
    tidy,
)
from analysis._words import measure_of
from flows import InputError
from flows._core.checks import check_choice
from flows._core.results import AnyRun, form_of, listed_runs, to_go_of
from flows._numbers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_TIME = "flow time t"
LEAST_DECADES = 1.2
"""An axis of exponents spans so many decades, so that there are two powers of ten to label."""
_VERY_DIFFERENT = 8
"""When one run lasts this many times as long as another, even time would squeeze the shorter."""
_SHORTEST_RESOLVED = 1e-4
"""The time axis resolves this share of the longest run. More decades would crowd the ticks."""
_LABELS = {
    "gap": "gap",
    "r": "r = √(xy)",
    "theta": "θ = ½ log(y/x)",
    "u": "u",
    "centrality": r"centrality $\lambda_{\min}(XZ)/\mu$",
}


def powers_of_ten(axis: Axis, most: int = 6) -> None:
    """Label an axis of exponents as powers. A true log axis could not reach 1e-365."""
    axis.set_major_locator(mpl.ticker.MaxNLocator(most, integer=True))
    axis.set_major_formatter(mpl.ticker.FuncFormatter(lambda power, _: f"$10^{{{power + 0:g}}}$"))


def _stretch_early_times(ax: Axes, runs: Sequence[AnyRun]) -> None:
    """Make time logarithmic from the first end on, since jams come early and convergence late."""
    ends = [run.t[-1] for run in runs if 0 < run.t[-1] < np.inf]
    if not ends or any(run.t[-1] < 0 for run in runs) or min(ends) > max(ends) / _VERY_DIFFERENT:
        return
    first_end = max(min(ends), _SHORTEST_RESOLVED * max(ends))
    unit = 10.0 ** np.floor(np.log10(first_end))
    right = 1.3 * max(ends)
    ax.set_xscale("asinh", linear_width=unit / 2)
    ax.set_xlim(-0.12 * unit, right)
    ticks = unit * 10.0 ** np.arange(np.log10(right / unit))
    if len(ticks) > 3:
        ticks = ticks[1:]  # the first would run into the label of 0
    ax.set_xticks([0, *ticks])
    ax.minorticks_off()
    ax.set_xlabel(f"{_TIME} (arsinh scale)")
    ax.xaxis.set_major_formatter(mpl.ticker.FuncFormatter(lambda time, _: f"{time:g}"))


def _draw(
    ax: Axes,
    styles: Styles,
    values: Callable[[AnyRun], Array | None],
    label: str,
    *,
    log: bool = False,
    clock: str = "t",
) -> None:
    """Draw `values` of each run that has them. With `log`, they are decimal logarithms."""
    runs = styles.runs
    curves = []
    for run in runs:
        if (heights := values(run)) is None:
            continue
        times = run.history[clock][: len(heights)]
        ax.plot(times, heights, **styles.line(run), gid="run")
        for name, place in event_marks(run, np.c_[times, heights]):
            ax.plot(*place, **styles.event(name), gid="event")
        if len(heights):
            curves.append((run, times, heights))
    if log:
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, high - LEAST_DECADES), max(high, low + LEAST_DECADES))
        powers_of_ten(ax.yaxis)
    bottom = ax.get_ylim()[0]
    for run, times, heights in curves:
        ends_at_zero = log and len(heights) > 1 and heights[-1] == -np.inf
        if ends_at_zero:  # a contact, which is drawn as a fall to the bottom of the axes
            ax.plot(times[-2:], [heights[-2], bottom], **styles.line(run), scaley=False)
        if has_an_end(run):
            end = times[-1], max(heights[-1], bottom)
            ax.plot(*end, **styles.end(run), clip_on=False, scaley=False, gid=UNCLIPPED)
    ax.set(xlabel=_TIME if clock == "t" else "iteration", ylabel=label)
    if clock == "t":
        _stretch_early_times(ax, runs)
    else:
        ax.xaxis.set_major_locator(mpl.ticker.MaxNLocator(6, integer=True))
    tidy(ax)


def _slack_label(run: AnyRun, side: str) -> str:
    primal, dual = form_of(run).slack_names
    return {"primal": primal, "dual": dual, "least": "least slack"}[side]


def plot_slacks(
    runs: AnyRun | Sequence[AnyRun],
    *,
    side: str = "primal",
    against: str = "t",
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a slack on a logarithmic axis, where a jam is a fall that takes no flow time.

    Args:
        side: "primal", "dual", or the "least" of all.
        against: "t", or for maps "iteration".

    Returns:
        The axes.

    Examples:
        >>> import analysis, flows
        >>> ax = analysis.plot_slacks(flows.iterate("hkm", (0.25, 4.04, -0.5)), against="iteration")
        >>> ax.figure.savefig("slacks.png")
    """
    runs = listed_runs(runs)
    side = check_choice("side", side, ("primal", "dual", "least"))
    against = check_choice("clock", against, ("t", "iteration"))
    if not runs:
        raise InputError("there is nothing to draw")
    if not all(against in run.history for run in runs):
        raise InputError("only maps have iterations")
    ax, styles = axes_or_new(ax), Styles(runs)
    with keeping_limits(ax):
        draw_slacks(ax, styles, side, against)
    if legend:
        legend_below_axes(ax, styles.legend(), ())
    return ax


def draw_slacks(ax: Axes, styles: Styles, side: str, against: str) -> None:
    _draw(
        ax,
        styles,
        lambda run: log_slack(run, side),
        _slack_label(styles.runs[0], side),
        log=True,
        clock=against,
    )


def history_panels(styles: Styles) -> list[Callable[[Axes], None]]:
    """Return a way to draw each quantity that these runs record."""
    panels: list[Callable[[Axes], None]] = [
        functools.partial(_draw_column, styles=styles, name=name)
        for name in _LABELS
        if name in styles.runs[0].history
    ]
    for side in ("primal", "dual"):
        panels.append(functools.partial(draw_slacks, styles=styles, side=side, against="t"))
    if styles.map_labels:
        for clock in ("t", "iteration"):
            panels.append(functools.partial(_draw_steps, styles=styles, clock=clock))
    return panels


def _draw_column(ax: Axes, styles: Styles, name: str) -> None:
    if name == "gap":
        _draw(ax, styles, lambda run: log10(to_go_of(run)), measure_of(styles.runs), log=True)
    elif name == "centrality":
        _draw(ax, styles, lambda run: log10(run.history[name]), _LABELS[name], log=True)
    else:
        _draw(ax, styles, lambda run: run.history[name], _LABELS[name])


def _draw_steps(ax: Axes, styles: Styles, clock: str) -> None:
    _draw(ax, styles, log_steps, "step length α", log=True, clock=clock)


# The picture of a solver's log: its steps, μ and β, against the iteration.

_PRIMAL: Style = {"color": "#0072B2", "linestyle": "-"}
_DUAL: Style = {"color": "#D55E00", "linestyle": "--"}


def plot_log(history: Mapping[str, Array], title: str) -> Figure:
    figure = new_figure(5.6, 5.8)
    steps, mu, beta = figure.subplots(3, 1, sharex=True, height_ratios=(1.6, 1, 1))
    count = history["iteration"]
    marks: Style = {"marker": ".", "markersize": 3, "linewidth": 1.2}
    steps.plot(count, history["log10_primal_step"], label="P-step", **_PRIMAL, **marks)
    steps.plot(count, history["log10_dual_step"], label="D-step", **_DUAL, **marks)
    mu.plot(count, history["log10_mu"], color=INK, **marks)
    beta.plot(count, history["log10_beta"], color=INK, **marks)
    for ax, label in ((steps, "step length"), (mu, "μ"), (beta, "centring β")):
        ax.set_ylabel(label)
        _label_in_powers(ax)
        tidy(ax)
    steps.legend(frameon=False, fontsize=9)
    beta.set_xlabel("iteration")
    beta.xaxis.set_major_locator(mpl.ticker.MaxNLocator(integer=True))
    figure.suptitle(literal(title), fontsize=10)
    figure.align_ylabels()
    return figure


def _label_in_powers(ax: Axes) -> None:
    """Label an axis of logarithms. It must span two decades, even if its quantity stands still."""
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, np.ceil(high) - 2), max(high, np.floor(low) + 2))
    powers_of_ten(ax.yaxis, 5)
