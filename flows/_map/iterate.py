"""`iterate`: the long-step map, in float64 and then in as many digits as it needs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows._core.errors import NoDirection, check_count, check_fraction
from flows._core.map_system import COLLAPSE, MapSystem, Reading, StepRule, collapsing
from flows._core.results import OPTIMAL, MapRun, Outcome, Verdict, boundary_of, undecided
from flows._directions.direction import DirectionLike
from flows._example.map import ExampleMap
from flows._map.jam_rule import JamWatch
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array
from flows._numbers.choice import with_digits
from flows._problems.posed import Progress, Setup
from flows._sdp.problem import Problem

MAX_DIGITS = 10_000
EXHAUSTED = "no verdict after {:,} iterations; raise max_iterations"
_LADDER = (60, 200, 600, 2000)
_BUDGET = 6e6
"""Arbitrary-precision multiplications that a run may spend unasked: some twenty seconds."""


class _Attempt(NamedTuple):
    system: MapSystem
    states: list[Any]
    rates: list[tuple[Any, ...]]  # 1/α_P, 1/α_D, and λ over the two steps taken
    verdict: Verdict
    wants_digits: bool = False


def check_digits(digits: int | None) -> int | None:
    return None if digits is None else check_count("digits", digits, 16, MAX_DIGITS)


def check_max_iterations(max_iterations: int | None, problem: Problem | None) -> int:
    if max_iterations is None:
        return 200_000 if problem is None else 2000
    return check_count("max_iterations", max_iterations)


def iterate(
    direction: DirectionLike,
    start: Any = None,
    *,
    problem: Problem | None = None,
    step_fraction: float = 0.9,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    digits: int | None = None,
    progress: Progress | None = None,
) -> MapRun:
    """Run the long-step map (16): go the fraction λ of the way to the boundary, again and again.

    Args:
        direction: a `Direction`, its name, or your own function.
        start: (x, y, u) on the example. With `problem`, a `Point` or (X, u); by default a point
            on the central path.
        problem: any SDP; by default the paper's 2×2 example.
        step_fraction: λ, in (0, 1).
        centering: σ in [0, 1), for the target XZ = σμI.
        separate_steps: let X and Z each take their own step, as most solvers do. With this or
            `centering`, no step is longer than 1.
        gap_tol: 1e-10 on the example; otherwise 1e-7, relative to 1 + |objective|.
        max_iterations: 200,000 on the example; otherwise 2,000.
        digits: work with this many decimal digits. By default a run starts in float64 and, if
            that cannot resolve a slack, is repeated with more digits within a budget.
        progress: called after each step with the fraction of the way to `gap_tol`.
    """
    fraction = check_fraction(step_fraction)
    digits = check_digits(digits)
    limit = check_max_iterations(max_iterations, problem)
    setup = Setup.of(direction, start, problem, centering, gap_tol)
    rule = StepRule(fraction, bool(separate_steps), bool(separate_steps or setup.centering))

    def attempt(digits: int | None, limit: int) -> _Attempt:
        system = _system(setup, with_digits(digits))
        return _run(system, setup.start, rule, limit, setup.reporter(progress))

    with setup.running():
        result = attempt(digits, limit)
        if digits is None and result.wants_digits:
            result, digits = _escalate(attempt, result, limit, _step_cost(setup))
        history, points = result.system.record(result.states)
        setup.restore_start(history, points)

    verdict = result.verdict
    if result.wants_digits:
        name, more = ("float64", 60) if digits is None else (f"{digits} digits", 3 * digits)
        verdict = undecided(
            f"{name} cannot resolve iteration {len(result.states) - 1}: {verdict.reason}; "
            f"raise digits (try {min(more, MAX_DIGITS)})"
        )
    settings = {"step_fraction": fraction, "separate_steps": rule.separate, "max_iterations": limit}
    return MapRun(
        direction=setup.direction.name,
        **verdict._asdict(),
        points=points,
        history=_with_steps(history, result.rates, fraction),
        settings=setup.settings() | settings,
        digits=digits,
    )


def _system(setup: Setup, xp: Arithmetic) -> MapSystem:
    if setup.problem is None:
        return ExampleMap(setup.direction, setup.centering, setup.gap_tol, xp)
    from flows._sdp.map import ProblemMap

    return ProblemMap(setup.problem, setup.direction, setup.centering, setup.gap_tol, xp)


def _run(
    system: MapSystem,
    start: Any,
    rule: StepRule,
    limit: int,
    report: Callable[[float], None] | None,
) -> _Attempt:
    xp = system.xp
    states, rates = [system.initial(start)], list[tuple[Any, ...]]()
    try:
        reading = system.read(states[0])
        watch = JamWatch(system, reading)
        while not reading.optimal:
            if len(rates) == limit:
                return _Attempt(system, states, rates, undecided(EXHAUSTED.format(limit)))
            move = system.move(states[-1])
            if not move.resolved:
                raise Unresolved(system.unresolved)
            step = rule.rates(move, xp)
            if not step[0]:
                raise NoDirection("the direction never meets the boundary, so (16) has no step")
            state, motion = system.advance(states[-1], move, rule.fraction, *step)
            reading = system.read(state)
            states.append(state)
            rates.append((move.primal_rate, move.dual_rate, *step))
            if report:
                report(reading.gap)
            if not reading.optimal and (readings := watch.sees_jam(reading, motion)):
                return _Attempt(system, states, rates, _jam(system, *readings))
    except NoDirection as error:
        return _Attempt(system, states, rates, undecided(f"at iteration {len(rates)}, {error}"))
    except Unresolved as error:
        return _Attempt(system, states, rates, undecided(str(error)), True)
    except ArithmeticError:
        return _Attempt(system, states, rates, undecided(system.unresolved), True)
    return _Attempt(system, states, rates, OPTIMAL)


def _jam(system: MapSystem, before: Reading, after: Reading) -> Verdict:
    drops = np.subtract([*before.primal, *before.dual], [*after.primal, *after.dual])
    faces = tuple(dict.fromkeys(itertools.compress(system.faces, drops > COLLAPSE)))
    return Verdict(Outcome.JAMMED, None, boundary_of(*collapsing(before, after, system.xp)), faces)


def _step_cost(setup: Setup) -> float:
    """About how many multiplications one step takes."""
    if setup.problem is None:
        return 150 if setup.direction._operator is None or setup.direction._formula else 1000
    problem = setup.problem
    cubes = sum(size**3 if size > 0 else -size for size in problem.blocks)
    return 500 + (2 * problem.m + 50) * cubes + problem.m**3


def _escalate(
    attempt: Callable[[int, int], _Attempt], best: _Attempt, limit: int, cost: float
) -> tuple[_Attempt, int | None]:
    """Repeat a run with more and more digits, while the budget can pay for getting further."""
    budget, used = _BUDGET, None
    for digits in _LADDER:
        price = cost * (1 + (digits / 400) ** 1.6)
        affordable = int(budget / price)
        if affordable < min(limit, 1.5 * len(best.states) + 10):
            break
        result = attempt(digits, min(limit, affordable))
        budget -= price * len(result.states)
        if result.verdict.outcome is Outcome.UNDECIDED and not result.wants_digits:
            if len(result.rates) == affordable < limit:
                reason = f"the budget for extra digits ran out; ask for them (digits={digits})"
                return result._replace(verdict=undecided(reason)), digits
            if len(result.states) < len(best.states):
                reason = (
                    f"float64 cannot resolve iteration {len(best.rates)}: {best.verdict.reason}"
                )
                obstacle = str(result.verdict.reason).partition(", ")[2]
                return best._replace(
                    verdict=undecided(f"{reason}; more digits do not help, since {obstacle}"),
                    wants_digits=False,
                ), used
        best, used = result, digits
        if not result.wants_digits:
            break
    return best, used


def _with_steps(
    history: dict[str, Array], rates: list[tuple[Any, ...]], fraction: float
) -> dict[str, Array]:
    """`history` with the step taken from each iterate. The last iterate has none."""
    with np.errstate(all="ignore"):
        lengths = 1 / np.array([*rates, (math.nan,) * 4], dtype=float).T
        # The gap shrinks by 1 − α in a step and by e^(−t) along the flow.
        shorter = np.minimum(fraction * lengths[2:, :-1].min(axis=0), 1)
        t = np.concatenate([[0], np.cumsum(-np.log1p(-shorter))])
    binding = [("primal" if primal >= dual else "dual") for primal, dual, _, _ in rates]
    steps = {
        "alpha_primal": abs(lengths[0]),
        "alpha_dual": abs(lengths[1]),
        "primal_step": fraction * lengths[2],
        "dual_step": fraction * lengths[3],
        "binding": np.array([*binding, ""]),
    }
    return {"iteration": np.arange(len(t)), "t": t} | history | steps
