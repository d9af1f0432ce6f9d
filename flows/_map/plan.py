"""A map with all its arguments checked, ready to run at any precision."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

from flows._core.checks import check_choice, check_fraction
from flows._core.endings import Ending
from flows._core.errors import InputError
from flows._core.event import Events, Watched
from flows._core.records import Progress, Record
from flows._core.results import MapCrossing, MapRun, verdict_fields
from flows._directions.direction import DirectionLike
from flows._map.digits import at_digits, escalate
from flows._map.long_step import LongStep
from flows._map.loop import Attempt, run_map
from flows._map.mehrotra import PredictorCorrector
from flows._map.step_rule import StepRule
from flows._numbers.choice import with_digits
from flows._problems.choice import problem_kind
from flows._problems.kind import Setup, StartLike
from flows._rules.csdp import LikeCsdp
from flows._rules.sdpa import LikeSdpa
from flows._sdp.problem import Problem

SOLVERS: dict[str, type[PredictorCorrector]] = {rule.name: rule for rule in (LikeCsdp, LikeSdpa)}
LONG_STEP = "long-step"
USUAL_FRACTION = 0.9


@dataclass(frozen=True)
class MapPlan:
    setup: Setup
    rule: Callable[[], StepRule]
    """Makes a fresh rule, since one may keep state."""
    settings: Record
    watched: Watched

    def step_work(self, digits: int | None) -> float:
        """A rough count of the microseconds that one step takes."""
        if digits is None:
            return self.setup.float64_step_cost()
        return at_digits(self.setup.step_cost(), digits)

    def run(self, digits: int | None, progress: Progress | None, *, escalates: bool) -> MapRun:
        """With `escalates`, a run that its digits cannot resolve is repeated with more."""
        setup = self.setup
        watched = self.watched
        limit = self.settings["max_iterations"]

        def attempt(digits: int | None, limit: int) -> Attempt:
            system = setup.map(with_digits(digits))
            return run_map(system, self.rule(), limit, watched, setup.reporter(progress))

        if (least := setup.least_digits()) and (digits or 0) < least:
            if not escalates:
                raise InputError(f"the start is so near the boundary that it needs {least} digits")
            digits = least
        with setup.running():
            result = attempt(digits, limit)
            if escalates and result.verdict.ending is Ending.MAP_NEEDS_DIGITS:
                result, digits = escalate(attempt, result, digits, limit, setup.step_cost())
            history, points = result.iterates.record()
        verdict = result.verdict
        if verdict.ending is Ending.FLOAT64_ONLY:
            digits = None
        along = cast(Sequence[object], points)
        at_end = watched.names_at_end(verdict, history["gap"][-1])
        found = result.found + [(result.iterations, name) for name in at_end]
        return MapRun(
            direction=setup.direction.name,
            **verdict_fields(verdict),
            points=points,
            history=history,
            settings=setup.settings() | self.settings | watched.settings(),
            events=tuple(
                MapCrossing(name, float(history["t"][k]), along[k], k) for k, name in found
            ),
            digits=digits,
            _form=watched.form,
            _searched=result.searched,
        )


def plan_map(
    direction: DirectionLike,
    start: StartLike | None,
    problem: Problem | None,
    like: str | type[PredictorCorrector] | None,
    *,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    events: Events = (),
) -> MapPlan:
    domain = problem_kind(problem)
    fraction = None if step_fraction is None else check_fraction(step_fraction)
    limit = domain.checked_iterations(max_iterations)
    solver = _solver_rule(like)
    rule: Callable[[], StepRule]
    settings: Record
    if solver is None:
        setup = domain.setup(direction, start, centering, gap_tol)
        fraction = fraction or USUAL_FRACTION
        separate = bool(separate_steps)
        capped = bool(separate or setup.centering or setup.settings().get("infeasible_start"))
        rule = functools.partial(LongStep, fraction, separate, capped, setup.centering or 0.0)
        settings = {"step_fraction": fraction, "separate_steps": separate}
    else:
        tolerance = solver.gap_tol if gap_tol is None else gap_tol
        setup = domain.setup_for_solver(direction, start, solver.start, centering, tolerance)
        rule = functools.partial(solver, fraction, setup.centering)
        settings = {"like": solver.name, "step_fraction": fraction, "separate_steps": True}
    watched = Watched(events, domain.form, setup.gap_tol)
    return MapPlan(setup, rule, settings | {"max_iterations": limit}, watched)


def _solver_rule(like: str | type[PredictorCorrector] | None) -> type[PredictorCorrector] | None:
    """None for the paper's long step."""
    if isinstance(like, type):
        return like
    return SOLVERS.get(check_choice("step rule", like or LONG_STEP, [*SOLVERS, LONG_STEP]))
