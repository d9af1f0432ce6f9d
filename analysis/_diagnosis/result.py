"""The result of `diagnose`."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis._diagnosis.structure import Finding, SideStatus, SolverRow, Text
from analysis._plots.saving import PICTURES, Printing
from analysis._reports.pages import write_page
from analysis._table import printable
from flows import InputError, MapRun
from flows._core.records import Record
from flows._core.storage import PathLike, check_output, write_json

DIAGNOSIS_EXPORTS = (".html", ".json", *PICTURES)
_WIDTH = 96


@dataclass(repr=False)
class Diagnosis:
    """The result of `diagnose`. Printing it gives the answer in words.

    Attributes:
        cause: "none", "rounding", "method", "problem" or "undecided".
        objective: where the answer settles; None if it does not, or if the budget ran out first.
        digits: for "none" float64's 16; for "rounding" the fewest tried that suffice; otherwise
            the most that were used.
        primal: how the X side, or a model, stands: `status`, `value`, `interior` and `exact`.
        dual: the same for its dual.
        findings: where the trouble is, each with its `kind`, `constraints` and `text`.
        solvers: for each of your solvers that was run, `status`, `objective` and `right`.
        values: a CVXPY model's variables by name, if its optimum is attained.
        sentences: all that was found, in words.
        remedies: the changes to the method that were tried, and whether each helped.
        rounded: the method's run in float64.
        precise: its run with more digits; failing that, the run that settled the answer.
    """

    settings: Record
    cause: str = "undecided"
    objective: float | None = None
    digits: int | None = None
    sentences: list[str] = dataclasses.field(default_factory=list)
    remedies: dict[str, bool] = dataclasses.field(default_factory=dict)
    rounded: MapRun | None = None
    precise: MapRun | None = None
    primal: SideStatus = SideStatus()  # noqa: RUF009
    dual: SideStatus = SideStatus()  # noqa: RUF009
    findings: list[Finding] = dataclasses.field(default_factory=list)
    solvers: dict[str, SolverRow] = dataclasses.field(default_factory=dict)
    values: dict[str, np.ndarray] | None = None
    _text: Text = Text()  # noqa: RUF009
    _certificate: Callable[[], Record] | None = None

    @property
    def evidence(self) -> str:
        return " ".join(self.sentences)

    def summary(self) -> Record:
        """Return what `--json` prints."""
        runs = {"float64": self.rounded, "precise": self.precise}
        return {
            "problem": self.settings["problem"],
            "cause": self.cause,
            "objective": self.objective,
            "digits": self.digits,
            "evidence": self.evidence,
            "remedies": self.remedies,
            "primal": self.primal._asdict(),
            "dual": self.dual._asdict(),
            "findings": [finding._asdict() for finding in self.findings],
            "solvers": {name: row._asdict() for name, row in self.solvers.items()},
            "values": _as_json(self.values),
        } | {name: run and run.summary() for name, run in runs.items()}

    def save(
        self,
        path: PathLike,
        *,
        width: float | None = None,
        dpi: float | None = None,
        title: str | None = None,
    ) -> None:
        """Write a page (.html), the summary with certificates (.json) or a .png, .svg or .pdf.

        `width`, in inches, and `dpi` are for the picture, and `title` also for the page.
        """
        # These import FLINT, which would slow the start of every other command.
        from analysis._diagnosis.render.page import draw_runs, list_sections

        suffix = check_output(path, DIAGNOSIS_EXPORTS)
        printing = Printing.checked(width, dpi, title).check_for(suffix)
        runs = [run for run in (self.rounded, self.precise) if run] if self.rounded else []
        if suffix == ".json":
            certificate = self._certificate and self._certificate()
            more = {"settings": self.settings, "certificate": certificate}
            write_json(path, "diagnosis", self.summary() | more)
        elif suffix == ".html":
            title = title or f"Diagnosis of {self.settings['problem']}"
            sections = list_sections(self._text, self.solvers, runs)
            write_page(path, title, printable(self._text.opening), sections, self.settings)
        elif runs:
            printing.save(draw_runs(runs), path)
        else:
            raise InputError("there is no run to draw: raise the budget")

    def __repr__(self) -> str:
        text = self._text
        lines = [_wrap(text.opening, ""), *map(_wrap, (*text.findings, *text.solvers))]
        if text.instead_of_cause is not None:
            return "\n".join([*lines, *map(_wrap, text.instead_of_cause)])
        lines.append(_wrap(f"{self.settings['problem']}: cause {text.cause}.", ""))
        return "\n".join([*lines, *map(_wrap, text.evidence)])


def _wrap(text: str, bullet: str = "- ") -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent=bullet, subsequent_indent="  ")


def _as_json(values: dict[str, np.ndarray] | None) -> Record | None:
    def written(value: np.ndarray) -> object:
        if np.iscomplexobj(value):
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        return value.tolist()

    return None if values is None else {name: written(each) for name, each in values.items()}
