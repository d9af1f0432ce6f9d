"""A method's float64 run beside its precise one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from analysis._diagnosis.render.runs import find_parting
from analysis._geometry.histories import log10
from analysis._plots.histories import LEAST_DECADES, powers_of_ten
from analysis._plots.style import FAINT, INK, Style, entry, legend_below, mpl, new_figure, tidy
from flows import MapRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRIMAL: Style = {"color": "#0072B2"}
_DUAL: Style = {"color": "#D55E00", "linestyle": "--"}
_PANELS: dict[str, dict[str, Style]] = {
    "gap": {"gap": {"color": INK}},
    "residuals": {"primal_residual": _PRIMAL, "dual_residual": _DUAL},
    "step lengths": {"primal_step": _PRIMAL, "dual_step": _DUAL},
    "least eigenvalues": {"log_primal_slack": _PRIMAL, "log_dual_slack": _DUAL},
}
"""For each panel, the columns of a run's history that it shows."""
_HEADROOM = 0.05
"""Of what is added below, so that full steps are not drawn on the frame."""
_NATURAL_LOGARITHMS = ("log_primal_slack", "log_dual_slack")


def draw_runs(runs: list[MapRun]) -> Figure:
    """Draw a column for each run, and a row for each quantity."""
    same_rule = len(runs) == 2 and runs[0].settings["rule"] == runs[1].settings["rule"]
    parted_at = find_parting(*runs) if same_rule else None

    figure = new_figure(6.4, 7.6)
    panels = figure.subplots(len(_PANELS), len(runs), sharex="col", sharey="row", squeeze=False)
    for run, column in zip(runs, panels.T, strict=True):
        for ax, names in zip(column, _PANELS.values(), strict=True):
            _draw_columns(ax, run, names)
            if parted_at is not None:
                ax.axvline(parted_at, color=FAINT, linestyle=":", linewidth=1)
        how = f"{run.digits} digits" if run.digits else "float64"
        if run is not runs[0] and not same_rule:
            how += ", another rule"
        column[0].set_title(f"{how}: {run.outcome}", fontsize=10)
        column[-1].set_xlabel("iteration")
        column[-1].xaxis.set_major_locator(mpl.ticker.MaxNLocator(5, integer=True))
    for ax, label in zip(panels[:, 0], _PANELS, strict=True):
        ax.set_ylabel(label)
        low, high = ax.get_ylim()
        missing = max(LEAST_DECADES - (high - low), 0)
        ax.set_ylim(low - missing, high + _HEADROOM * missing)

    key = [entry("primal (X)", **_PRIMAL), entry("dual (Z)", **_DUAL)]
    if parted_at is not None:
        key.append(entry("the runs part", color=FAINT, linestyle=":"))
    legend_below(figure, key)
    return figure


def _draw_columns(ax: Axes, run: MapRun, styles: dict[str, Style]) -> None:
    for name, style in styles.items():
        values = run.history[name]
        exponents = values / np.log(10) if name in _NATURAL_LOGARITHMS else log10(values)
        ax.plot(exponents, **style)
    powers_of_ten(ax.yaxis)
    tidy(ax)
