"""Quantities along runs, with flows and maps on one clock."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis._geometry.histories import log10, log_slack, log_steps
from analysis._plots.library import mpl
from analysis._plots.style import Styles, axes_or_new, key_on, tidy
from flows import InputError
from flows._internal import AnyRun, Array, check_choice, form_of, listed_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_TIME = "flow time t"


def powers_of_ten(axis: Axis, most: int = 6) -> None:
    """Label an axis of exponents as powers. A true log axis could not reach 1e-365."""
    axis.set_major_locator(mpl.ticker.MaxNLocator(most, integer=True))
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
    styles: Styles,
    values: Callable[[AnyRun], Array | None],
    label: str,
    *,
    log: bool = False,
    clock: str = "t",
) -> None:
    runs, ends = styles.runs, []
    for run in runs:
        if (heights := values(run)) is None:
            continue
        times = run.history[clock][: len(heights)]
        ax.plot(times, heights, **styles.line(run), gid="run")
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
    ax, styles = axes_or_new(ax), Styles(runs)
    draw_slacks(ax, styles, side, against)
    if legend:
        key_on(
            ax, styles.key(), fontsize=8, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False
        )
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
    """A way to draw each quantity that these runs record."""
    history = styles.runs[0].history

    def panel(
        values: Callable[[AnyRun], Array | None], label: str, **options: Any
    ) -> Callable[[Axes], None]:
        return lambda ax: _draw(ax, styles, values, label, **options)

    def column(name: str) -> Callable[[AnyRun], Array]:
        return lambda run: (
            log10(run.history[name]) if name in ("gap", "centrality") else run.history[name]
        )

    labels = {
        "gap": "gap",
        "r": "r = √(xy)",
        "theta": "θ = ½ log(y/x)",
        "u": "u",
        "centrality": r"centrality $\lambda_{\min}(XZ)/\mu$",
    }
    panels = [
        panel(column(name), label, log=name in ("gap", "centrality"))
        for name, label in labels.items()
        if name in history
    ]
    panels += [
        functools.partial(draw_slacks, styles=styles, side=side, against="t")
        for side in ("primal", "dual")
    ]
    clocks = ("t", "iteration") if styles.fractions else ()
    return panels + [panel(log_steps, "step length α", log=True, clock=clock) for clock in clocks]
