"""The Jacobians of successive stretches of a run on the example, in the lengths of (x, y, u).

Near the boundary the Jacobian in (x, y, u) is huge and cancels. So where a run stays inside, each
stretch is linearised in the chart q = (y − x, log(xy − 1), artanh u), and carried over with many
digits: J(x, y, u) = D(q_after) J(q) D(q_before)⁻¹, for D = ∂(x, y, u)/∂q.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError
from flows._core.results import FlowRun, MapRun, went_stiff
from flows._directions.built_in import BuiltIn
from flows._directions.direction import Direction, kind_of
from flows._example.map import State, slacks_of, state_of
from flows._example.slack_point import primal_entries
from flows._map.step import ScalarLongStep
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import Array
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import scipy
from flows._numbers.multiprecision.precise import Precise

Linearised: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""A field's value and its Jacobian at a state."""

_STRETCH = 0.5
"""Over so little flow time the singular values stay within a few decades of each other, so float64
resolves the least of them."""
_MOST_STRETCHES = 2000
_TOLERANCE = 1e-10
_ALL_RELATIVE = 1e-200
"""The absolute tolerance for y − x, which goes to zero and matters in proportion."""
_COMPLEX_STEP = 1e-60
_DIFFERENCE_STEP = "1e-35"
"""With 80 digits or more, a forward difference then has 35."""


def _in_xyu(stretch: ArrayLike, before: State, after: State, xp: Precise) -> Array:
    def chart_jacobian(state: State) -> Array:
        # With s = x + y, P = xy − 1 and w = 1 − u².
        point = slacks_of(State(*map(xp.number, state)), xp)
        x, y = primal_entries(point, xp)
        rows = [[-x, point.P, 0], [y, point.P, 0], [0, 0, point.w * point.s]]
        return xp.context.matrix(rows) / point.s

    return chart_jacobian(after) * xp.context.matrix(stretch) * chart_jacobian(before) ** -1


def flow_stretches(direction: Direction, run: FlowRun, xp: Precise) -> tuple[Array, list[Array]]:
    """Even times, in four equal quarters, and the Jacobian of the flow between each two."""
    per_quarter = math.ceil(min(run.time / _STRETCH, _MOST_STRETCHES) / 4)
    times = np.linspace(0, run.time, 4 * per_quarter + 1)
    x, y, u = run.settings["start"]
    kind = kind_of(direction)
    atol = np.full(3 + 9, _TOLERANCE)
    method = "LSODA" if went_stiff(run) else "DOP853"

    if isinstance(kind, BuiltIn) and not kind.can_touch:
        atol[0] = _ALL_RELATIVE
        state = np.array(state_of(x, y, u, NUMPY))
        pieces = _variations(_in_chart(kind), state, times, method, atol, direction.name)
        return times, [_in_xyu(J, State(*before), State(*after), xp) for before, after, J in pieces]

    def in_xyu(point: Array) -> tuple[Array, Array]:
        return direction.field(point), direction.jacobian(point)

    pieces = _variations(in_xyu, np.array([x, y, u]), times, method, atol, direction.name)
    return times, [xp.context.matrix(J) for _, _, J in pieces]


def _in_chart(kind: BuiltIn) -> Linearised:
    def linearised(state: Array) -> tuple[Array, Array]:
        # Column j of the Jacobian is Im f(q + ih·eⱼ)/h.
        displaced = state[:, None] + _COMPLEX_STEP * 1j * np.eye(3)
        point = slacks_of(State(*displaced), NUMPY)
        rates = kind.formula.rates(point, None, NUMPY)
        velocity = np.array([point.d * rates.d, rates.P, rates.v])
        return velocity[:, 0].real, velocity.imag * (1 / _COMPLEX_STEP)

    return linearised


def _variations(
    linearised: Linearised, state: Array, times: Array, method: str, atol: Array, name: str
) -> list[tuple[Array, Array, list[list[float]]]]:
    """Solve q′ = f(q) and J′ = Df(q) J from J = I on each stretch, and return its ends and J."""

    def variational(t: float, both: Array) -> Array:
        velocity, jacobian = linearised(both[:3])
        return np.append(velocity, jacobian @ both[3:].reshape(3, 3))

    pieces = []
    for span in itertools.pairwise(times):
        initial = np.append(state, np.eye(3))
        with np.errstate(all="ignore"):
            solution = scipy.integrate.solve_ivp(
                variational, span, initial, method, rtol=_TOLERANCE, atol=atol
            )
        if not solution.success or not np.isfinite(solution.y).all():
            raise InputError(
                f"the variational equation of {name} cannot be "
                f"followed past t = {solution.t[-1]:.6g}"
            )
        after, J = solution.y[:3, -1], solution.y[3:, -1].reshape(3, 3)
        pieces.append((state, after, J.tolist()))
        state = after
    return pieces


