"""`iterate`: a map, in float64 and then in as many digits as it needs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

from flows._core.endings import Ending, Outcome
from flows._core.errors import InputError, warn
from flows._core.event import Events, Watched
from flows._core.records import Progress, Record
from flows._core.results import MapCrossing, MapRun, verdict_fields
from flows._directions.direction import DirectionLike, kind_of
from flows._map.by_rule import ByRule
from flows._map.jam import OF_A_DIRECTION, OF_A_RULE, Horizon
from flows._map.loop import MapAttempt, Stepper, take_steps
from flows._map.step import ScalarLongStep, TakeStep
from flows._numbers.choice import with_digits
from flows._problems.kind import Setup, StartLike
from flows._problems.method import Method, problem_kind
from flows._rules.choice import RuleLike, either, is_built_in, label_of
from flows._sdp.problem import Problem
from flows._sdp.steps.newton import NO_TARGET


def iterate(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    rule: RuleLike | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    digits: int | None = None,
    events: Events = (),
    progress: Progress | None = None,
    like: RuleLike | None = None,
) -> MapRun:
    """Take a method's steps until it is optimal, jams or is stopped.

    A method is a direction and a step rule. The default rule is the paper's long step, which goes
    the fraction λ of the way to the boundary.

    Args:
        direction: a `Direction`, its name, or your own function.
        start: (x, y, u) on the example. With `problem`, a `Point`, (X, u), or (X, u, Z), which
            may be infeasible. By default a point on the central path, if there is one.
        problem: any SDP; by default the paper's 2×2 example.
        rule: a function, a rule of `flows.rules`, or the name of one: "long-step", "csdp", "sdpa"
            or "sdpb". A solver's rule brings its own start, tolerance and digits.
        step_fraction: λ, in (0, 1); by default 0.9, or the rule's own. This option and the next
            two replace the rule's parameter of that name, or are passed to your function.
        centering: σ in [0, 1), for the target XZ = σμI. With a solver's rule, the least σ.
        separate_steps: let X and Z each take their own step, as most solvers do. With this or
            `centering`, no long step is longer than 1.
        gap_tol: 1e-10 on the example; otherwise 1e-7, relative to 1 + |objective|.
        max_iterations: 200,000 on the example; otherwise 2,000.
        digits: work with this many decimal digits. By default a run starts in float64 and, if
            that cannot resolve a slack, is repeated with more digits within a budget.
        events: as for `integrate`, with `run.t` as the time. Each is reported at the first
            iterate on or past its zero.
        progress: called after each step with the fraction of the way to `gap_tol`.
        like: another name for `rule`.

    Returns:
        A `MapRun`. It has the `outcome` with its `reason`, the number of `iterations`, the iterates
        as `points`, and the last of them as `limit`.

    Examples:
        >>> import flows
        >>> run = flows.iterate("hkm", (0.25, 4.04, -0.5), step_fraction=0.9)
        >>> run.outcome, round(float(run.gap[-1]), 3)
        ('jammed', 4.647)
    """
    method = Method(
        problem_kind(problem).direction(direction),
        either(rule, like),
        step_fraction,
        centering,
        separate_steps,
        gap_tol,
        max_iterations,
        digits,
    )
    return map_run(method, problem, start, events, progress)


# A map with all its arguments checked, and its repeats with more digits when float64 fails.

_LADDER = (60, 200, 600, 2000)
"""A step costs about the same up to 100 digits, and a jam needs digits in proportion to its
length. So each rung is some three times the last."""
_BUDGET = 45e6
"""A run may spend so many microseconds unasked. They are estimated, so that verdicts repeat."""


def at_digits(cost: float, digits: int) -> float:
    """Return a step's cost at 100 digits, scaled to another precision. Most of it is overhead."""
    return cost * (0.85 + (digits / 330) ** 1.5)


