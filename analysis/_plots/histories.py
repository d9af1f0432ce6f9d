"""Quantities along runs, with flows and maps on one clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from analysis._comparison.compare import Compared
from analysis._geometry.histories import log10, log_slack, log_steps
from analysis._plots.library import mpl
from analysis._plots.portraits import PROJECTION_NOTE, portrait, region_key
from analysis._plots.style import (
    Styles,
    axes_or_new,
    figure_or_new,
    key_on,
    legend_below,
    literal,
    tidy,
)
from flows import InputError, MapRun
from flows._internal import AnyRun, Array, check_choice, check_type, form_of, listed_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_TIME = "flow time t"


def powers_of_ten(axis: Axis) -> None:
    """Label an axis of exponents as powers. A true log axis could not reach 1e-365."""
    axis.set_major_locator(mpl.ticker.MaxNLocator(6, integer=True))
    axis.set_major_formatter(mpl.ticker.FuncFormatter(lambda power, _: f"$10^{{{power + 0:.3g}}}$"))


def _stretch_early_times(ax: Axes, runs: Sequence[AnyRun]) -> None:
    """Jams come early and convergence late. Make time logarithmic from the first end on."""
    ends = [run.t[-1] for run in runs if 0 < run.t[-1] < np.inf]
    if not ends or min(ends) > max(ends) / 8:
        return
    unit = 10.0 ** np.floor(np.log10(max(min(ends), 1e-4 * max(ends))))
    ax.set_xscale("asinh", linear_width=unit / 2)
    ax.set_xlim(-0.12 * unit, 1.3 * max(ends))
    ticks = unit * 10.0 ** np.arange(np.log10(1.3 * max(ends) / unit))
    ax.set_xticks([0, *ticks[len(ticks) > 3 :]])
    ax.minorticks_off()
    ax.set_xlabel(f"{_TIME} (arsinh scale)")
    ax.xaxis.set_major_formatter(mpl.ticker.FuncFormatter(lambda time, _: f"{time:g}"))


def _draw(
    ax: Axes,
    runs: Sequence[AnyRun],
    values: Callable[[AnyRun], Array | None],
    label: str,
    *,
    log: bool = False,
    clock: str = "t",
) -> None:
    styles, ends = Styles(runs), []
    for run in runs:
        if (heights := values(run)) is None:
            continue
        times = run.history[clock][: len(heights)]
        ax.plot(times, heights, **styles.line(run))
        ends += [(run, times, heights)] * bool(len(heights))
    if log:
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, high - 1.2), max(high, low + 1.2))
        powers_of_ten(ax.yaxis)
    bottom = ax.get_ylim()[0]
    for run, times, heights in ends:
        if (
            log and len(heights) > 1 and heights[-1] == -np.inf
        ):  # contact: the slack is exactly zero
            ax.plot(times[-2:], [heights[-2], bottom], **styles.line(run), scaley=False)
        ax.plot(times[-1], max(heights[-1], bottom), **styles.end(run), clip_on=False, scaley=False)
    ax.set(xlabel=_TIME if clock == "t" else "iteration", ylabel=label)
    if clock == "t":
        _stretch_early_times(ax, runs)
    else:
        ax.xaxis.set_major_locator(mpl.ticker.MaxNLocator(6, integer=True))
    tidy(ax)


def _slack_label(run: AnyRun, side: str) -> str:
    return "least slack" if side == "least" else form_of(run).slack_names[side == "dual"]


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
    """
    runs = listed_runs(runs)
    side = check_choice("side", side, ("primal", "dual", "least"))
    against = check_choice("clock", against, ("t", "iteration"))
    if not runs or not all(against in run.history for run in runs):
        raise InputError("there is nothing to draw" if not runs else "only maps have iterations")
    ax = axes_or_new(ax)
    _draw(
        ax,
        runs,
        lambda run: log_slack(run, side),
        _slack_label(runs[0], side),
        log=True,
        clock=against,
    )
    if legend:
        key_on(ax, Styles(runs).key(), fontsize=8)
    return ax


def plot_comparison(comparison: Compared, *, figure: Figure | None = None) -> Figure:
    """Every run of a comparison in one figure. A step α takes −log(1 − α) of flow time."""
    runs = list(check_type(comparison, Compared, "the result of compare").runs)
    if not runs:
        raise InputError("every run of the comparison failed, so there is nothing to draw")
    figure = figure_or_new(figure, 12, 9.6)
    on_example = not comparison.general
    panels = iter(figure.subplots(3 if on_example else 2, 3).ravel())
    if on_example:
        reach = np.vstack([(1, 1), *(run.points[:, :2] for run in runs)])
        low, high = reach.min(axis=0), reach.max(axis=0)
        window = np.ravel(
            [low - 0.12 * (high - low) - 0.01, high + 0.12 * (high - low) + 0.01], order="F"
        )
        ax = portrait(None, runs=runs, window=window.tolist(), legend=False, ax=next(panels))
        ax.set_aspect("auto")
        ax.set_title(PROJECTION_NOTE, fontsize=9)
    else:
        figure.set_figheight(figure.get_figheight() * 0.7)
    _draw(next(panels), runs, lambda run: log10(run.gap), "gap", log=True)
    if on_example:
        _draw(next(panels), runs, lambda run: run.r, "r = √(xy)")
        _draw(next(panels), runs, lambda run: run.theta, "θ = ½ log(y/x)")
        _draw(next(panels), runs, lambda run: run.history["u"], "u")
    else:
        _draw(
            next(panels),
            runs,
            lambda run: log10(run.history["centrality"]),
            r"centrality $\lambda_{\min}(XZ)/\mu$",
            log=True,
        )
    for side in ("primal", "dual"):
        plot_slacks(runs, side=side, legend=False, ax=next(panels))
    for clock in ("t", "iteration"):
        ax = next(panels)
        _draw(ax, runs, log_steps, "step length α", log=True, clock=clock)
        ax.set_visible(any(isinstance(run, MapRun) for run in runs))
    figure.suptitle(literal(comparison.title))
    legend_below(figure, region_key(runs) if on_example else Styles(runs).key(), 8)
    return figure
