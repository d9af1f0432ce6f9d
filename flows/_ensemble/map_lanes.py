"""The long-step map on the example as a compiled loop: the same step and jam rule as `iterate`."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp

from flows._core.map_system import Lull, Reading, StepRule, collapsing
from flows._directions.direction import Direction
from flows._ensemble import ends
from flows._ensemble.lanes import HARD, RUNNING, Lane, Pool
from flows._example.map import ExampleMap, State, site_of, state_of
from flows._example.site import primal_entries
from flows._numbers.arrays import Number
from flows._numbers.traced import traced


class Settings(NamedTuple):
    fraction: Number
    centering: Number | None
    gap_tol: Number
    max_iterations: Number


@functools.lru_cache(maxsize=64)
def pool(direction: Direction, fingerprint: str, separate: bool) -> Pool:
    xp = traced()

    def begin(x: Number, y: Number, u: Number, settings: Settings) -> Lane:
        state = state_of(x, y, u, xp)
        lull = Lull.before(ExampleMap(direction, None, settings.gap_tol, xp).read(state))
        return RUNNING, 0.0, 1.0, *state, lull.length, lull.first_motion, *lull.lowest, *lull.lowest

    def advance(lane: Lane, settings: Settings) -> Lane:
        status, count, motion = lane[:3]
        state, lull = State(*lane[3:6]), Lull(lane[6], lane[7], lane[8:11])
        system = ExampleMap(direction, settings.centering, settings.gap_tol, xp)
        rule = StepRule(settings.fraction, separate, separate or settings.centering is not None)

        reading = system.read(state)
        lull = lull.extended(reading, motion, xp)
        primal, dual = collapsing(Reading(None, None, lane[11:12], lane[12:14]), reading, xp)
        move = system.move(state)
        rates = rule.rates(move, xp)
        moved, next_motion = system.advance(state, move, rule.fraction, *rates)

        stuck = ~move.resolved | ~(rates[0] > 0)
        verdict = jnp.where(stuck, HARD, RUNNING)
        verdict = jnp.where(count >= settings.max_iterations, float(ends.UNDECIDED), verdict)
        jammed = lull.is_jam(motion, system.tolerance) & (primal | dual)
        verdict = jnp.where(jammed, primal * float(ends.PRIMAL) + dual * float(ends.DUAL), verdict)
        if not system.scale_free:  # two collapsing slacks need the single run's further tests
            verdict = jnp.where(verdict == ends.BOTH, HARD, verdict)
        verdict = jnp.where(reading.optimal, float(ends.OPTIMAL), verdict)
        status = jnp.where(status == RUNNING, verdict, status)
        running = status == RUNNING
        kept = (jnp.where(running, new, old) for new, old in zip(moved, state, strict=True))
        memory: tuple[Any, ...] = (
            lull.length,
            lull.first_motion,
            *lull.lowest,
            *reading.primal,
            *reading.dual,
        )
        return status, count + running, next_motion, *kept, *memory

    def end(lane: Lane, settings: Settings) -> Lane:
        site = site_of(State(*lane[3:6]), xp)
        return lane[0], *primal_entries(site, xp), site.u, site.gap, lane[1]

    return Pool(begin, advance, end, rounds=10, fused=direction._formula is not None)
