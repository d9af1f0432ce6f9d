"""Finite-time Lyapunov spectra, from the singular values of the variational equation's solution.

On the example, lengths are those of (x, y, u). But near the boundary the Jacobian
in these coordinates is huge and cancels, so each stretch of a run is linearised in
(y − x, log(xy − 1), artanh u) where the run stays inside. The stretches are combined with as many
digits as the smallest slack needs.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import flows
from analysis._stability.frames import check_dimensions, problem_stretches
from flows import Direction, FlowRun, InputError, MapRun, Problem
from flows._internal import (
    NUMPY,
    Array,
    BuiltIn,
    DirectionLike,
    LongStep,
    Precise,
    StartLike,
    State,
    Unresolved,
    can_touch,
    kind_of,
    precise,
    primal_entries,
    problem_kind,
    scipy,
    slacks_of,
    state_of,
    users_errors,
)

_STRETCH = 0.5


class Spectrum(NamedTuple):
    """Exponents per unit of t for a flow, and per iteration for a map, largest first."""

    exponents: Array
    """Over the whole run. They differ from their limits by a constant over its length."""
    late: Array
    """Over its last quarter, where the start is forgotten: the best estimate of the limits."""
    times: Array
    growth: Array
    """The logarithms of the singular values, at each of `times`."""
    run: FlowRun | MapRun


@users_errors()
def lyapunov_spectrum(
    direction: DirectionLike,
    start: StartLike | None = None,
    *,
    problem: Problem | None = None,
    step_fraction: float | None = None,
    gap_tol: float | None = None,
) -> Spectrum:
    """The spectrum of the flow, or with `step_fraction` of the map, up to the end of the run.

    On a `problem` there is an exponent for each dimension of the feasible (X, u), and the
    measurement ends where an eigenvalue of X or Z is 1e-9 of the largest.
    """
    chosen = problem_kind(problem).direction(direction)
    if problem is not None:
        check_dimensions(problem)
    run: FlowRun | MapRun
    if step_fraction is None:
        run = flows.integrate(chosen, start, problem=problem, gap_tol=gap_tol)
    else:
        run = flows.iterate(
            chosen, start, problem=problem, step_fraction=step_fraction, gap_tol=gap_tol
        )
    if len(run.gap) < 2 or (run.outcome == "undecided" and run.t[-1] > 1e3):
        raise InputError(
            "the run has no stretch to measure: it ends "
            f"{run.outcome} ({run.reason or 'at its start'})"
        )
    logs = run.log_slacks
    xp = precise(80 + 20 * math.ceil(-logs[np.isfinite(logs)].min(initial=0) / 20))
    if problem is not None:
        times, stretches = problem_stretches(chosen, problem, run, xp)
    elif isinstance(run, MapRun):
        times, stretches = np.arange(run.iterations + 1.0), _map_stretches(chosen, run, xp)
    else:
        times = np.linspace(0, run.time, 4 * math.ceil(min(run.time / _STRETCH, 2000) / 4) + 1)
        stretches = _flow_stretches(chosen, run, times, xp)
    size = len(xp.context.matrix(stretches[0]))
    product, growth = xp.context.eye(size), [np.zeros(size)]
    for stretch in stretches:
        product = stretch * product
        singular_values = xp.context.svd_r(product, compute_uv=False)
        growth.append(np.array([xp.log(value) for value in singular_values], dtype=float))
    whole, late = (
        np.sort((growth[-1] - growth[i]) / (times[-1] - times[i]))[::-1]
        for i in (0, 3 * (len(times) - 1) // 4)
    )
    return Spectrum(whole, late, times, np.array(growth), run)


def _in_xyu(stretch: ArrayLike, before: State, after: State, xp: Precise) -> Array:
    def chart_jacobian(state: State) -> Array:
        slacks = slacks_of(State(*map(xp.number, state)), xp)
        x, y = primal_entries(slacks, xp)
        return (
            xp.context.matrix([[-x, slacks.P, 0], [y, slacks.P, 0], [0, 0, slacks.w * slacks.s]])
            / slacks.s
        )

    return chart_jacobian(after) * xp.context.matrix(stretch) * chart_jacobian(before) ** -1


def _flow_stretches(direction: Direction, run: FlowRun, times: Array, xp: Precise) -> list[Array]:
    kind = kind_of(direction)

    def in_logs(state: Array) -> tuple[Array, Array]:
        assert isinstance(kind, BuiltIn)
        slacks = slacks_of(State(*(state[:, None] + 1e-60j * np.eye(3))), NUMPY)  # a complex step
        rates = kind.formula.rates(slacks, None, NUMPY)
        velocity = np.array([slacks.d * rates.d, rates.P, rates.v])
        return velocity[:, 0].real, velocity.imag * 1e60

    def plain(state: Array) -> tuple[Array, Array]:
        return direction.field(state), direction.jacobian(state)

    logs = not can_touch(kind.invariant)
    linearised: Callable[[Array], tuple[Array, Array]] = in_logs if logs else plain

    def variational(t: float, both: Array) -> Array:
        velocity, jacobian = linearised(both[:3])
        return np.append(velocity, jacobian @ both[3:].reshape(3, 3))

    x, y, u = run.settings["start"]
    state, stretches = np.array(state_of(x, y, u, NUMPY) if logs else (x, y, u)), []
    atol = np.array([1e-200 if logs else 1e-10, *[1e-10] * 11])
    method = "LSODA" if "then" in run.stats["solver"] else "DOP853"
    for span in itertools.pairwise(times):
        with np.errstate(all="ignore"):
            solution = scipy.integrate.solve_ivp(
                variational, span, np.append(state, np.eye(3)), method, rtol=1e-10, atol=atol
            )
        if not solution.success or not np.isfinite(solution.y).all():
            raise InputError(
                f"the variational equation of {direction.name} cannot be "
                f"followed past t = {solution.t[-1]:.6g}"
            )
        before, state, stretch = (
            state,
            solution.y[:3, -1],
            solution.y[3:, -1].reshape(3, 3).tolist(),
        )
        stretches.append(
            _in_xyu(stretch, State(*before), State(*state), xp)
            if logs
            else xp.context.matrix(stretch)
        )
    return stretches


def _map_stretches(direction: Direction, run: MapRun, xp: Precise) -> list[Array]:
    """The Jacobian of each step, its length included, by differences in high precision."""
    system = kind_of(direction).example_map(None, 0, xp).starting_at(run.settings["start"])
    rule = LongStep(run.settings["step_fraction"], separate=False, capped=False)

    def step(state: State) -> Array:
        move = system.move(state)
        return np.array(system.advance(state, move, rule.fraction, *rule.rates(move, xp))[0])

    state, stretches = system.initial(), []
    try:
        for _ in range(run.iterations):
            after = step(state)
            widths = np.array([xp.sqrt(slacks_of(state, xp).gap), 1, 1]) * xp.number("1e-35")
            slopes = [
                (step(State(*(state + width * unit))) - after) / width
                for width, unit in zip(widths, np.eye(3, dtype=object), strict=True)
            ]
            stretches.append(_in_xyu(np.array(slopes).T.tolist(), state, State(*after), xp))
            state = State(*after)
    except (Unresolved, ArithmeticError) as error:
        raise InputError(
            f"the map cannot be linearised: {str(error) or 'its field is undefined'}"
        ) from None
    return stretches
