"""Deciding whether rounding, the method or the problem stops a solver's method.

1. If the two sides have no common optimum to reach, the cause is the problem.
2. If the method's run in float64 has reached that optimum, there is no cause.
3. Otherwise the method is run with more and more digits. If it then succeeds the cause is rounding,
   and if it jams at the same point twice the cause is the method.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from analysis._diagnosis.budget import SECOND, Attempt, Budget
from analysis._diagnosis.classify.answer import Answer
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.solve.method import FirstRun, MethodInQuestion
from analysis._diagnosis.solve.solver import run_plan
from analysis._diagnosis.structure import Structure
from flows import InputError, MapRun, Problem
from flows._core.endings import Ending
from flows._core.records import Record
from flows._core.results import verdict_of
from flows._directions.direction import BUILT_IN
from flows._problems.method import Method

_FLOAT64_DIGITS = 16
_DIGITS_TO_TRY = (20, 24, 32, 48, 64, 128, 256, 600)
"""The precisions to try are close at first, so that "the fewest that suffice" says something."""
_AMPLE_DIGITS = 64
"""A run with these that stops short without asking for more is not held back by rounding."""
_ITERATIONS_SHOWN, _QUICK_STEP = 150, 0.02 * SECOND
"""A run that only illustrates the cause is this short, and is made only if its steps are quick."""
PAST_A_PLATEAU = 1e-16
"""A method that met its own tolerance at the wrong objective is run on to this one."""
_SAME_JAM = 1e-8
"""Two jams are one if their gaps agree to this relative error. Rounding would part them by more."""


class Cause(NamedTuple):
    name: str
    first: FirstRun
    precise: MapRun | None = None
    """The method's run with more digits; failing that, the run that settled the answer."""
    digits: int | None = None
    fewer_digits: int | None = None
    """A lower precision, with which the method jammed at the same point."""
    remedies: Mapping[str, bool] = {}
    untried: Sequence[str] = ()
    stopped: str | None = None


class _Runner(NamedTuple):
    asked: MethodInQuestion
    problem: Problem
    budget: Budget

    def run(self, digits: int | None, **changes: Any) -> MapRun:
        """Run the method with these digits, or else with its usual ones."""
        plan = self.asked.plan(self.problem, **changes)
        digits = digits or plan.usual_digits
        return run_plan(plan, digits, self.budget, f"run the method with {digits} digits")


def find_cause(
    first: FirstRun, structure: Structure, forms: Forms, answer: Answer, budget: Budget
) -> Cause:
    """Decide the cause, with more runs of the method if it takes them."""
    settling = answer.limit.run if answer.limit else None
    cause = Cause("undecided", first, settling, settling.digits if settling else None)
    if answer.has_optimum is False:
        cause = cause._replace(name="problem")
    if forms.problem is None:
        has_nothing_to_do = forms.stopped is None and answer.has_optimum
        return cause._replace(name="none") if has_nothing_to_do else cause
    if first.run is None or answer.has_optimum is None:
        return cause

    runner = _Runner(first.asked, forms.problem, budget)
    if not answer.has_optimum:
        cause = _illustrate(cause, runner)
        return cause._replace(digits=cause.digits or _FLOAT64_DIGITS)
    if not answer.is_reached_by(first.run):
        return _add_digits(cause, first.run, runner, answer)

    # Without an interior, every run may meet its tolerance at the same wrong value.
    have_interiors = answer.primal.interior and answer.dual.interior
    if have_interiors or answer.estimate or (structure.primal.face and structure.dual.face):
        digits = first.run.digits or _FLOAT64_DIGITS
        return _illustrate(cause._replace(name="none", digits=digits), runner)
    return cause


def _illustrate(cause: Cause, runner: _Runner) -> Cause:
    """Add the method's run with many digits, for the picture, if that is cheap."""
    plan, budget = runner.asked.plan(runner.problem), runner.budget
    is_cheap = plan.step_work(_AMPLE_DIGITS) <= _QUICK_STEP and budget.left > budget.spent
    if is_cheap and not plan.usual_digits:
        with Attempt():
            run = runner.run(_AMPLE_DIGITS, max_iterations=_ITERATIONS_SHOWN)
            return cause._replace(precise=run, digits=cause.digits or _AMPLE_DIGITS)
    return cause


def _add_digits(cause: Cause, first: MapRun, runner: _Runner, answer: Answer) -> Cause:
    """Run the method with more and more digits, until it succeeds or jams as it did before."""
    previous = first if first.digits else None
    with Attempt() as attempt:
        for digits in [each for each in _DIGITS_TO_TRY if each > (first.digits or 0)]:
            run = runner.run(digits)
            if run.outcome == "optimal" and not answer.is_reached_by(run):
                run = runner.run(digits, gap_tol=PAST_A_PLATEAU)
            cause = cause._replace(precise=run, digits=digits)

            if answer.is_reached_by(run):
                return _try_remedies(cause._replace(name="rounding"), runner, answer, None)
            if previous and _jam_alike(previous, run):
                cause = cause._replace(name="method", fewer_digits=previous.digits)
                return _try_remedies(cause, runner, answer, digits)
            if run.outcome == "undecided" and not _wants_digits(run) and digits >= _AMPLE_DIGITS:
                break
            previous = run
    return cause._replace(stopped=attempt.reason)


def _try_remedies(cause: Cause, runner: _Runner, answer: Answer, digits: int | None) -> Cause:
    """Try each remedy in the method's usual arithmetic, and if need be with these digits."""
    remedies = _remedies_for(runner.asked.method)
    helps = {}
    with Attempt():
        for name, changes in remedies.items():
            with contextlib.suppress(InputError):  # a user's rule may lack that option
                run = runner.run(None, **changes)
                if digits and _wants_digits(run):
                    run = runner.run(digits, **changes)
                helps[name] = answer.is_reached_by(run)
    return cause._replace(remedies=helps, untried=[name for name in remedies if name not in helps])


def _wants_digits(run: MapRun) -> bool:
    return verdict_of(run).ending is Ending.MAP_NEEDS_DIGITS


def _jam_alike(first: MapRun, second: MapRun) -> bool:
    both_jam = first.outcome == second.outcome == "jammed"
    return both_jam and math.isclose(first.gap[-1], second.gap[-1], rel_tol=_SAME_JAM)


def _remedies_for(method: Method) -> dict[str, Record]:
    """Return, by name, the changes that make a method more careful than it was.

    A solver's rule already centres and the long step does not, so they start from different values.
    """
    least_sigma, longest_step = (0.1, 0.5) if method.long_step else (0.3, 0.7)
    sigma = min(max(least_sigma, 2 * method.centering), 0.9)
    fraction = min(longest_step, 0.7 * (method.step_fraction or 1))
    remedies: dict[str, Record] = {
        f"centring (σ = {sigma:g})": {"centering": sigma},
        f"a shorter step (λ = {fraction:g})": {"step_fraction": fraction},
    }
    others = [name for name in ("nt", "aho", "hkm") if name != method.direction.name]
    for name in others[:2]:
        remedies[f"the {name.upper()} direction"] = {"direction": BUILT_IN[name]}
    return remedies
