"""What a diagnosis found."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis._diagnosis.render.wording import Finding
from analysis._diagnosis.solve.other_solvers import SolverRow
from analysis._diagnosis.structure import SideStatus
from analysis._table import printable
from flows import MapRun
from flows._support import Record

HEADLINES = {
    "none": "none. The method works in float64",
    "rounding": "rounding. The method works with more digits",
    "method": "method. It jams at the same point with more digits",
    "problem": "problem. Its two sides have no common optimum to reach",
    "undecided": "undecided",
}


@dataclass(repr=False)
class Findings:
    """What a diagnosis found.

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
    _certificate: Callable[[], Record] | None = None

    @property
    def evidence(self) -> str:
        return " ".join(self.sentences)

    def summary(self) -> Record:
        """What `--json` prints."""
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

    def _parts(self) -> tuple[str, list[str], list[str], list[str]]:
        """The opening sentence, and those on the findings, on the solvers and on the cause."""
        opening, *rest = self.sentences or [""]
        findings, told = len(self.findings), len(self.findings) + len(self.solvers)
        return opening, rest[:findings], rest[findings:told], rest[told:]

    def __repr__(self) -> str:
        def wrapped(text: str, bullet: str = "- ") -> str:
            return textwrap.fill(printable(text), 96, initial_indent=bullet, subsequent_indent="  ")

        opening, findings, solvers, evidence = self._parts()
        lines = [wrapped(opening, ""), *map(wrapped, findings + solvers)]
        lines.append(wrapped(f"{self.settings['problem']}: cause {HEADLINES[self.cause]}.", ""))
        return "\n".join([*lines, *map(wrapped, evidence)])


def _as_json(values: dict[str, np.ndarray] | None) -> Record | None:
    def written(value: np.ndarray) -> object:
        if np.iscomplexobj(value):
            return {"real": value.real.tolist(), "imag": value.imag.tolist()}
        return value.tolist()

    return None if values is None else {name: written(each) for name, each in values.items()}
