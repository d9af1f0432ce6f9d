"""From the runs to a cause, with the evidence in sentences."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import textwrap
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

import flows
from analysis._diagnosis.answer import Answer, in_blocks, infeasibility, settled
from analysis._diagnosis.trials import OutOfTime, Trials, errors, wants_digits
from analysis._table import printable
from analysis._words import name_of_run, variations
from flows import InputError, MapRun
from flows._internal import (
    BUILT_IN,
    LONG_STEP,
    DirectionLike,
    Ending,
    MapPlan,
    NoInterior,
    Obstacle,
    Record,
    StartLike,
    data_of,
    plan_map,
    scaled_start,
)

_LADDER = (20, 24, 32, 48, 64, 128, 256, 600)
_ITERATIONS = 600


@dataclass(repr=False)
class Findings:
    """What a diagnosis found.

    Attributes:
        cause: "none", "rounding", "method", "problem" or "undecided".
        objective: where the answer settles; None if it does not, or if the budget ran out first.
        digits: for "none" float64's 16; for "rounding" the fewest tried that suffice; otherwise
            the most that were used.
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
        } | {name: run and run.summary() for name, run in runs.items()}

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(printable(each), 96, initial_indent="- ", subsequent_indent="  ")
            for each in self.sentences
        ]
        return "\n".join(
            [f"{printable(self.settings['problem'])}: {HEADLINES[self.cause]}", *lines]
        )


HEADLINES = {
    "none": "none. The method works in float64",
    "rounding": "rounding. The method works with more digits",
    "method": "method. It jams at the same point with more digits",
    "problem": "problem. It has no optimum to reach",
    "undecided": "undecided",
}


class Inquiry:
    def __init__(
        self, found: Findings, trials: Trials, direction: DirectionLike, start: StartLike | None
    ):
        self.found, self.trials, self.direction, self.start = found, trials, direction, start
        self.like, self.say = found.settings["like"], found.sentences.append

    def plan(self, **changes: Any) -> MapPlan:
        options = {"direction": self.direction, "like": self.like, "max_iterations": _ITERATIONS}
        options |= {key: self.found.settings[key] for key in ("step_fraction", "centering")}
        return plan_map(start=self.start, problem=self.trials.problem, **options | changes)

    def conclude(self) -> None:
        try:
            self._find_cause()
        except OutOfTime as missing:
            self.found.cause = "undecided"
            self.say(
                f"The budget of {self.trials.seconds:g} s is too small to {missing}; raise it "
                "(--budget)."
            )

    def _find_cause(self) -> None:
        found, trials = self.found, self.trials
        # This also refuses a bad start or direction, before any time is spent.
        if self.start is not None or self.like != LONG_STEP:
            self.plan()
        obstacles = self._obstacles()
        if self.start is None and self.like == LONG_STEP and obstacles is not None:
            self.start = scaled_start(data_of(trials.problem))
        plan = self.plan()
        rounded = found.rounded = trials.run(plan, None, "run the method in float64")
        self.say(
            f"{method_name(rounded)} was run in our own float64 code, not your solver's, and "
            f"{_ending(rounded)}."
        )
        suspect = rounded._verdict.ending is Ending.SEEMS_INFEASIBLE or any(
            each.infeasible for each in obstacles or ()
        )
        answer = (suspect and infeasibility(trials)) or settled(trials, obstacles is None)
        found.objective, found.digits, found.precise = (
            answer.objective,
            answer.run.digits,
            answer.run,
        )
        self.say(answer.evidence)
        if answer.objective is not None:
            found.sentences += _interior(obstacles)
        if not answer.attained:
            found.cause = "problem"
            self._illustrate(plan, answer)
        elif answer.agrees_with(rounded):
            found.cause, found.digits = "none", 16
            self._illustrate(plan, answer)
        else:
            self._with_more_digits(plan, answer)

    def _obstacles(self) -> list[Obstacle] | None:
        """None if both sides have an interior."""
        data = data_of(self.trials.problem)
        if (
            data.m**3 + 30 * sum(size**3 * count for _, count, size in data.layout.groups)
        ) * 1e-8 > self.trials.left():
            raise OutOfTime("look for a strictly feasible point")
        try:
            flows.central_start(self.trials.problem)
        except NoInterior as error:
            return error.obstacles
        return None

    def _illustrate(self, plan: MapPlan, answer: Answer) -> None:
        """The cause is known. The method's precise run is for the picture, and for what it adds."""
        with contextlib.suppress(OutOfTime):
            if self.trials.left() > self.trials.seconds / 2:
                run = self.found.precise = self.trials.run(plan, 64, "")
                if (
                    run.outcome == "optimal"
                    and answer.objective is not None
                    and not answer.agrees_with(run)
                ):
                    self.say(
                        "With 64 digits the method meets its tolerance at "
                        f"{run.objective:.7g}, but that is a plateau."
                    )
        if self.found.cause == "problem":
            self.say(
                "No method or precision cures that. Correct the model, or bound its variables."
            )

    def _with_more_digits(self, plan: MapPlan, answer: Answer) -> None:
        found, jam, rounded = self.found, None, cast(MapRun, self.found.rounded)
        for digits in _LADDER:
            purpose = f"run the method with {digits} digits"
            run = self.trials.run(plan, digits, purpose)
            if run.outcome == "optimal" and not answer.agrees_with(run):  # on a plateau
                run = self.trials.run(self.plan(gap_tol=1e-16), digits, purpose)
            found.precise, found.digits = run, digits
            if answer.agrees_with(run):
                found.cause = "rounding"
                tighter = " and the tolerance 1e-16" * (
                    run.settings["gap_tol"] != plan.setup.gap_tol
                )
                self.say(
                    f"With {digits} digits{tighter} the same method succeeds, in "
                    f"{run.iterations} iterations."
                )
                self.say(_parting(rounded, run))
                return self._try_remedies(answer, None)
            if (
                run.outcome == "jammed"
                and jam
                and math.isclose(run.gap[-1], jam.gap[-1], rel_tol=1e-8)
            ):
                found.cause = "method"
                self.say(f"With {jam.digits} and with {digits} digits the method {_ending(run)}.")
                return self._try_remedies(answer, digits)
            jam = run if run.outcome == "jammed" else None
            if run.outcome == "undecided" and not wants_digits(run) and digits >= 64:
                break
        self.say(
            f"With {run.digits or 16} digits the method {_ending(run)}, which shows neither a "
            "success nor a jam. Follow it with `steps`, raising --max-iterations or --digits."
        )

    def _try_remedies(self, answer: Answer, digits: int | None) -> None:
        """At the precision that the cause leaves to blame: float64 for rounding."""
        found, solver = self.found, self.like != LONG_STEP
        sigma = min(max(0.3 if solver else 0.1, 2 * found.settings["centering"]), 0.9)
        fraction = min(0.7 if solver else 0.5, 0.7 * (found.settings["step_fraction"] or 1))
        changes: dict[str, Record] = {
            f"centring (σ = {sigma:g})": {"centering": sigma},
            f"a shorter step (λ = {fraction:g})": {"step_fraction": fraction},
        }
        others = [name for name in ("nt", "aho", "hkm") if name != found.settings["direction"]]
        changes |= {f"the {name.upper()} direction": {"direction": name} for name in others[:2]}
        with contextlib.suppress(OutOfTime):
            for remedy, change in changes.items():
                with contextlib.suppress(InputError):  # a user's function cannot be centred
                    run = self.trials.run(self.plan(**change), None, "")
                    if digits and wants_digits(run):
                        run = self.trials.run(self.plan(**change), digits, "")
                    found.remedies[remedy] = answer.agrees_with(run)
        where = "" if digits else " in float64"
        for label, worked in (
            (f"Tried, and reaches the answer{where}", True),
            (f"Tried{where}, and does not help", False),
        ):
            if names := [name for name, helps in found.remedies.items() if helps == worked]:
                self.say(f"{label}: {'; '.join(names)}.")
        if untried := [name for name in changes if name not in found.remedies]:
            self.say(f"Not tried: {'; '.join(untried)}.")


