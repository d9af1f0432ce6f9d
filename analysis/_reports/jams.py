"""The gallery's pictures of jams beyond the example: on linear programs, and NT's."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import flows
from analysis._geometry.histories import log10
from analysis._plots.histories import powers_of_ten
from analysis._plots.style import (
    INK,
    START,
    Style,
    colours,
    entry,
    legend_below,
    markers,
    new_figure,
    tidy,
)
from analysis._reports.log import read_log
from flows import MapRun, example
from flows._numbers.arrays import Array
from flows._sdp.points import rounded_to
from flows.rules import Iterate, Move, Sdpb

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOOKS: dict[int, Style] = {
    35: {"color": "#56B4E9", "linestyle": ":"},
    55: {"color": "#0072B2", "linestyle": "--"},
    80: {"color": "#D55E00", "linestyle": "-"},
}
"""A line's style, by the digits kept of the start. More than 80 add nothing: its own run out."""
_WORKING_DIGITS = 100
_EARLY_STEPS = 130
_FLOWS_SLACK = 1e-6
"""The flow starts with this x₁ and z₁, since float64 cannot follow it from the map's start."""


def lp_jam_figure() -> Figure:
    problem = flows.example.lp_jam()
    start = flows.read_point("lp-jam", problem)
    figure = new_figure(10.5, 3.7)
    steps, gaps, flow_gap = figure.subplots(1, 3)

    entries = []
    for digits, look in _LOOKS.items():
        run = flows.iterate(
            "nt", rounded_to(start, digits), problem=problem, digits=_WORKING_DIGITS
        )
        steps.plot(log10(run.history["primal_step"][:_EARLY_STEPS]), linewidth=1.1, **look)
        gaps.plot(log10(run.gap), **look)
        entries.append(entry(f"map, start with {digits} digits", **look))

    X, Z = start.X, start.Z
    X[0, 0] = Z[0, 0] = _FLOWS_SLACK
    flow = flows.integrate("nt", (X, start.u, Z), problem=problem)
    flow_gap.plot(flow.t, log10(flow.gap), color=INK)
    entries.append(entry("flow, from x₁ = z₁ = 10⁻⁶", color=INK))

    steps.set(title="(a) The first steps, at λ = 0.9", xlabel="iteration", ylabel="step length α")
    gaps.set(title="(b) The whole runs", xlabel="iteration", ylabel="gap")
    flow_gap.set(title="(c) The flow", xlabel="flow time t", ylabel="gap", ylim=gaps.get_ylim())
    for ax in figure.axes:
        ax.title.set_fontsize(10)
        powers_of_ten(ax.yaxis)
        tidy(ax)
    legend_below(figure, entries)
    return figure


REAL_LOG = Path(__file__).with_name("hot-start.log")
"""What SDPB 1.0 printed on `example.hot_start`, from its solution of the neighbouring problem."""

_CURED = Sdpb(predictor_centering=0)
_JAMS: Style = {"color": "#D55E00", "marker": "o", "markersize": 2.2, "linewidth": 1.2}
_CONVERGES: Style = {"color": "#0072B2", "marker": "D", "markersize": 2.6, "linewidth": 0.9}
_REAL: Style = {"color": INK, "marker": "x", "markersize": 4.5, "linestyle": "", "mew": 0.8}
_DUAL: Style = {"linestyle": "--"}
_CORNER_STARTS = ((1e-5, 1e-1), (1e-4, 1e-2), (1e-3, 1e-3), (1e-2, 1e-4), (1e-1, 1e-5))
_CORNER_WINDOW = {"xlim": (-8.5, 0.5), "ylim": (-8.5, 3.5)}
_SHOWN = 40
"""The number of iterations whose steps are drawn."""


def hot_start_figure() -> Figure:
    figure = new_figure(11, 4.1)
    corner, steps, gap = figure.subplots(1, 3, width_ratios=(1.05, 1, 1))
    _draw_corner(corner)

    problem = flows.example.hot_start()
    start = flows.read_point("hot-start", problem)
    jammed, cured = (flows.iterate("hkm", start, problem=problem, rule=r) for r in (Sdpb(), _CURED))
    _draw_steps(steps, jammed, cured)
    for run, look in ((jammed, _JAMS), (cured, _CONVERGES)):
        gap.plot(log10(run.gap), **look | {"marker": ""})
    gap.set(xlabel="iteration", ylabel="gap x·z", title="(c) The gap from that start")
    for ax in (corner, steps, gap):
        powers_of_ten(ax.yaxis)
        ax.title.set_fontsize(10)
        tidy(ax)

    legend_below(
        figure,
        [
            entry("SDPB's rule", **_JAMS),
            entry("with an uncentred predictor", **_CONVERGES),
            entry("start", **START),
            entry("primal step", color=INK, linewidth=1),
            entry("dual step", color=INK, linewidth=1, **_DUAL),
            entry("the real SDPB", **_REAL),
        ],
    )
    return figure


