"""The gallery's picture of the jam on a linear program."""

from __future__ import annotations

from typing import TYPE_CHECKING

import flows
from analysis._geometry.histories import log10
from analysis._plots.histories import powers_of_ten
from analysis._plots.style import INK, Style, entry, legend_below, new_figure, tidy
from flows._sdp.points import rounded_to

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOKS: dict[int, Style] = {
    35: {"color": "#56B4E9", "linestyle": ":"},
    55: {"color": "#0072B2", "linestyle": "--"},
    80: {"color": "#D55E00", "linestyle": "-"},
}
"""By the digits that are kept of the start. More than 80 add nothing: its own run out there."""
_WORKING_DIGITS = 100
_EARLY_STEPS = 130
_FLOWS_SLACK = 1e-6
"""x₁ and z₁ at the flow's start. Flows are in float64, which cannot follow those of the map's."""


def lp_jam_figure() -> Figure:
    problem = flows.example.lp_jam()
    start = flows.read_point("lp-jam", problem)
    figure = new_figure(10.5, 3.7)
    steps, gaps, flow_gap = figure.subplots(1, 3)

    key = []
    for digits, look in _LOOKS.items():
        run = flows.iterate(
            "nt", rounded_to(start, digits), problem=problem, digits=_WORKING_DIGITS
        )
        steps.plot(log10(run.history["primal_step"][:_EARLY_STEPS]), linewidth=1.1, **look)
        gaps.plot(log10(run.gap), **look)
        key.append(entry(f"map, start with {digits} digits", **look))

    X, Z = start.X, start.Z
    X[0, 0] = Z[0, 0] = _FLOWS_SLACK
    flow = flows.integrate("nt", (X, start.u, Z), problem=problem)
    flow_gap.plot(flow.t, log10(flow.gap), color=INK)
    key.append(entry("flow, from x₁ = z₁ = 10⁻⁶", color=INK))

    steps.set(title="(a) The first steps, at λ = 0.9", xlabel="iteration", ylabel="step length α")
    gaps.set(title="(b) The whole runs", xlabel="iteration", ylabel="gap")
    flow_gap.set(title="(c) The flow", xlabel="flow time t", ylabel="gap", ylim=gaps.get_ylim())
    for ax in figure.axes:
        ax.title.set_fontsize(10)
        powers_of_ten(ax.yaxis)
        tidy(ax)
    legend_below(figure, key)
    return figure
