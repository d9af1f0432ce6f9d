"""Steps from SciPy's solvers: DOP853 (Hairer, Nørsett and Wanner), LSODA, Radau and BDF."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import InputError
from flows._core.flow_system import FlowSystem, Piece, SolverFailed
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
) -> Iterator[Piece]:
    if name != "DOP853" and len(state) > MAX_IMPLICIT_UNKNOWNS:
        raise InputError(
            f"{name} needs a dense Jacobian, and is limited to {MAX_IMPLICIT_UNKNOWNS} "
            f"unknowns; this problem has {len(state)}. Use DOP853"
        )
    return _steps(system, name, start, state, stats)


def _steps(
    system: FlowSystem, name: str, start: float, state: Array, stats: Record
) -> Iterator[Piece]:
    def velocity(_: float, state: Array) -> Array:
        stats["evaluations"] += 1
        return system.velocity(state)

    if name != "DOP853":
        system.prepare_for_stiffness()
    options: Record = {"rtol": system.rtol, "atol": system.atol, "max_step": system.longest_step}
    norm = system.error_norm if name == "DOP853" else None
    if norm:
        kind: Callable[..., OdeSolver] = functools.partial(
            _normed_dop853(), norm=norm, first_step=0.05
        )
    else:
        kind = getattr(scipy.integrate, name)
    if name != "DOP853" and (jacobian := system.jacobian):
        options["jac"] = lambda _, state: jacobian(state)
    solver = kind(velocity, start, state, 1e300, **options)
    if "jac" in options:
        solver.newton_tol = 0.03  # SciPy's default here is below the rounding of a user's field
    while True:
        start, state, solver.max_step = solver.t, solver.y.copy(), system.longest_step
        try:
            with warnings.catch_warnings(action="ignore"):  # LSODA also warns of what it returns
                message = solver.step()
        except (ValueError, np.linalg.LinAlgError) as error:
            if "inf" not in str(error).lower():
                raise
            raise SolverFailed("its Jacobian is not finite") from None
        if solver.status != "running" or solver.t == start or not np.isfinite(solver.y).all():
            raise SolverFailed((message or "its step is not finite or is zero").rstrip(".").lower())
        dense = _Replay(system, start, solver.t, state) if norm else solver.dense_output()
        yield Piece(start, solver.t, state, solver.y.copy(), dense)


class _Replay:
    """Dense output that takes its step again when asked: most steps of a large run never are."""

    def __init__(self, system: FlowSystem, start: float, end: float, state: Array) -> None:
        self.system, self.start, self.end, self.state = system, start, end, state

    def __call__(self, places: Number) -> Array:
        return _interpolant(self)(places)


@functools.lru_cache(maxsize=2)
def _interpolant(step: _Replay) -> Callable[[Number], Array]:
    solver = _normed_dop853()(
        lambda _, state: step.system.velocity(state),
        step.start,
        step.state,
        step.end,
        first_step=step.end - step.start,
        norm=lambda error: 0.0,
    )
    solver.step()
    return solver.dense_output()


SCIPY = Backend("scipy", ("DOP853", "LSODA", "Radau", "BDF"), "BDF", _pieces)