def map_stretches(direction: Direction, run: MapRun, xp: Precise) -> tuple[Array, list[Array]]:
    """Return the iterations, and the Jacobian of each step, its length included, by differences."""
    system = kind_of(direction).example_map(None, 0, xp).starting_at(run.settings["start"])
    rule = ScalarLongStep(run.settings["step_fraction"], separate=False, centering=None)

    def step(state: State) -> Array:
        move = system.move(state)
        moved, _ = system.advance(state, move, rule.fraction, *rule.rates(move, xp))
        return np.array(moved)

    def jacobian(state: State, after: Array) -> ArrayLike:
        # Near the optimum y − x is of the order of √gap. The other two are logarithms.
        scales = np.array([xp.sqrt(slacks_of(state, xp).gap), 1, 1])
        widths = scales * xp.number(_DIFFERENCE_STEP)
        columns = []
        for width, unit in zip(widths, np.eye(3, dtype=object), strict=True):
            displaced = State(*(state + width * unit))
            columns.append((step(displaced) - after) / width)
        return np.array(columns).T.tolist()

    state = system.initial()
    stretches = []
    try:
        for _ in range(run.iterations):
            after = step(state)
            stretches.append(_in_xyu(jacobian(state, after), state, State(*after), xp))
            state = State(*after)
    except (Unresolved, ArithmeticError) as error:
        cause = str(error) or "its field is undefined"
        raise InputError(f"the map cannot be linearised: {cause}") from None
    return np.arange(run.iterations + 1.0), stretches


# The singular values of the Jacobian J of the flow of a user's field on the example.
#
# With A = Df along the flow, J′ = AJ, and its cofactor matrix K = det J · J⁻ᵀ has
# K′ = (tr A − Aᵀ)K. Then σ₁ = ‖J‖, σ₁σ₂ = ‖K‖ and σ₁σ₂σ₃ = det J. None of these is a small part of
# a large matrix, so float64 has them all, however long, stiff or chaotic the flow is.

_TIMES = 201
"""The number of times at which a run is sampled, which divides it into four equal quarters."""
_INSIDE_TOLERANCE = 1e-9


def _scaled(rate: Array, matrix: Array) -> Array:
    """Return N′ and then s′, for M′ = rate·M with M = eˢN and N of constant size."""
    change = rate @ matrix
    growth = np.vdot(matrix, change) / np.vdot(matrix, matrix)
    return np.append(change - growth * matrix, growth)


def _log_norm(scaled: Array) -> Array:
    matrices = scaled[:9].T.reshape(-1, 3, 3)
    return scaled[9] + np.log(np.linalg.norm(matrices, 2, axis=(1, 2)))


def growth_inside(direction: Direction, run: FlowRun) -> tuple[Array, Array]:
    """Return times, and at each the logarithms of the singular values."""

    @functools.lru_cache(maxsize=1)  # a stiff solver asks many times at one t
    def jacobian(t: float) -> Array:
        return direction.jacobian(run(min(t, run.time)))

    def variational(t: float, state: Array) -> Array:
        A = jacobian(t)
        J, K = state[:9].reshape(3, 3), state[10:19].reshape(3, 3)
        return np.r_[_scaled(A, J), _scaled(A.trace() * np.eye(3) - A.T, K), A.trace()]

    identity = np.append(np.eye(3), 0)
    times = np.linspace(0, run.time, _TIMES)
    solution = scipy.integrate.solve_ivp(
        variational,
        (0, run.time),
        np.r_[identity, identity, 0],
        "LSODA" if went_stiff(run) else "DOP853",
        times,
        rtol=_INSIDE_TOLERANCE,
        atol=_INSIDE_TOLERANCE,
    )
    if not solution.success or not np.isfinite(solution.y).all():
        raise InputError(f"the variational equation of {direction.name} cannot be followed")
    products = _log_norm(solution.y[:10]), _log_norm(solution.y[10:20]), solution.y[20]
    return times, np.diff(products, axis=0, prepend=0).T
