"""Steps from SciPy's solvers: DOP853 (Hairer, Nørsett and Wanner), LSODA, Radau and BDF."""

from __future__ import annotations

import functools
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import InputError
from flows._core.flow_system import Backend, FlowSystem, SolverFailed, SolverStep
from flows._core.records import Record
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import scipy

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

MAX_IMPLICIT_UNKNOWNS = 1500
"""A Jacobian by differences costs a direction for each unknown."""
_FIRST_STEP = 0.05
"""The first step for a system with its own norm, which SciPy's guess knows nothing of."""
_NEWTON_TOLERANCE = 0.03
"""A share of the step's tolerance. SciPy's default is below the rounding of a user's field."""
_LATE = 100.0
"""Before this time, a solver's clock is accurate to 1e-14, and is not why it fails."""
_UNBOUNDED = 1e300


@functools.cache
def _normed_dop853() -> Callable[..., OdeSolver]:
    class NormedDOP853(scipy.integrate.DOP853):
        """DOP853 here measures its error in the system's own norm, which SciPy cannot."""

        def __init__(self, *args: object, norm: Callable[[Array], float], **options: object):
            super().__init__(*args, **options)
            self.norm = norm

        def _estimate_error_norm(self, K: Array, h: float, scale: Array) -> float:
            # Hairer's blend of the estimates of orders 5 and 3: e₅²/√(e₅² + 0.01e₃²).
            fifth = self.norm(h * (self.E5 @ K))
            third = self.norm(h * (self.E3 @ K))
            return fifth and fifth * fifth / float(np.hypot(fifth, 0.1 * third))

    return NormedDOP853


def _checked_steps(
    system: FlowSystem, name: str, start: float, state: Array, stats: Record
) -> Iterator[SolverStep]:
    if name != "DOP853" and len(state) > MAX_IMPLICIT_UNKNOWNS:
        raise InputError(
            f"{name} needs a dense Jacobian, and is limited to {MAX_IMPLICIT_UNKNOWNS} "
            f"unknowns; this problem has {len(state)}. Use DOP853"
        )
    return _steps(system, name, start, state, stats)


def _started(
    system: FlowSystem, name: str, start: float, state: Array, limit: float, stats: Record
) -> OdeSolver:
    def velocity(_: float, state: Array) -> Array:
        stats["evaluations"] += 1
        return system.velocity(state)

    kind: Callable[..., OdeSolver] = getattr(scipy.integrate, name)
    options: Record = {"rtol": system.rtol, "atol": system.atol, "max_step": limit}
    if name == "DOP853" and system.error_norm:
        kind = _normed_dop853()
        options |= {"norm": system.error_norm, "first_step": _FIRST_STEP}
    if name != "DOP853" and (jacobian := system.jacobian):
        options["jac"] = lambda _, state: jacobian(state)
    solver = kind(velocity, start, state, _UNBOUNDED, **options)
    if system.jacobian:
        solver.newton_tol = _NEWTON_TOLERANCE
    return solver


def _steps(
    system: FlowSystem, name: str, start: float, state: Array, stats: Record
) -> Iterator[SolverStep]:
    if name != "DOP853":
        system.prepare_for_stiffness()
    limit = system.longest_step
    solver = _started(system, name, start, state, limit, stats)
    origin = 0.0  # where the solver's own clock reads 0; the system is autonomous
    while True:
        solver.max_step = system.longest_step
        if name == "LSODA" and not limit <= system.longest_step <= 100 * limit:
            # LSODA reads its step limit only when it starts. Leave room, so as to restart seldom.
            limit = system.longest_step / 3
            solver = _started(system, name, solver.t, state, limit, stats)
        try:
            _take_step(solver)
        except SolverFailed:
            if start - origin < _LATE:
                raise
            # So late, the rounding of the solver's clock can exceed its tolerance. Set it back.
            solver = _started(system, name, 0.0, state, limit, stats)
            origin = start
            continue
        end, last = origin + solver.t, solver.y.copy()
        if end == start:
            raise SolverFailed("its step size is below the spacing of numbers")
        if name == "DOP853" and system.error_norm:
            yield SolverStep(start, end, state, last, _Replay(system, start, end, state, last))
        else:
            dense = functools.partial(_from_origin, solver.dense_output(), origin)
            yield SolverStep(start, end, state, last, dense)
        start, state = end, last.copy()


def _from_origin(dense: Callable[[Number], Array], origin: float, places: Number) -> Array:
    return dense(np.subtract(places, origin) if origin else places)


def _take_step(solver: OdeSolver) -> None:
    start = solver.t
    try:
        message = solver.step()
    except (ValueError, Warning) as error:
        if isinstance(error, ValueError) and not _is_from_lapack(error):
            raise
        raise SolverFailed("its Jacobian is singular or not finite") from None
    if solver.status != "running" or solver.t == start or not np.isfinite(solver.y).all():
        raise SolverFailed((message or "its step is not finite or is zero").rstrip(".").lower())


def _is_from_lapack(error: ValueError) -> bool:
    """Say whether an error is the plain `ValueError` of SciPy's factorisations for NaN."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(frame.f_globals["__name__"].startswith("scipy.linalg") for frame in frames)


@dataclass(frozen=True, eq=False)
class _Replay:
    """Dense output that takes its step again when asked: most steps of a large run never are."""

    system: FlowSystem
    start: float
    end: float
    first: Array
    last: Array

    def __call__(self, places: Number) -> Array:
        return _interpolant(self)(places)


@functools.lru_cache(maxsize=2)
def _interpolant(step: _Replay) -> Callable[[Number], Array]:
    solver = _normed_dop853()(
        lambda _, state: step.system.velocity(state),
        step.start,
        step.first,
        step.end,
        first_step=step.end - step.start,
        norm=lambda error: 0.0,  # the step was accepted once
    )
    solver.step()
    # It must end where it did, to a millionth of its length or to rounding.
    allowed = 1e-6 * abs(step.last - step.first).max() + 1e-13 * abs(step.last).max()
    if not abs(solver.y - step.last).max() <= allowed:
        raise InputError("the direction has changed since this run was made; integrate again")
    return solver.dense_output()


SCIPY = Backend("scipy", ("DOP853", "LSODA", "Radau", "BDF"), "BDF", _checked_steps)
