"""One Runge–Kutta step for every lane: the new state, its velocity and the error estimate."""

import copy
import functools
import operator
from collections.abc import Sequence

from flows._example.charts import Chart, State
from flows._flow.diffrax_backend import NEWTON_ATOL, take_step
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import jax, jnp

# The coefficients of Prince and Dormand's Runge–Kutta pair of orders 8 and 7.
#
# P. J. Prince and J. R. Dormand, High order embedded Runge–Kutta formulae, J. Comput. Appl. Math. 7
# (1981). Diffrax has them too, but importing it takes longer than ten thousand starts do.

# fmt: off
STAGES: tuple[tuple[float, ...], ...] = (
    (0.05555555555555555,),
    (0.020833333333333332, 0.0625,),
    (0.03125, 0, 0.09375,),
    (0.3125, 0, -1.171875, 1.171875,),
    (0.0375, 0, 0, 0.1875, 0.15,),
    (0.04791013711111111, 0, 0, 0.11224871277777777, -0.02550567377777778, 0.012846823888888888,),
    (0.01691798978729228, 0, 0, 0.3878482784860432, 0.03597736985150033, 0.19697021421566607,
     -0.17271385234050185,),
    (0.0690957533591923, 0, 0, -0.6342479767288541, -0.16119757522460407, 0.13865030945882525,
     0.9409286140357562, 0.21163632648194397,),
    (0.1835569968390454, 0, 0, -2.4687680843155926, -0.29128688781630047, -0.026473020233117376,
     2.8478387641928005, 0.2813873314698498, 0.12374489986331466,),
    (-1.2154248173958881, 0, 0, 16.672608665945774, 0.915741828416818, -6.056605804357471,
     -16.00357359415618, 14.849303086297663, -13.371575735289849, 5.134182648179638,),
    (0.25886091643826425, 0, 0, -4.774485785489205, -0.4350930137770325, -3.0494833320722416,
     5.5779200399360995, 6.15583158986104, -5.062104586736939, 2.193926173180679,
     0.13462799865933495,),
    (0.8224275996265075, 0, 0, -11.658673257277664, -0.7576221166909362, 0.7139735881595816,
     12.075774986890057, -2.127659113920403, 1.9901662070489554, -0.23428647154404028,
     0.17589857770794226, 0,),
    (0.041747491141530244, 0, 0, 0, 0, -0.05545232861123931, 0.2393128072011801, 0.703510669403443,
     -0.7597596138144609, 0.6605630309222863, 0.15818748251012332, -0.2381095387528628, 0.25,),
)
"""The last row gives the new state."""
ERROR: tuple[float, ...] = (
    0.012194277465176744, 0, 0, 0, 0, 0.7731539478765578, -0.07192809284993823,
    -1.763834521196444, 1.787182038027448, -0.7829855527544889, 0.07877188662899604,
    -0.28255398319730723, 0.25, 0,
)
# fmt: on


def _dopri8(
    chart: Chart, state: State, velocity: State, h: Number, count: Number, rtol: Number
) -> tuple[State, State, State]:
    """Take a step with kᵢ = f(y + hΣⱼaᵢⱼkⱼ) unrolled, which is far quicker than Diffrax's loop."""
    stages = [velocity]

    def combined(weights: Sequence[float]) -> State:
        terms = [[w * k for k in stage] for w, stage in zip(weights, stages, strict=True) if w]
        columns = zip(*terms, strict=True)
        return tuple(h * functools.reduce(operator.add, column) for column in columns)

    for weights in STAGES:
        moved = map(operator.add, state, combined(weights))
        new_state = tuple(chart.xp.once(part, count) for part in moved)
        stages.append(chart.velocity(new_state, chart.slacks(new_state)))
    return new_state, stages[-1], combined(ERROR)  # the last stage is at the new state


def _kvaerno5(
    chart: Chart, state: State, velocity: State, h: Number, count: Number, rtol: Number
) -> tuple[State, State, State]:
    """Take Diffrax's implicit step in every lane."""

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
