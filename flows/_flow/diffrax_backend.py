"""Steps from Diffrax's solvers: Dopri8, Tsit5 and Kvaerno5.

The solvers are driven one step at a time. `diffeqsolve` sees an event only as a change of sign
between steps, so it misses grazing contact, and of two events in a step it takes the first listed.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from flows._core.flow_system import Backend, Compilation, FlowSystem, SolverFailed, SolverStep
from flows._core.records import Record
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Truth
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import diffrax, jax, jnp
from flows._numbers.tracing.tracers import keyed_cache
from flows._numbers.zeros import NODES, TO_SERIES

_STEPS_BETWEEN_CHECKS = 4
"""Comparing a user's trace with the function costs about half as much as a step."""
_STAGES = {"Dopri8": 14, "Tsit5": 7, "Kvaerno5": 7}
_FIRST_STEP = 1e-2
_SHORTEST, _LONGEST = 1e-200, 1e200
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 10.0
"""The factors of the textbook step-size controller (Hairer, Nørsett and Wanner, section II.4)."""
_NEWTON_TOLERANCE = 0.1
NEWTON_ATOL = 1e-2
"""The absolute tolerance of an implicit stage, in units of rtol."""


@functools.cache
def _chord() -> type:
    import optimistix

    class Chord(diffrax.VeryChord):
        """Stops at a small correction. Diffrax's test of the rate takes rounding for divergence."""

        def terminate(
            self, fn: object, y: object, args: object, options: object, state: Any, tags: object
        ) -> tuple[Truth, object]:
            return (state.step > 0) & (
                state.diffsize < _NEWTON_TOLERANCE
            ), optimistix.RESULTS.successful

    return Chord


def take_step(
    name: str,
    velocity: Callable[[Array], Number],
    state: Number,
    h: Number,
    rtol: Number,
    atol: Number,
) -> tuple[Number, Number]:
    """Take a step of length h, and return the new state and its error, or NaN if it failed."""
    options = {}
    if name == "Kvaerno5":
        # The unknown is a velocity, so its tolerance is the state's over h.
        options["root_finder"] = _chord()(rtol=rtol, atol=atol / h, norm=lambda v: jnp.max(abs(v)))
    solver = getattr(diffrax, name)(**options)
    term = diffrax.ODETerm(lambda t, y, args: velocity(y))
    zero = jnp.zeros_like(h)
    memory = solver.init(term, zero, h, state, None)
    moved, error, _, _, result = solver.step(term, zero, h, state, None, memory, False)
    return moved, jnp.where(result == diffrax.RESULTS.successful, error, jnp.nan)


def order_of(name: str) -> int:
    return 8 if name == "Dopri8" else 5


def step_factor(error: Number, order: int, xp: Arithmetic) -> Number:
    """Return the next step over this one: 0.85·error^(−1/order), within bounds.

    NaN shrinks the step.
    """
    error = error + 1e-20  # an error of 0 has no logarithm
    root = xp.sqrt(xp.sqrt(xp.sqrt(error))) if order == 8 else xp.exp(xp.log(error) / order)
    factor = _SAFETY / root
    at_least = xp.where(factor > _LEAST_FACTOR, factor, _LEAST_FACTOR)
    return xp.where(factor > _MOST_FACTOR, _MOST_FACTOR, at_least)


@keyed_cache
def _compiled(velocity: Callable[..., Array], name: str) -> Callable[..., tuple[Array, Array]]:
    def steps(
        state: Array, lengths: Array, parameters: object, rtol: float, atol: float
    ) -> tuple[Array, Array]:
        return jax.vmap(
            lambda h: take_step(name, lambda y: velocity(y, parameters), state, h, rtol, atol)
        )(lengths)

    return jax.jit(steps)


def _checked_steps(
    system: FlowSystem, name: str, start: float, state: Array, stats: Record
) -> Iterator[SolverStep]:
    return _steps(system, system.traced(), name, start, state, stats)


def _steps(
    system: FlowSystem, form: Compilation, name: str, start: float, state: Array, stats: Record
) -> Iterator[SolverStep]:
    """Dense output interpolates shorter steps of the same solver, so it has the solver's order."""
    steps = _compiled((form.key, name), form.velocity, name)
    fractions = (NODES[1:] + 1) / 2
    h = _FIRST_STEP
    accepted = 0
    form.confirm(state)
    while True:
        h = (start + min(h, system.longest_step)) - start  # as the parameter can hold it
        if not _SHORTEST < h < _LONGEST:
            # Compiled code cannot tell the system where it met a NaN. A call just ahead does.
            system.velocity(state + 1e-9 * (1 + start) * system.velocity(state))
            raise SolverFailed("its step size is below the spacing of numbers")
        with jax.enable_x64(True):
            tolerances = system.rtol, system.rtol * NEWTON_ATOL
            result = steps(state, h * fractions, form.parameters, *tolerances)
            states, errors = map(np.asarray, result)
        stats["evaluations"] += _STAGES[name] * len(fractions)
        scale = system.atol + system.rtol * np.maximum(abs(state), abs(states[-1]))
        error = np.max(abs(errors) / scale)
        if error <= 1:
            accepted += 1
            if accepted % _STEPS_BETWEEN_CHECKS == 1:
                form.confirm(states[-1])
            series = TO_SERIES @ np.vstack([0 * state, states - state])
            dense = functools.partial(_interpolate, state, series, start, h)
            yield SolverStep(start, start + h, state, states[-1], dense)
            start += h
            state = states[-1]
        h *= float(step_factor(error, order_of(name), NUMPY))


def _interpolate(state: Array, series: Array, start: float, h: float, places: Number) -> Array:
    on_unit_interval = 2 * (np.asarray(places) - start) / h - 1
    return (chebyshev.chebval(on_unit_interval, series).T + state).T


DIFFRAX = Backend("diffrax", ("Dopri8", "Tsit5", "Kvaerno5"), "Kvaerno5", _checked_steps)
