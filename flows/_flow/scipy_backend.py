"""Steps from SciPy's solvers: DOP853 (Hairer, Nørsett and Wanner), LSODA, Radau and BDF."""

from __future__ import annotations

import functools
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import InputError
from flows._core.flow_system import FlowSystem, SolverFailed, SolverStep
from flows._core.records import Record
from flows._flow.backend import Backend
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import scipy

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

MAX_IMPLICIT_UNKNOWNS = 1500


@functools.cache
def _normed_dop853() -> Callable[..., OdeSolver]:
    class NormedDOP853(scipy.integrate.DOP853):
        """With the error measured in the system's own norm, for which SciPy has no option."""

        def __init__(self, *args: object, norm: Callable[[Array], float], **options: object):
            super().__init__(*args, **options)
            self.norm = norm

        def _estimate_error_norm(self, K: Array, h: float, scale: Array) -> float:
            fifth, third = self.norm(h * (self.E5 @ K)), self.norm(h * (self.E3 @ K))
            return fifth and fifth * fifth / float(np.hypot(fifth, 0.1 * third))

    return NormedDOP853


def _pieces(
    system: FlowSystem, name: str, start: float, state: Array, stats: Record
) -> Iterator[SolverStep]:
    if name != "DOP853" and len(state) > MAX_IMPLICIT_UNKNOWNS:
        raise InputError(
            f"{name} needs a dense Jacobian, and is limited to {MAX_IMPLICIT_UNKNOWNS} "
            f"unknowns; this problem has {len(state)}. Use DOP853"
        )
    return _steps(system, name, start, state, stats)


def _steps(
    system: FlowSystem, name: str, start: float, state: Array, stats: Record
) -> Iterator[SolverStep]:
    def velocity(_: float, state: Array) -> Array:
        stats["evaluations"] += 1
        return system.velocity(state)

    if name != "DOP853":
        system.prepare_for_stiffness()
    kind: Callable[..., OdeSolver] = getattr(scipy.integrate, name)
    norm = system.error_norm if name == "DOP853" else None
    if norm:
        kind = functools.partial(_normed_dop853(), norm=norm, first_step=0.05)
    if name != "DOP853" and (jacobian := system.jacobian):
        kind = functools.partial(kind, jac=lambda _, state: jacobian(state))

    def started(limit: float) -> OdeSolver:
        solver = kind(
            velocity, start, state, 1e300, rtol=system.rtol, atol=system.atol, max_step=limit
        )
        if system.jacobian:
            solver.newton_tol = 0.03  # SciPy's default here is below the rounding of a user's field
        return solver

    limit = system.longest_step
    solver = started(limit)
    while True:
        start, state, solver.max_step = solver.t, solver.y.copy(), system.longest_step
        if name == "LSODA" and not limit <= system.longest_step <= 100 * limit:
            # LSODA reads its step limit only when it starts.
            limit = system.longest_step / 3
            solver = started(limit)
        try:
            message = solver.step()
        except (ValueError, Warning) as error:
            if isinstance(error, ValueError) and not _is_from_lapack(error):
                raise
            raise SolverFailed("its Jacobian is singular or not finite") from None
        if solver.status != "running" or solver.t == start or not np.isfinite(solver.y).all():
            raise SolverFailed((message or "its step is not finite or is zero").rstrip(".").lower())
        step = SolverStep(
            start,
            solver.t,
            state,
            solver.y.copy(),
            solver.dense_output() if not norm else np.asarray,
        )
        yield step._replace(at=_Replay(system, step)) if norm else step


def _is_from_lapack(error: ValueError) -> bool:
    """SciPy's factorisations refuse a matrix that is not finite, with a plain `ValueError`."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(frame.f_globals["__name__"].startswith("scipy.linalg") for frame in frames)


class _Replay:
    """Dense output that takes its step again when asked: most steps of a large run never are."""

    def __init__(self, system: FlowSystem, step: SolverStep) -> None:
        self.system, self.step = system, step

    def __call__(self, places: Number) -> Array:
        return _interpolant(self)(places)


@functools.lru_cache(maxsize=2)
def _interpolant(step: _Replay) -> Callable[[Number], Array]:
    start, end, first, last, _ = step.step
    solver = _normed_dop853()(
        lambda _, state: step.system.velocity(state),
        start,
        first,
        end,
        first_step=end - start,
        norm=lambda error: 0.0,
    )
    solver.step()
    if not abs(solver.y - last).max() <= 1e-6 * abs(last - first).max() + 1e-13 * abs(last).max():
        raise InputError("the direction has changed since this run was made; integrate again")
    return solver.dense_output()


SCIPY = Backend("scipy", ("DOP853", "LSODA", "Radau", "BDF"), "BDF", _pieces)