def _draw_corner(ax: Axes) -> None:
    """Draw runs on the smallest case: minimise x₁ + 2x₂ subject to x₁ + x₂ = 1."""
    problem = flows.Problem([np.array([1.0, 2.0])], [[np.ones(2)]], [1])
    for x, z in _CORNER_STARTS:
        start = [np.array([x, 1])], [0], [np.array([z, 2])]
        for rule, look in ((_CURED, _CONVERGES), (Sdpb(), _JAMS)):
            run = flows.iterate("hkm", start, problem=problem, rule=rule)
            path = np.log10([(point.X[0, 0], point.Z[0, 0]) for point in run.points])
            ax.plot(*path.T, **look)
            _point_the_way(ax, path, look["color"])
        ax.plot(np.log10(x), np.log10(z), **START)
    ax.set(**_CORNER_WINDOW, xlabel="$x_1$", ylabel="$z_1$")
    ax.set_title("(a) The corner of the smallest case")
    powers_of_ten(ax.xaxis)


def _point_the_way(ax: Axes, path: Array, colour: str) -> None:
    """Put an arrowhead on a run, a decade or two after its start."""
    way = (path[1] - path[0]) / np.linalg.norm(path[1] - path[0])
    arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 13}
    ax.annotate("", path[0] + 2 * way, path[0] + way, arrowprops=arrow)


def _draw_steps(ax: Axes, jammed: MapRun, cured: MapRun) -> None:
    """Number the steps from 1, as SDPB's log does."""
    count = np.arange(1, _SHOWN + 1)
    real = read_log(REAL_LOG).history
    for column, dashes in (("primal_step", {}), ("dual_step", _DUAL)):
        for run, look in ((jammed, _JAMS), (cured, _CONVERGES)):
            line: Style = look | dashes | {"marker": ""}
            ax.plot(count, log10(run.history[column][:_SHOWN]), **line)
        ax.plot(count[::2], real[f"log10_{column}"][:_SHOWN:2], **_REAL)
    ax.set(xlabel="iteration", ylabel="step length", title="(b) The steps from a real hot start")


def nt_jam_figure() -> Figure:
    figure = new_figure(4.8, 3.5)
    ax = figure.subplots()
    looks: list[Style] = [
        {"color": colours([])["nt"], "marker": markers([])["nt"], "markersize": 4},
        {"color": "#332288", "marker": "o", "markersize": 4, "linestyle": ""},
        {"color": "#CC6677", "marker": "s", "markersize": 7, "linestyle": "", "fillstyle": "none"},
    ]
    for (label, (fractions, gaps)), look in zip(_limiting_gaps().items(), looks, strict=True):
        ax.plot(fractions, gaps, label=label, clip_on=False, **look)
    ax.set(
        xlabel="step fraction λ",
        ylabel="limiting gap",
        title="The NT map on nt-jam, from the central path",
    )
    ax.title.set_fontsize(10)
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    tidy(ax)
    return figure


# Where the NT jam begins, and what removes it.

_FRACTIONS = [0.6, 0.65, 0.7, 0.72, 0.74, 0.77, 0.8, 0.85, 0.9, 0.95, 0.99]
"""The step fractions to try, which are closer together where the jam begins."""


def _corrected(now: Iterate, step_fraction: float = 0.9) -> tuple[Move, float, float]:
    """Take the paper's step along Mehrotra's corrected direction, with no centring."""
    move = now.newton(corrects=now.newton())
    step = min(step_fraction * move.alpha, 1)
    return move, step, step


_VARIANTS: dict[str, Callable[..., MapRun]] = {
    "long steps": flows.iterate,
    "with centring, σ = 0.1": functools.partial(flows.iterate, centering=0.1),
    "with Mehrotra's corrector": functools.partial(flows.iterate, rule=_corrected),
}


def _limiting_gaps() -> dict[str, tuple[list[float], list[float]]]:
    """Return step fractions and their limiting gaps, 0 if optimal, for each NT map on nt-jam."""
    problem = example.nt_jam()
    found = {}
    for name, iterate in _VARIANTS.items():
        runs = [iterate("nt", problem=problem, step_fraction=each) for each in _FRACTIONS]
        found[name] = _FRACTIONS, [_limiting_gap(run) for run in runs]
    return found


def _limiting_gap(run: MapRun) -> float:
    return {"optimal": 0.0, "jammed": float(run.gap[-1]), "undecided": math.nan}[run.outcome]