def escalate(
    attempt: Callable[[int, int], MapAttempt],
    best: MapAttempt,
    best_digits: int | None,
    limit: int,
    cost: float,
) -> tuple[MapAttempt, int | None]:
    """Repeat a run with more and more digits, while the budget can pay for getting further.

    `attempt` takes the digits and a limit on the iterations. The result comes with its digits.
    """
    budget = _BUDGET
    for digits in [rung for rung in _LADDER if rung > (best_digits or 0)]:
        price = at_digits(cost, digits)
        affordable = int(budget / price)
        worthwhile = 1.5 * (best.reach + 1) + 10  # clearly further than before
        if not best.lacks_digits or affordable < min(limit, worthwhile):
            break
        result = attempt(digits, min(limit, affordable))
        budget -= price * (result.reach + 1)

        ending = result.verdict.ending
        broke_off = ending.outcome is Outcome.UNDECIDED and not ending.is_by_request
        ran_out_of_budget = ending is Ending.MAX_ITERATIONS and affordable < limit
        if best.followed:  # a jam is known, and the repeat was to follow it further
            if result.followed and result.iterations == best.iterations:
                best = best._replace(verdict=result.verdict, followed=result.followed)
                continue
            if broke_off and result.iterations <= best.reach:
                if result.lacks_digits:
                    continue
                break  # the jam stands, as far as it was followed
        if ran_out_of_budget:
            return result._replace(verdict=Ending.DIGITS_BUDGET.verdict(digits=digits)), digits
        fell_short = broke_off and result.iterations < best.iterations
        is_no_help = (fell_short or ending is Ending.FLOAT64_ONLY) and not result.lacks_digits
        if is_no_help and not best.followed:
            details = {**best.verdict.details, "obstacle": result.verdict.cause}
            return best._replace(verdict=Ending.DIGITS_DO_NOT_HELP.verdict(**details)), best_digits
        best, best_digits = result, digits
    return best, best_digits


def horizon_of(method: Method) -> Horizon | None:
    """Return how far a jam must be followed on, if the rule or the direction is a user's."""
    kind = kind_of(method.direction)
    if not is_built_in(method.step_rule):
        # A one-sided method's steps do not shrink, so no safeguard can wait for very short ones.
        return OF_A_RULE if kind.moves == "both" else OF_A_RULE._replace(step=OF_A_DIRECTION.step)
    return None if kind.is_built_in else OF_A_DIRECTION


@dataclass(frozen=True)
class MapPlan:
    setup: Setup
    method: Method
    settings: Record
    watched: Watched

    @property
    def usual_digits(self) -> int | None:
        """The digits that the rule's solver works with, or None for float64."""
        return self.method.solver._digits if self.method.solver else None

    def stepper(self, has_run_in_float64: bool = False) -> Stepper:
        """Return a fresh way of taking the method's steps, for one run at one precision."""
        rule, long_step = self.method.step_rule, self.method.long_step
        take_step: TakeStep
        if long_step and self.setup.has_scalar_route:
            sigma = self.setup.centering
            take_step = ScalarLongStep(long_step.step_fraction, long_step.separate_steps, sigma)
        else:
            take_step = ByRule(rule, has_run_in_float64)
        fraction = long_step.step_fraction if long_step else 1.0
        return Stepper(
            take_step, fraction, horizon_of(self.method), self.setup.direction.has_gap_clock
        )

    def step_work(self, digits: int | None) -> float:
        """Return a rough count of the microseconds that one step takes."""
        if digits is None:
            return self.setup.float64_step_cost()
        return at_digits(self.setup.step_cost(), digits)

    def run(self, digits: int | None, progress: Progress | None, *, escalates: bool) -> MapRun:
        """Run the map.

        With `escalates`, a run that its digits cannot resolve is repeated with more.
        """
        setup = self.setup
        watched = self.watched
        limit = self.settings["max_iterations"]

        def attempt(digits: int | None, limit: int, is_repeat: bool = False) -> MapAttempt:
            system = setup.map(with_digits(digits))
            return take_steps(
                system, self.stepper(is_repeat), limit, watched, setup.reporter(progress)
            )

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
        at_end = watched.names_at_end(verdict, history)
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
            _rule=None if self.method.long_step else label_of(self.settings),
            _form=watched.form,
            _searched=result.searched,
        )


def plan_map(
    method: Method, problem: Problem | None, start: StartLike | None = None, events: Events = ()
) -> MapPlan:
    """Check a start and some events against a method and a problem. Nothing is run yet."""
    domain = problem_kind(problem)
    if method.solver and not kind_of(method.direction).has_target:
        raise InputError(NO_TARGET.format(method.direction.name))
    gap_tol = method.gap_tol_on(domain)
    setup = domain.setup(method.direction, start, method.own_centering, gap_tol, method.step_rule)
    watched = Watched(events, domain.form, setup.gap_tol)
    return MapPlan(setup, method, method.run_settings(domain), watched)


def map_run(
    method: Method,
    problem: Problem | None,
    start: StartLike | None,
    events: Events = (),
    progress: Progress | None = None,
) -> MapRun:
    """Run a method's map from one start, as `iterate` does."""
    plan = plan_map(method, problem, start, events)
    return plan.run(method.digits or plan.usual_digits, progress, escalates=method.digits is None)
