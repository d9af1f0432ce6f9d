"""One Runge–Kutta step for every lane: the new state, its velocity and the error estimate."""

import copy
import functools
import operator
from collections.abc import Sequence

from flows._ensemble import dopri8
from flows._example.charts import Chart, State
from flows._flow.diffrax_backend import NEWTON_ATOL, take_step
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import jax, jnp


def _dopri8(
    chart: Chart, state: State, velocity: State, h: Number, count: Number, rtol: Number
) -> tuple[State, State, State]:
    """kᵢ = f(y + hΣⱼaᵢⱼkⱼ), unrolled. Diffrax's loop over the stages is several times slower."""
    stages = [velocity]

    def combined(weights: Sequence[float]) -> State:
        terms = [[w * k for k in stage] for w, stage in zip(weights, stages, strict=True) if w]
        columns = zip(*terms, strict=True)
        return tuple(h * functools.reduce(operator.add, column) for column in columns)

    for weights in dopri8.STAGES:
        moved = map(operator.add, state, combined(weights))
        new_state = tuple(chart.xp.once(part, count) for part in moved)
        stages.append(chart.velocity(new_state, chart.slacks(new_state)))
    return new_state, stages[-1], combined(dopri8.ERROR)  # the last stage is at the new state


def _kvaerno5(
    chart: Chart, state: State, velocity: State, h: Number, count: Number, rtol: Number
) -> tuple[State, State, State]:
    """Diffrax's implicit step, mapped over the lanes."""

    def in_one_lane(state: Array, h: Number, d: Number) -> tuple[Number, Number]:
        own = copy.copy(chart)
        own.d = d

        def own_velocity(y: Array) -> Number:
            return jnp.stack(own.velocity(tuple(y), own.slacks(tuple(y))))

        return take_step("Kvaerno5", own_velocity, state, h, rtol, rtol * NEWTON_ATOL)

    states, errors = jax.vmap(in_one_lane, (1, 0, 0), 1)(jnp.stack(state), h, chart.d)
    new_state = tuple(states)
    return new_state, chart.velocity(new_state, chart.slacks(new_state)), tuple(errors)


METHODS = {"Dopri8": _dopri8, "Kvaerno5": _kvaerno5}
