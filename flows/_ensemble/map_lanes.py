"""The long-step map on the example as a loop over lanes: the step and jam rule of `iterate`."""

from typing import NamedTuple

from flows._core.map_system import Measurement
from flows._directions.batched import Batched
from flows._ensemble import ends
from flows._ensemble.lanes import HARD, RUNNING, Lane, Program
from flows._example.map import State, slacks_of, state_of
from flows._example.slack_point import primal_entries
from flows._map.jam_rule import ShrinkingSteps, collapsing
from flows._map.long_step import LongStep
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number


class Settings(NamedTuple):
    fraction: Number
    centering: Number | None
    gap_tol: Number
    max_iterations: Number


def program(direction: Batched, separate: bool, xp: Arithmetic) -> Program:
    def begin(start: Lane, settings: Settings) -> Lane:
        x, y, u = start
        state = state_of(x, y, u, xp)
        small = ShrinkingSteps.before(
            direction.example_map(None, settings.gap_tol, xp).measure(state)
        )
        return (
            RUNNING,
            0.0,
            1.0,
            *state,
            small.length,
            small.first_motion,
            *small.lowest,
            *small.lowest,
        )

    def advance(lane: Lane, settings: Settings) -> Lane:
        status, count, motion = lane[:3]
        state, small = State(*lane[3:6]), ShrinkingSteps(lane[6], lane[7], lane[8:11])
        system = direction.example_map(settings.centering, settings.gap_tol, xp)
        rule = LongStep(settings.fraction, separate, separate or settings.centering is not None)

        measured = system.measure(state)
        small = small.extended(measured, motion, xp)
        primal, dual = collapsing(Measurement(0, False, lane[11:12], lane[12:14]), measured, xp)
        move = system.move(state)
        rates = rule.rates(move, xp)
        moved, next_motion = system.advance(state, move, rule.fraction, *rates)

        verdict = xp.where(move.resolved & (rates[0] > 0), RUNNING, HARD)
        verdict = xp.where(count >= settings.max_iterations, float(ends.UNDECIDED), verdict)
        jammed = small.is_jam(motion, system.tolerance) & (primal | dual)
        verdict = xp.where(jammed, primal * float(ends.PRIMAL) + dual * float(ends.DUAL), verdict)
        if not system.scale_free:  # two collapsing slacks need the single run's further tests
            verdict = xp.where(verdict == ends.BOTH, HARD, verdict)
        verdict = xp.where(measured.optimal, float(ends.OPTIMAL), verdict)
        status = xp.where(status == RUNNING, verdict, status)
        running = status == RUNNING
        kept = (xp.where(running, new, old) for new, old in zip(moved, state, strict=True))
        memory = small.length, small.first_motion, *small.lowest, *measured.primal, *measured.dual
        return status, count + running, next_motion, *kept, *memory

    def end(lane: Lane, settings: Settings) -> Lane:
        slacks = slacks_of(State(*lane[3:6]), xp)
        return lane[0], *primal_entries(slacks, xp), slacks.u, slacks.gap, lane[1]

    return Program(
        begin,
        advance,
        end,
        rounds=lambda passes: 10 * (1 + passes // 4),
        plain=direction.runs_on_numpy,
        fused=direction.runs_on_numpy,
    )
