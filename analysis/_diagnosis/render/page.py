"""A diagnosis as a web page."""

from collections.abc import Mapping, Sequence
from html import escape

from analysis._diagnosis.render.picture import draw_runs
from analysis._diagnosis.structure import SolverRow, Text
from analysis._plots.saving import compact
from analysis._reports.pages import figure_html
from analysis._table import Table, number, printable
from flows import MapRun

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
