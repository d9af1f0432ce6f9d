"""Steps from Diffrax's solvers: Dopri8, Tsit5 and Kvaerno5.

The solvers are driven one step at a time. `diffeqsolve` sees an event only as a change of sign
between steps, so it misses grazing contact, and of two events in a step it takes the first listed.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from numpy.polynomial import chebyshev

from flows._core.flow_system import Piece, SolverFailed
from flows._directions.direction import Direction
from flows._example.charts import chart_for
from flows._example.flow import ExampleFlow
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number
from flows._numbers.floats import NUMPY
from flows._numbers.traced import traced
from flows._numbers.zeros import NODES, TO_SERIES


def can_trace(direction: Direction) -> bool:
    if direction._formula is not None:
        return True
    if direction._field is None:
        return False
    try:
        with jax.enable_x64(True):
            jax.eval_shape(direction.field, jnp.ones(3))
    except (TypeError, ValueError, AttributeError):  # JAX's tracer errors are TypeErrors
        return False
    return True


class _Chord(diffrax.VeryChord):
    """Stops at a small correction. Diffrax's test of the rate takes rounding for divergence."""

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        return (state.step > 0) & (state.diffsize < 0.1), optimistix.RESULTS.successful


def take_step(
    name: str,
    velocity: Callable[[Array], Number],
    state: Number,
    h: Number,
    rtol: Number,
    atol: Number,
) -> tuple[Number, Number]:
    """One step of length h: the new state and its error estimate, which is NaN if it failed."""
    options = {}
    if name == "Kvaerno5":
        # The unknown is a velocity, so its tolerance is the state's over h.
        options["root_finder"] = _Chord(rtol=rtol, atol=atol / h, norm=optimistix.max_norm)
    solver = getattr(diffrax, name)(**options)
    term = diffrax.ODETerm(lambda t, y, args: velocity(y))
    zero = jnp.zeros_like(h)
    memory = solver.init(term, zero, h, state, None)
    moved, error, _, _, result = solver.step(term, zero, h, state, None, memory, False)
    return moved, jnp.where(result == diffrax.RESULTS.successful, error, jnp.nan)


def order_of(name: str) -> int:
    return 8 if name == "Dopri8" else 5


def step_factor(error: Number, order: int, xp: Arithmetic) -> Number:
    """The usual step-size rule. An error that is NaN shrinks the step."""
    factor = 0.85 * xp.exp(-xp.log(error + 1e-20) / order)
    return xp.where(factor > 10, 10.0, xp.where(factor > 0.2, factor, 0.2))


@functools.lru_cache(maxsize=64)
def _compiled(direction: Direction, fingerprint: str, name: str) -> Callable[..., Any]:
    @jax.jit
    def steps(
        state: Number, lengths: Number, d: Number, sigma: Number, rtol: Number, atol: Number
    ) -> Any:
        chart = chart_for(direction, d, sigma, traced())

        def velocity(y: Number) -> Number:
            return jnp.stack(chart.velocity_with_tau(tuple(y)))

        return jax.vmap(lambda h: take_step(name, velocity, state, h, rtol, atol))(lengths)

    return steps


def pieces(
    system: ExampleFlow, name: str, start: float, state: Array, stats: dict[str, Any]
) -> Iterator[Piece]:
    """Dense output interpolates shorter steps of the same solver, so it has the solver's order."""
    chart = system.chart
    steps = _compiled(chart.direction, chart.direction._fingerprint(), name)
    stages = {"Dopri8": 14, "Tsit5": 7, "Kvaerno5": 7}[name]
    fractions, h = (NODES[1:] + 1) / 2, 1e-2
    while True:
        h = (start + min(h, system.longest_step)) - start
        if not 1e-200 < h < 1e200:
            raise SolverFailed("its step size is below the spacing of numbers")
        with jax.enable_x64(True):
            result = steps(
                state, h * fractions, chart.d, chart.centering, system.rtol, system.rtol * 1e-2
            )
            states, errors = map(np.asarray, result)
        stats["evaluations"] += stages * len(fractions)
        scale = system.atol + system.rtol * np.maximum(abs(state), abs(states[-1]))
        error = np.max(abs(errors) / scale)
        if error <= 1:
            series = TO_SERIES @ np.vstack([0 * state, states - state])
            dense = functools.partial(_interpolate, state, series, start, h)
            yield Piece(start, start + h, state, states[-1], dense)
            start, state = start + h, states[-1]
        h *= float(step_factor(error, order_of(name), NUMPY))


def _interpolate(state: Array, series: Array, start: float, h: float, places: Any) -> Array:
    return (chebyshev.chebval(2 * (np.asarray(places) - start) / h - 1, series).T + state).T
