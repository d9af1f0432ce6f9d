"""What a diagnosis found."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

from analysis._diagnosis.structure import Finding
from analysis._table import printable
from flows import MapRun
from flows._internal import Standing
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
        primal: how the X side stands: its `status`, `value` and `interior`, and whether `exact`.
        dual: the same for the Z side.
        findings: where the trouble is, each with its `kind`, `constraints` and `text`.
        sentences: the evidence.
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
    primal: Standing = Standing()  # noqa: RUF009
    dual: Standing = Standing()  # noqa: RUF009
    findings: list[Finding] = dataclasses.field(default_factory=list)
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
        } | {name: run and run.summary() for name, run in runs.items()}

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(printable(each), 96, initial_indent="- ", subsequent_indent="  ")
            for each in self.sentences
        ]
        return "\n".join(
            [f"{printable(self.settings['problem'])}: {HEADLINES[self.cause]}", *lines]
        )
