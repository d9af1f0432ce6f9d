"""A method's float64 run beside its precise one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from analysis._diagnosis.cause import Findings, parting
from analysis._geometry.histories import log10
from analysis._plots.histories import powers_of_ten
from analysis._plots.library import mpl
from analysis._plots.style import FAINT, INK, Style, legend_below, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {
    "gap": {"gap": "X • Z"},
    "residuals": {"primal_residual": "primal", "dual_residual": "dual"},
    "step lengths": {"primal_step": "primal", "dual_step": "dual"},
    "least eigenvalues": {"log_primal_slack": "primal", "log_dual_slack": "dual"},
}
_SIDES: tuple[Style, ...] = ({"color": "#0072B2"}, {"color": "#D55E00", "linestyle": "--"})


def plot_diagnosis(found: Findings) -> Figure:
    runs = [run for run in (found.rounded, found.precise) if run]
    figure = new_figure(6.4, 7.6)
    panels = figure.subplots(len(_PANELS), len(runs), sharex="col", sharey="row", squeeze=False)
    same = len(runs) == 2 and runs[0].settings.get("like") == runs[1].settings.get("like")
    for run, column in zip(runs, panels.T, strict=True):
        for ax, (label, curves) in zip(column, _PANELS.items(), strict=True):
            for name, style in zip(
                curves, _SIDES if len(curves) > 1 else [{"color": INK}], strict=True
            ):
                values = run.history[name]
                ax.plot(values / np.log(10) if name.startswith("log") else log10(values), **style)
            if same and (at := parting(*runs)) is not None:
                ax.axvline(at, color=FAINT, linestyle=":", linewidth=1)
            ax.set_ylabel(label if run is runs[0] else "")
            powers_of_ten(ax.yaxis)
            tidy(ax)
        how = f"{run.digits} digits" if run.digits else "float64"
        column[0].set_title(
            f"{how}{'' if same or run is runs[0] else ', another rule'}: {run.outcome}", fontsize=10
        )
        column[-1].set_xlabel("iteration")
        column[-1].xaxis.set_major_locator(mpl.ticker.MaxNLocator(5, integer=True))
    for ax in panels[:, 0]:
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, high - 1.2), high)
    key = [
        mpl.lines.Line2D([], [], **style, label=label)
        for style, label in zip(_SIDES, ("primal (X)", "dual (Z)"), strict=True)
    ]
    if same and parting(*runs) is not None:
        key.append(mpl.lines.Line2D([], [], color=FAINT, linestyle=":", label="the runs part"))
    legend_below(figure, key)
    return figure
