"""From runs to a cause.

1. Run the method in float64.
2. Find the answer: exactly if that can be done, and otherwise with many digits. If there is none
   to reach, the cause is the problem.
3. If the float64 run reached it, there is no cause.
4. Run the method with more and more digits. If it then succeeds the cause is rounding, and if it
   jams at the same point twice the cause is the method.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any, cast

from analysis._diagnosis.findings import Findings
from analysis._diagnosis.render.runs import (
    about_the_interior,
    how_it_ends,
    method_name,
    where_they_part,
)
from analysis._diagnosis.solve.settling import (
    SETTLED_DIGITS,
    Answer,
    diverges,
    infeasibility,
    settled,
)
from analysis._diagnosis.solve.trials import OutOfTime, Trials
from analysis._diagnosis.structure import SideStatus, Structure
from analysis._diagnosis.subject import Subject
from flows import InputError, MapRun
from flows._internal import (
    DirectionLike,
    Ending,
    RuleLike,
    StartLike,
    chosen_rule,
    settings_of,
    verdict_of,
)
from flows._solving import LONG_STEP, MapPlan, Obstacle
from flows._support import Record

_FLOAT64_DIGITS = 16
_DIGITS_TO_TRY = (20, 24, 32, 48, 64, 128, 256, 600)
"""Close together at first, so that "the fewest that suffice" says something."""
_AMPLE_DIGITS = 64
"""A run with these that stops short without asking for more is not held back by rounding."""
_ITERATIONS = 600
"""Several times what solvers allow themselves."""
_ITERATIONS_SHOWN = 150
"""For a run that only illustrates."""
_PAST_A_PLATEAU = 1e-16
"""The tolerance for a method that met its own at the wrong objective."""
_SAME_JAM = 1e-8
"""Relative, in the gap. Rounding would move it by more between two precisions."""


def _wants_digits(run: MapRun) -> bool:
    return verdict_of(run).ending is Ending.MAP_NEEDS_DIGITS


class CauseFinder:
    """Fills in `found` as it goes, so that the evidence so far remains if the budget runs out."""

    def __init__(
        self,
        found: Findings,
        trials: Trials,
        direction: DirectionLike,
        rule: RuleLike,
        start: StartLike | None,
        subject: Subject,
    ) -> None:
        self.found = found
        self.trials = trials
        self.direction = direction
        self.start = start
        self.subject = subject
        self._settled: Answer | None = None
        self.rule = rule
        if not self._starts_from_the_centre():
            self._plan()  # refuses a bad start or direction, before any time is spent

    def _starts_from_the_centre(self) -> bool:
        return self.start is None and "like" not in settings_of(chosen_rule(self.rule))

    def conclude(self, structure: Structure) -> None:
        try:
            self._find_cause(structure)
        except OutOfTime as missing:
            self._say(f"{self.trials.budget} is too small to {missing}; raise it (--budget).")

    def settles_apart_from(self, value: float | None) -> bool:
        """Whether the data, read to their last digit, have a value and it is another."""
        with contextlib.suppress(OutOfTime):
            answer = self._settled = settled(self.trials, has_interior=False)
            return None not in (value, answer.objective) and not answer.is_near(cast(float, value))
        return False

    def _say(self, sentence: str) -> None:
        self.found.sentences.append(sentence)

    def _plan(self, **changes: Any) -> MapPlan:
        """The method in question, with these changes to the arguments of `iterate`."""
        options = {
            "direction": self.direction,
            "start": self.start,
            "rule": self.rule,
            "step_fraction": self.found.settings["step_fraction"],
            "centering": self.found.settings["centering"],
            "max_iterations": _ITERATIONS,
        }
        return self.trials.plan(**options | changes)

    def _find_cause(self, structure: Structure) -> None:
        found = self.found
        interiors = structure.primal.known.interior, structure.dual.known.interior
        obstacles = None
        if self._starts_from_the_centre() or None in interiors:
            obstacles = self.trials.obstacles()
        if self._starts_from_the_centre() and obstacles is not None:
            self.start = self.trials.infeasible_start()
        plan = self._plan()

        digits = plan.usual_digits
        arithmetic = f"{digits}-digit" if digits else "float64"
        rounded = found.rounded = self.trials.run(
            plan, digits, f"run the method in {arithmetic}{' numbers' * bool(digits)}"
        )
        self._say(
            f"{method_name(rounded)} was run in our own {arithmetic} code, not your solver's, and "
            f"{how_it_ends(rounded)}."
        )
        answer = self._find_answer(structure, rounded, obstacles)
        if answer is None:
            return
        if not answer.attained:
            found.cause = "problem"
            self._illustrate(plan, answer)
            found.digits = found.digits or _FLOAT64_DIGITS
            self._say("No method or precision cures that: the model must change.")
        elif not answer.agrees_with(rounded):
            self._with_more_digits(plan, answer, rounded)
        elif (found.primal.interior and found.dual.interior) or (
            structure.primal.face and structure.dual.face
        ):
            found.cause = "none"
            found.digits = digits or _FLOAT64_DIGITS
            self._illustrate(plan, answer)
        else:
            self._say(
                "The two runs agree, but that settles nothing: without an interior, every run may "
                "meet its tolerance at the same wrong value."
            )

    def _find_answer(
        self, structure: Structure, rounded: MapRun, obstacles: list[Obstacle] | None
    ) -> Answer | None:
        """None if the evidence cannot be relied on."""
        found = self.found
        if shows_no_optimum(structure):
            return Answer(found.objective, attained=False)
        lacks_interior = False in (found.primal.interior, found.dual.interior)
        turns_on_rounding = structure.primal.turns_on_rounding or structure.dual.turns_on_rounding
        lacks_interior |= turns_on_rounding or structure.is_nearby
        if (
            obstacles is None
            and not lacks_interior
            and not (found.primal.exact and found.dual.exact)
        ):
            self._say("Both sides have an interior, as far as float64 can tell.")
            found.primal = _presumed(found.primal, "attained", found.objective, interior=True)
            found.dual = _presumed(found.dual, "attained", found.objective, interior=True)
        both_attained = found.primal.status == found.dual.status == "attained"
        if both_attained and found.objective is not None:
            return Answer(found.objective, attained=True)
        if structure.is_nearby or (turns_on_rounding and not self.subject.is_from_a_file):
            self._say("More digits cannot settle the cause: they only magnify the data's rounding.")
            return None

        answer = self._settled
        seems_infeasible = diverges(rounded) or any(each.infeasible for each in obstacles or ())
        if answer is None and seems_infeasible:
            answer = infeasibility(self.trials)
        if answer is None:
            answer = settled(self.trials, has_interior=both_attained)
        if self.subject.is_swapped and answer.failing:
            answer = answer._replace(failing={"primal": "dual", "dual": "primal"}[answer.failing])
        found.precise = answer.run
        found.digits = answer.run.digits if answer.run else None
        if objection := _objection_to(answer, structure):
            self._say(objection)
            return None
        self._say(answer.evidence)
        if self.subject.is_model:
            cones, multipliers = "ZX" if self.subject.is_swapped else "XZ"
            self._say(
                f"In that run {cones} holds the model's cones, and {multipliers} their multipliers."
            )
        elif answer.objective is not None and not (structure.primal.face and structure.dual.face):
            found.sentences += about_the_interior(obstacles)
        self._take_as_evidence(answer)
        return answer

    def _take_as_evidence(self, answer: Answer) -> None:
        """For what the exact method has left open."""
        found = self.found
        value = answer.objective if found.objective is None else found.objective
        found.objective = value
        if value is not None:
            value = float(f"{value:.{SETTLED_DIGITS}g}")
        sides = {"primal": found.primal, "dual": found.dual}
        has_interior = answer.failing is not None and sides[answer.failing].interior
        for name, side in sides.items():
            if name == answer.failing:
                sides[name] = _presumed(
                    side, "infeasible" if value is None else "unattained", value
                )
            elif answer.attained or (has_interior and value is not None):
                # The dual of a side that has an interior attains that side's value.
                sides[name] = _presumed(side, "attained", value)
        found.primal, found.dual = sides.values()

    def _illustrate(self, plan: MapPlan, answer: Answer) -> None:
        """The cause is known. The method's precise run is for the picture, and for what it adds."""
        if plan.usual_digits:
            return
        if self.trials.budget.left() <= self.trials.budget.seconds / 2 or self.trials.is_slow(
            plan, _AMPLE_DIGITS
        ):
            return
        try:
            short = self._plan(max_iterations=_ITERATIONS_SHOWN)
            run = self.found.precise = self.trials.run(short, _AMPLE_DIGITS, "")
        except OutOfTime:
            return
        self.found.digits = self.found.digits or _AMPLE_DIGITS
        if answer.objective is not None and _is_on_a_plateau(run, answer):
            self._say(
                f"With {_AMPLE_DIGITS} digits the method meets its tolerance at "
                f"{run.objective:.7g}, but that is a plateau."
            )

    def _with_more_digits(self, plan: MapPlan, answer: Answer, rounded: MapRun) -> None:
        found = self.found
        previous = rounded if rounded.digits else None
        for digits in [each for each in _DIGITS_TO_TRY if each > (rounded.digits or 0)]:
            purpose = f"run the method with {digits} digits"
            run = self.trials.run(plan, digits, purpose)
            means = f"{digits} digits"
            if _is_on_a_plateau(run, answer):
                run = self.trials.run(self._plan(gap_tol=_PAST_A_PLATEAU), digits, purpose)
                means += f" and the tolerance {_PAST_A_PLATEAU:g}"
            found.precise = run
            found.digits = digits

            if answer.agrees_with(run):
                found.cause = "rounding"
                self._say(f"With {means} the same method succeeds, in {run.iterations} iterations.")
                self._say(where_they_part(rounded, run))
                self._try_remedies(answer, None)
                return
            if previous and _jam_alike(previous, run):
                found.cause = "method"
                self._say(
                    f"With {previous.digits} and with {digits} digits the method "
                    f"{how_it_ends(run)}."
                )
                self._try_remedies(answer, digits)
                return
            if run.outcome == "undecided" and not _wants_digits(run) and digits >= _AMPLE_DIGITS:
                break
            previous = run
        self._say(
            f"With {run.digits or _FLOAT64_DIGITS} digits the method {how_it_ends(run)}, which "
            "shows neither a success nor a jam. Follow it with `steps`, raising --max-iterations "
            "or --digits."
        )

    def _try_remedies(self, answer: Answer, digits: int | None) -> None:
        """With up to these digits; when rounding is to blame, a remedy must work in float64."""
        remedies = _remedies(self.found.settings)
        helps = self.found.remedies
        with contextlib.suppress(OutOfTime):
            for name, changes in remedies.items():
                with contextlib.suppress(InputError):  # a user's may lack that option
                    plan = self._plan(**changes)
                    run = self.trials.run(plan, plan.usual_digits, "")
                    if digits and _wants_digits(run):
                        run = self.trials.run(plan, digits, "")
                    helps[name] = answer.agrees_with(run)
        where = "" if digits or self._plan().usual_digits else " in float64"
        groups = {
            f"Tried, and reaches the answer{where}": [name for name in helps if helps[name]],
            f"Tried{where}, and does not help": [name for name in helps if not helps[name]],
            "Not tried": [name for name in remedies if name not in helps],
        }
        for label, names in groups.items():
            if names:
                self._say(f"{label}: {'; '.join(names)}.")


