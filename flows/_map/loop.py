"""The map's loop, at one precision."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import OPTIMAL, Ending, Verdict
from flows._core.errors import FloatOnly, NoDirection, SeemsInfeasible, float_only
from flows._core.event import Event
from flows._core.map_system import M, MapSystem, S
from flows._core.records import History
from flows._core.watched import SearchedEvent
from flows._map.clock import flow_time
from flows._map.jam_rule import JamRule
from flows._map.step_rule import StepRule
from flows._map.watch import MapWatch
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import Number
from flows._numbers.noise import is_noisy

MAX_DIGITS = 10_000


class Attempt(NamedTuple):
    verdict: Verdict
    iterations: int
    record: Callable[[], tuple[History, object]]
    """Gives the history and the points, which only the last attempt needs."""
    found: list[tuple[int, str]]
    """The iteration and the name of each event."""
    searched: tuple[SearchedEvent, ...]


def run_map(
    system: MapSystem[S, M],
    rule: StepRule,
    limit: int,
    events: Sequence[Event],
    report: Callable[[float], None] | None,
) -> Attempt:
    state, steps = system.initial(), list[tuple[Number, ...]]()
    rows, watch, times = [system.kept(state)], MapWatch(events, system), [0.0]

    def record() -> tuple[History, object]:
        history, points = system.record(rows[: len(steps) + 1])
        return _with_steps(history, steps, times[: len(steps) + 1], rule.fraction), points

    def ended(verdict: Verdict) -> Attempt:
        found = sorted((hit for hit in watch.found if hit[0] <= len(steps)), key=lambda hit: hit[0])
        searched = tuple(signs.searched([event for _, event in found]) for signs in watch.signs)
        named = [(iteration, event.name) for iteration, event in found]
        return Attempt(verdict, len(steps), record, named, searched)

    try:
        measured = system.measure(state)
        jam_rule = JamRule(system, measured)
        watch.visit(0, 0.0, state, measured)
        while not measured.optimal:
            if len(steps) == limit:
                return ended(Ending.MAX_ITERATIONS.verdict(count=limit))
            if len(steps).bit_count() <= 1:
                _check_delivered_digits(system, state)
            step = rule.step(system, state)
            state, measured = step.state, system.measure(step.state)
            rows.append(system.kept(state))
            steps.append((*step.rates, *step.taken))
            shorter = float(rule.fraction / max(step.taken))
            times.append(times[-1] + flow_time(shorter, step.centering, float(rule.fraction)))
            if report:
                report(float(measured.gap))
            if events:
                stop = watch.visit(len(steps), times[-1], state, measured)
                if stop and not (measured.optimal and stop[0]):
                    del steps[stop[0] :]
                    return ended(stop[1])
            if not measured.optimal and (jam := jam_rule.sees_jam(measured, step.motion)):
                if not measured.certain:
                    raise Unresolved(system.unresolved)
                return ended(jam_rule.verdict(*jam))
    except Unresolved as error:
        return ended(_verdict_of(error, len(steps), system.xp.digits))
    except ArithmeticError:
        return ended(_verdict_of(Unresolved(system.unresolved), len(steps), system.xp.digits))
    return ended(OPTIMAL)


def _verdict_of(error: Unresolved, iteration: int, digits: int | None) -> Verdict:
    when = f"at iteration {iteration}, "
    if isinstance(error, FloatOnly):
        return Ending.FLOAT64_ONLY.verdict(cause=str(error))
    if isinstance(error, SeemsInfeasible):
        return Ending.SEEMS_INFEASIBLE.verdict(when=when, side=error.side, bound=error.bound)
    if isinstance(error, NoDirection):
        return Ending.NO_DIRECTION.verdict(when=when, cause=str(error))
    return Ending.MAP_NEEDS_DIGITS.verdict(
        arithmetic="float64" if digits is None else f"{digits} digits",
        iteration=iteration,
        cause=str(error),
        more=60 if digits is None else min(3 * digits, MAX_DIGITS),
    )


def _check_delivered_digits(system: MapSystem[S, M], state: S) -> None:
    """A user's function may return long numbers that it computed with short ones."""
    if system.is_built_in or system.xp.digits is None:
        return
    move = system.move(state)
    rate = system.xp.maximum(move.primal_rate, move.dual_rate)

    def along(fraction: Number) -> tuple[Number, ...]:
        near = system.advance(state, move, fraction, rate, rate)[0]
        other = system.move(near)
        motion = system.advance(near, other, fraction * 0 + 0.5, 2 * rate, 2 * rate)[1]
        return other.primal_rate / rate, other.dual_rate / rate, motion

    if move.resolved and rate and is_noisy(along, system.xp, system.rounding(state)):
        raise FloatOnly(float_only(system.name))


def _with_steps(
    history: History, rates: list[tuple[Number, ...]], times: list[float], fraction: Number
) -> History:
    """`history` with the step taken from each iterate. The last iterate has none."""
    with np.errstate(all="ignore"):
        lengths = 1 / np.array([*rates, (math.nan,) * 4], dtype=float).T
    binding = [("primal" if primal >= dual else "dual") for primal, dual, _, _ in rates]
    steps = {
        "alpha_primal": abs(lengths[0]),
        "alpha_dual": abs(lengths[1]),
        "primal_step": fraction * lengths[2],
        "dual_step": fraction * lengths[3],
        "binding": np.array([*binding, ""]),
    }
    return {"iteration": np.arange(len(times)), "t": np.array(times)} | history | steps
