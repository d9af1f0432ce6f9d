"""The gallery's pictures of jams on linear programs: the long step's, and a solver's hot start."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import flows
from analysis._geometry.histories import log10
from analysis._plots.histories import powers_of_ten
from analysis._plots.style import INK, START, Style, entry, legend_below, new_figure, tidy
from analysis._reports.log import read_log
from flows import MapRun
from flows._numbers.arrays import Array
from flows._sdp.points import rounded_to
from flows.rules import Sdpb

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOOKS: dict[int, Style] = {
    35: {"color": "#56B4E9", "linestyle": ":"},
    55: {"color": "#0072B2", "linestyle": "--"},
    80: {"color": "#D55E00", "linestyle": "-"},
}
"""These are keyed by the digits kept of the start. More than 80 add nothing: its own run out."""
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
"""So many iterations are shown."""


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