def shows_no_optimum(structure: Structure) -> bool:
    statuses = {structure.primal.known.status, structure.dual.known.status}
    return structure.values_differ or bool(statuses & {"unattained", "infeasible", "unbounded"})


def _presumed(
    known: SideStatus, status: str, value: float | None, interior: bool | None = None
) -> SideStatus:
    """What is known, filled in by numerical evidence."""
    return SideStatus(
        status=status if known.status == "undecided" else known.status,
        value=value if known.value is None else known.value,
        interior=interior if known.interior is None else known.interior,
        exact=known.exact,
    )


def _objection_to(answer: Answer, structure: Structure) -> str | None:
    """Why a run with many digits is not believed, if it is not."""
    sides = {"primal": structure.primal, "dual": structure.dual}
    values = [side.known.value for side in sides.values() if side.known.value is not None]
    failing = sides.get(answer.failing or "")
    seems_infeasible = answer.objective is None
    if seems_infeasible:
        contradicts = failing is not None and failing.face is not None
    else:
        contradicts = failing is not None and failing.known.status == "attained"
    if contradicts or not all(map(answer.is_near, values)):
        return (
            "A run with many digits disagrees with what is known exactly, as it can where there "
            "is no interior. So it decides nothing more."
        )
    if seems_infeasible and structure.looks_rounded:
        return (
            f"Read to their last digit, the data seem to make the {answer.failing} infeasible. But "
            "they look rounded, and nothing shows that a model within their rounding is so too."
        )
    return None


