"""`diagnose`, and the files that a diagnosis is saved as."""

from __future__ import annotations

import os
from html import escape

import flows
from analysis._diagnosis.cause import CauseFinder
from analysis._diagnosis.findings import HEADLINES, Findings
from analysis._plots.diagnosis import plot_diagnosis
from analysis._plots.saving import PICTURES, compact, save_figure
from analysis._reports.pages import figure_html, write_page
from analysis._table import printable
from flows import InputError, Problem
from flows._internal import (
    LONG_STEP,
    SOLVERS,
    DirectionLike,
    StartLike,
    Trials,
    kind_of,
    problem_kind,
)
from flows._support import (
    PathLike,
    Progress,
    check_choice,
    check_fraction,
    check_output,
    check_progress,
    check_range,
    check_type,
    write_json,
)

DIAGNOSIS_EXPORTS = (".html", ".json", *PICTURES)


class Diagnosis(Findings):
    """The result of `diagnose`. Printing it gives the cause and the evidence."""

    def save(self, path: PathLike) -> None:
        """Write a page (.html), the summary with certificates (.json) or a .png, .svg or .pdf."""
        suffix = check_output(path, DIAGNOSIS_EXPORTS)
        if suffix == ".json":
            certificate = self._certificate and self._certificate()
            more = {"settings": self.settings, "certificate": certificate}
            write_json(path, "diagnosis", self.summary() | more)
        elif suffix == ".html":
            items = "".join(f"<li>{escape(printable(each))}</li>" for each in self.sentences)
            sections = [("Evidence", f"<ul>{items}</ul>")]
            if self.rounded:
                runs = "(left) and with more digits (right)" if self.precise else "alone"
                caption = f"The run in float64 {runs}. Residuals are relative."
                sections.append(("Runs", figure_html(compact(plot_diagnosis(self)), caption)))
            title = f"Diagnosis of {self.settings['problem']}"
            write_page(path, title, f"Cause: {HEADLINES[self.cause]}.", sections, self.settings)
        elif self.rounded:
            save_figure(plot_diagnosis(self), path)
        else:
            raise InputError("there is no run to draw: raise the budget")


def diagnose(
    problem: Problem | PathLike,
    *,
    like: str = "csdp",
    direction: DirectionLike = "hkm",
    start: StartLike | PathLike | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    budget: float = 25.0,
    progress: Progress | None = None,
) -> Diagnosis:
    """What is true of a problem; and is it rounding, the method or the problem that stops a solver?

    Args:
        problem: a `Problem`, or an SDPA file, whose decimals are then read exactly.
        like: the step rule: "csdp", "sdpa" or the paper's "long-step".
        start: a start, or a file that `flows.read_point` reads; by default the rule's own.
        step_fraction: as for `flows.iterate`.
        centering: as for `flows.iterate`.
        budget: seconds, after which the cause is "undecided".
    """
    if isinstance(problem, str | os.PathLike):
        problem = flows.read_sdpa(problem)
    if isinstance(start, str | os.PathLike):
        start = flows.read_point(start, problem)
    check_type(problem, Problem, "a Problem or an SDPA file")
    chosen = problem_kind(problem).direction(direction)
    settings = {
        "problem": problem.name,
        "like": check_choice("step rule", like, [*SOLVERS, LONG_STEP]),
        "direction": chosen.name,
        "step_fraction": None if step_fraction is None else check_fraction(step_fraction),
        "centering": kind_of(chosen).centering(centering) or 0.0,
        "budget": check_range("the budget", budget, 0),
    }
    found = Diagnosis(settings)
    trials = Trials(problem, found.settings["budget"], check_progress(progress))
    CauseFinder(found, trials, chosen, start).conclude()
    return found
