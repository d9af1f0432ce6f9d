"""A diagnosis as a picture and as a web page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from analysis._diagnosis.render.runs import find_parting
from analysis._diagnosis.structure import SolverRow, Text
from analysis._geometry.histories import log10
from analysis._plots.histories import LEAST_DECADES, powers_of_ten
from analysis._plots.saving import compact
from analysis._plots.style import FAINT, INK, Style, entry, legend_below, mpl, new_figure, tidy
from analysis._reports.pages import figure_html
from analysis._table import Table, number, printable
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
"""A widened axis gains this share of the widening on top, to keep full steps off the frame."""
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

    entries = [entry("primal (X)", **_PRIMAL), entry("dual (Z)", **_DUAL)]
    if parted_at is not None:
        entries.append(entry("the runs part", color=FAINT, linestyle=":"))
    legend_below(figure, entries)
    return figure


def _draw_columns(ax: Axes, run: MapRun, styles: dict[str, Style]) -> None:
    for name, style in styles.items():
        values = run.history[name]
        exponents = values / np.log(10) if name in _NATURAL_LOGARITHMS else log10(values)
        ax.plot(exponents, **style)
    powers_of_ten(ax.yaxis)
    tidy(ax)


_MARKS = {True: "right", False: "not right", None: "unknown"}


def list_sections(
    text: Text, solvers: Mapping[str, SolverRow], runs: list[MapRun]
) -> list[tuple[str, str]]:
    """Return the heading and the HTML of each section of the page."""
    sections = [("Findings", _as_list(text.findings))] if text.findings else []
    if solvers:
        rows = [
            [name, status, number(objective, 7), _MARKS[right]]
            for name, (status, objective, right) in solvers.items()
        ]
        sections.append(("Your solvers", Table(["solver", "status", "value", "is"], rows).html()))
    sections.append(("Evidence", f"<p>Cause: {escape(text.cause)}.</p>{_as_list(text.evidence)}"))
    if runs:
        where = "(left) and with more digits (right)" if len(runs) > 1 else "alone"
        numbers = f"with {runs[0].digits} digits" if runs[0].digits else "in float64"
        caption = f"The run {numbers} {where}. Residuals are relative."
        sections.append(("Runs", figure_html(compact(draw_runs(runs)), caption)))
    return sections


def _as_list(sentences: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(printable(each))}</li>" for each in sentences)
    return f"<ul>{items}</ul>"