def _is_on_a_plateau(run: MapRun, answer: Answer) -> bool:
    """Whether a run meets its tolerance, yet not at the answer."""
    return run.outcome == "optimal" and not answer.agrees_with(run)


def _jam_alike(first: MapRun, second: MapRun) -> bool:
    both_jam = first.outcome == second.outcome == "jammed"
    return both_jam and math.isclose(first.gap[-1], second.gap[-1], rel_tol=_SAME_JAM)


def _remedies(settings: Record) -> dict[str, Record]:
    """By name, changes that make a method more careful than it was.

    A solver's rule already centres and the long step does not, so they start from different values.
    """
    least_sigma, longest_step = (0.1, 0.5) if settings["like"] == LONG_STEP else (0.3, 0.7)
    sigma = min(max(least_sigma, 2 * settings["centering"]), 0.9)
    fraction = min(longest_step, 0.7 * (settings["step_fraction"] or 1))
    remedies: dict[str, Record] = {
        f"centring (σ = {sigma:g})": {"centering": sigma},
        f"a shorter step (λ = {fraction:g})": {"step_fraction": fraction},
    }
    others = [name for name in ("nt", "aho", "hkm") if name != settings["direction"]]
    for name in others[:2]:
        remedies[f"the {name.upper()} direction"] = {"direction": name}
    return remedies
