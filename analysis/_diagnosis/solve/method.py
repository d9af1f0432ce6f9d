"""The method whose stalling is in question, and its run in its usual arithmetic."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from analysis._diagnosis.budget import SECOND, Attempt, Budget, OverBudget
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.solve.solver import run_plan, work_of_a_step
from flows import MapRun, Problem
from flows._core.records import Record
from flows._map.iterate import MapPlan, plan_map
from flows._problems.kind import StartLike
from flows._problems.method import Method
from flows._sdp.problem import data_of
from flows._sdp.starting.interior import NoInterior
from flows._sdp.starting.starts import central_start, scaled_start

_ASIDE, _STEPS_OF_AN_ASIDE = 2 * SECOND, 40
_STEPS_TO_THE_CENTRE = 50
"""The search for the central path cannot be interrupted, and takes about so many steps."""


class MethodInQuestion(NamedTuple):
    """The method that a diagnosis is asked about, with its start and its settings in the result."""

    method: Method
    start: StartLike | None
    settings: Record

    @property
    def is_usual(self) -> bool:
        """Whether this is the method that `diagnose` runs unless it is told otherwise."""
        method = self.method
        chosen = method.direction.name, method.rule, method.step_fraction, method.centering
        return chosen == ("hkm", "csdp", None, 0)

    def plan(self, problem: Problem, **changes: Any) -> MapPlan:
        """Plan a run from the start, with these changes to the fields of the method."""
        return plan_map(replace(self.method, **changes), problem, self.start)


class FirstRun(NamedTuple):
    """The method's run in float64, or with the digits of the solver that its rule imitates."""

    asked: MethodInQuestion
    run: MapRun | None = None
    stopped: str | None = None


def work_for_an_aside(forms: Forms) -> float:
    """Return the work for runs that nobody has asked about, which is enough for one in float64."""
    with Attempt():
        if forms.floats is not None:
            return max(_ASIDE, _STEPS_OF_AN_ASIDE * forms.floats.work_of_a_step())
    return _ASIDE


def run_first(asked: MethodInQuestion, forms: Forms, budget: Budget) -> FirstRun:
    """Run the method once, unless there is nothing to run it on or the budget is too small."""
    problem = forms.problem
    if problem is None:
        return FirstRun(asked, stopped=forms.stopped)
    if forms.is_too_large and forms.estimate:
        return FirstRun(asked, stopped=str(OverBudget("run the method")))
    with Attempt() as attempt:
        asked = _with_a_start(asked, problem, budget)
        plan = asked.plan(problem)
        digits = plan.usual_digits
        purpose = f"run the method {f'with {digits} digits' if digits else 'in float64'}"
        return FirstRun(asked, run_plan(plan, digits, budget, purpose))
    return FirstRun(asked, stopped=attempt.reason)


def _with_a_start(asked: MethodInQuestion, problem: Problem, budget: Budget) -> MethodInQuestion:
    """Give an infeasible start to a method that would start from a centre, if there is none."""
    if asked.start is not None or "like" in asked.method.rule_settings():
        return asked
    data = data_of(problem)
    if budget.left < _STEPS_TO_THE_CENTRE * work_of_a_step(data):
        raise OverBudget("look for a strictly feasible point")
    try:
        central_start(problem)
    except NoInterior:
        return asked._replace(start=scaled_start(data))
    return asked
