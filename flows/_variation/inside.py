"""The singular values of the Jacobian J of the flow of a user's field on the example.

With A = Df along the flow, J′ = AJ, and its cofactor matrix K = det J · J⁻ᵀ has K′ = (tr A − Aᵀ)K.
Then σ₁ = ‖J‖, σ₁σ₂ = ‖K‖ and σ₁σ₂σ₃ = det J. None of these is a small part of a large matrix, so
float64 has them all, however long, stiff or chaotic the flow is.
"""

import functools

import numpy as np

from flows._core.errors import InputError
from flows._core.results import FlowRun, went_stiff
from flows._directions.direction import Direction
from flows._numbers.arrays import Array
from flows._numbers.libraries import scipy

_TIMES = 201
"""So many times divide a run into four equal quarters."""
_TOLERANCE = 1e-9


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
        rtol=_TOLERANCE,
        atol=_TOLERANCE,
    )
    if not solution.success or not np.isfinite(solution.y).all():
        raise InputError(f"the variational equation of {direction.name} cannot be followed")
    products = _log_norm(solution.y[:10]), _log_norm(solution.y[10:20]), solution.y[20]
    return times, np.diff(products, axis=0, prepend=0).T
