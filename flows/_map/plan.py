"""A map with all its arguments checked, ready to run at any precision."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from flows._core.blame import warn
from flows._core.checks import check_fraction
from flows._core.endings import Ending
from flows._core.errors import InputError
from flows._core.event import Events, Watched
from flows._core.records import Progress, Record
from flows._core.results import MapCrossing, MapRun, verdict_fields
from flows._directions.direction import DirectionLike
from flows._map.by_rule import ByRule
from flows._map.digits import at_digits, escalate
from flows._map.loop import Attempt, Method, run_map
from flows._map.safeguards import OF_A_DIRECTION, OF_A_RULE
from flows._map.scalar_step import ScalarLongStep
from flows._map.step import TakeStep
from flows._numbers.choice import with_digits
from flows._problems.choice import problem_kind
from flows._problems.kind import Setup, StartLike
from flows._rules.built_in import SolversRule
from flows._rules.choice import (
    RuleLike,
    chosen_rule,
    is_built_in,
    is_long_step,
    label_of,
    settings_of,
)
from flows._rules.iterate import Rule
from flows._rules.long_step import LongStep
from flows._sdp.problem import Problem


@dataclass(frozen=True)
class MapPlan:
    setup: Setup
    rule: Rule
    fast_route: TakeStep | None
    settings: Record
    watched: Watched

    @property
    def usual_digits(self) -> int | None:
        """The digits that the rule's solver works with, or None for float64."""
        return self.rule._digits if isinstance(self.rule, SolversRule) else None

    def method(self, has_run_in_float64: bool = False) -> Method:
        fraction = self.rule.step_fraction if type(self.rule) is LongStep else 1.0
        take_step = self.fast_route or ByRule(self.rule, has_run_in_float64)
        if not is_built_in(self.rule):
            return Method(take_step, fraction, OF_A_RULE)
        horizon = None if self.setup.direction.is_built_in else OF_A_DIRECTION
        return Method(take_step, fraction, horizon)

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

        def attempt(digits: int | None, limit: int, is_repeat: bool = False) -> Attempt:
            system = setup.map(with_digits(digits))
            return run_map(system, self.method(is_repeat), limit, watched, setup.reporter(progress))

        if (least := setup.least_digits()) and (digits or 0) < least:
            if not escalates:
                raise InputError(f"the start is so near the boundary that it needs {least} digits")
            digits = least
        with setup.running():
            result = attempt(digits, limit)
            if escalates and result.lacks_digits:
                repeat = functools.partial(attempt, is_repeat=digits is None)
                result, digits = escalate(repeat, result, digits, limit, setup.step_cost())
            history, points = result.iterates.record()
        verdict = result.verdict
        if verdict.ending is Ending.FLOAT64_ONLY:
            digits = None
        for name in result.unread:
            warn(
                f"the event {name!r} ends within its own rounding of zero, so it may have crossed "
                "unseen; plain arithmetic and the ready-made events keep all of the run's digits"
            )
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
            _rule=None if is_long_step(self.settings) else label_of(self.settings),
            _form=watched.form,
            _searched=result.searched,
        )


def plan_map(
    direction: DirectionLike,
    start: StartLike | None,
    problem: Problem | None,
    rule: RuleLike | None,
    *,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    events: Events = (),
) -> MapPlan:
    domain = problem_kind(problem)
    limit = domain.checked_iterations(max_iterations)
    chosen = chosen_rule(rule, step_fraction, centering, separate_steps)
    settings = _settings(chosen, step_fraction) | {"max_iterations": limit}
    if isinstance(chosen, LongStep):
        centering = chosen.centering

    fast_route = None
    if type(chosen) is LongStep and domain.compiles:
        setup = domain.setup(direction, start, centering, gap_tol)
        fast_route = ScalarLongStep(chosen.step_fraction, chosen.separate_steps, setup.centering)
    elif isinstance(chosen, SolversRule):
        tolerance = chosen._gap_tol if gap_tol is None else gap_tol
        setup = domain.setup_for_rule(direction, start, chosen._start, centering, tolerance)
    else:
        setup = domain.setup_for_rule(direction, start, None, centering, gap_tol)
    return MapPlan(setup, chosen, fast_route, settings, Watched(events, domain.form, setup.gap_tol))


def _settings(rule: Rule, step_fraction: float | None) -> Record:
    """Record the rule. `step_fraction` is the long step's λ, or else the one that was given."""
    settings = settings_of(rule)
    if type(rule) is LongStep:
        return {
            "step_fraction": rule.step_fraction,
            "separate_steps": rule.separate_steps,
        } | settings
    fraction = None if step_fraction is None else check_fraction(step_fraction)
    separate = {"separate_steps": True} if isinstance(rule, SolversRule) else {}
    return {"step_fraction": fraction} | separate | settings
