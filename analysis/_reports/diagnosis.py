"""`diagnose`, and the files that a diagnosis is saved as."""

from __future__ import annotations

import os
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, cast

import flows
from analysis._diagnosis.budget import Meter, TimeBudget, WorkBudget
from analysis._diagnosis.findings import HEADLINES, Findings
from analysis._diagnosis.pipeline import fill_in
from analysis._diagnosis.solve.other_solvers import Commands, ThroughCvxpy
from analysis._diagnosis.subject import subject_of
from analysis._plots.diagnosis import plot_diagnosis
from analysis._plots.printing import Printing
from analysis._plots.saving import PICTURES, compact
from analysis._reports.pages import figure_html, write_page
from analysis._table import Table, number, printable
from flows import InputError, Problem
from flows._internal import (
    DirectionLike,
    RuleLike,
    StartLike,
    chosen_rule,
    either,
    kind_of,
    problem_kind,
    settings_of,
)
from flows._support import (
    PathLike,
    Progress,
    check_fraction,
    check_output,
    check_progress,
    check_range,
    write_json,
)

if TYPE_CHECKING:
    import cvxpy

DIAGNOSIS_EXPORTS = (".html", ".json", *PICTURES)


class Diagnosis(Findings):
    """The result of `diagnose`. Printing it gives the cause and the evidence."""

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
        suffix = check_output(path, DIAGNOSIS_EXPORTS)
        printing = Printing.checked(width, dpi, title).check_for(suffix)
        if suffix == ".json":
            certificate = self._certificate and self._certificate()
            more = {"settings": self.settings, "certificate": certificate}
            write_json(path, "diagnosis", self.summary() | more)
        elif suffix == ".html":
            _write_page(self, path, title or f"Diagnosis of {self.settings['problem']}")
        elif self.rounded:
            printing.save(plot_diagnosis(self), path)
        else:
            raise InputError("there is no run to draw: raise the budget")


def _write_page(found: Findings, path: PathLike, title: str) -> None:
    def listed(sentences: list[str]) -> str:
        return f"<ul>{''.join(f'<li>{escape(printable(each))}</li>' for each in sentences)}</ul>"

    opening, findings, _, evidence = found._parts()
    sections = [("Findings", listed(findings))] if findings else []
    if found.solvers:
        marks = {True: "right", False: "not right", None: "unknown"}
        rows = [
            [name, status, number(objective, 7), marks[right]]
            for name, (status, objective, right) in found.solvers.items()
        ]
        sections.append(("Your solvers", Table(["solver", "status", "value", "is"], rows).html()))
    cause = f"<p>Cause: {escape(HEADLINES[found.cause])}.</p>"
    sections.append(("Evidence", cause + listed(evidence)))
    if found.rounded:
        runs = "(left) and with more digits (right)" if found.precise else "alone"
        numbers = f"with {found.rounded.digits} digits" if found.rounded.digits else "in float64"
        caption = f"The run {numbers} {runs}. Residuals are relative."
        sections.append(("Runs", figure_html(compact(plot_diagnosis(found)), caption)))
    write_page(path, title, printable(opening), sections, found.settings)


def diagnose(
    problem: Problem | PathLike | cvxpy.Problem,
    *,
    rule: RuleLike | None = None,
    direction: DirectionLike = "hkm",
    start: StartLike | PathLike | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    budget: float | None = None,
    progress: Progress | None = None,
    solvers: str | Sequence[str] | None = None,
    like: RuleLike | None = None,
) -> Diagnosis:
    """What is true of a problem, where its trouble is, and whether your solvers are right.

    It also says whether rounding, the method or the problem stops a solver's method.

    Args:
        problem: a `Problem`; an SDPA file, whose decimals are then read exactly; or a CVXPY model,
            which is left untouched.
        rule: the method's step rule, as for `flows.iterate`; by default "csdp".
        start: a start, or a file that `flows.read_point` reads; by default the rule's own.
        step_fraction: as for `flows.iterate`.
        centering: as for `flows.iterate`.
        budget: seconds, after which what is still open is "undecided". By default it is about 25
            seconds of work, counted so that a busy machine gives the same answer.
        solvers: those to run, by CVXPY's names, or for a `Problem` "CSDP" and "SDPA". By default
            all that are installed; () or "none" runs none.
        like: another name for `rule`.
    """
    allowed = WorkBudget() if budget is None else TimeBudget(check_range("the budget", budget, 0))
    meter = Meter(allowed, check_progress(progress))
    if isinstance(problem, str | os.PathLike):
        problem = flows.read_sdpa(problem)
    subject = subject_of(problem, allowed)
    own = Commands(problem) if isinstance(problem, Problem) else ThroughCvxpy(problem)
    if start is not None and subject.is_model:
        raise InputError("a start is a point of a Problem; a CVXPY model takes none")
    if isinstance(start, str | os.PathLike):
        start = flows.read_point(start, cast(Problem, problem))
    chosen = problem_kind(subject.problem or flows.example.problem()).direction(direction)
    rule = either(rule, like) or "csdp"
    of_rule = settings_of(chosen_rule(rule, step_fraction, centering))
    settings = of_rule | {
        "problem": subject.name,
        "like": of_rule["rule"],
        "direction": chosen.name,
        "step_fraction": None if step_fraction is None else check_fraction(step_fraction),
        "centering": kind_of(chosen).centering(centering) or 0.0,
        "budget": allowed.seconds,
    }
    found = Diagnosis(settings)
    fill_in(found, subject, meter, (chosen, rule, start), own, own.chosen(solvers))
    return found