def method_name(run: MapRun) -> str:
    name = name_of_run(run)
    name = name.upper() if name in BUILT_IN else name
    varied = variations(run.settings)
    if like := run.settings.get("like"):
        return f"{name} with {like.upper()}'s step rule{''.join(f' ({each})' for each in varied)}"
    details = ", ".join([f"λ = {run.settings['step_fraction']:g}", *varied])
    return f"The long-step {name} map ({details})"


def _ending(run: MapRun) -> str:
    if run.outcome == "optimal":
        return (
            f"meets the tolerance {run.settings['gap_tol']:g} after {run.iterations} "
            f"iterations, at the objective {run.objective:.10g}"
        )
    if run.outcome == "jammed":
        return f"jams at the gap {run.gap[-1]:.9g} and the objective {run.objective:.10g}"
    apart = abs(run.history["objective"] - run.history["dual_objective"])
    error = np.maximum(errors(run), apart / (1 + abs(run.history["objective"])))
    best = int(error.argmin())
    why = run._verdict.cause
    if run._verdict.ending is Ending.SEEMS_INFEASIBLE:
        return f"diverges, after {run.iterations} iterations"
    return (
        f"stops short after {run.iterations} iterations ({why}), having got no nearer than "
        f"{error[best]:.0e}, at the objective {run.history['objective'][best]:.10g}"
    )


def parting(rounded: MapRun, precise: MapRun) -> int | None:
    """The first iteration at which two runs of one method differ by 1% in their gaps."""
    shared = min(len(rounded.gap), len(precise.gap))
    apart = np.flatnonzero(
        ~np.isclose(rounded.gap[:shared], precise.gap[:shared], rtol=0.01, atol=0)
    )
    return int(apart[0]) if len(apart) else None


def _parting(rounded: MapRun, precise: MapRun) -> str:
    if (at := parting(rounded, precise)) is None:
        return "The float64 run follows the precise one until it stops."
    return (
        f"The float64 run parts from the precise one at iteration {at}, where the gap is "
        f"{precise.gap[at]:.1e}."
    )


def _interior(obstacles: list[Obstacle] | None) -> list[str]:
    if obstacles is None:
        return ["Both sides have an interior."]
    found = [
        f"The {each.side} has no interior that float64 can find, {in_blocks(each.blocks)}."
        for each in obstacles
    ]
    return found or ["Both sides seem to have an interior, but too thin a one for float64."]
