"""Steps from SciPy's solvers: DOP853 (Hairer, Nørsett and Wanner), LSODA, Radau and BDF."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.integrate

from flows._core.flow_system import FlowSystem, Piece, SolverFailed
from flows._numbers.arrays import Array


class _NormedDOP853(scipy.integrate.DOP853):
    """DOP853 with the error measured in the system's own norm, for which SciPy has no option."""

    def __init__(self, *args: Any, norm: Callable[[Array], float], **options: Any) -> None:
        super().__init__(*args, **options)
        self.norm = norm

    def _estimate_error_norm(self, K: Array, h: float, scale: Array) -> float:
        fifth, third = self.norm(h * (self.E5 @ K)), self.norm(h * (self.E3 @ K))
        return fifth and fifth * fifth / float(np.hypot(fifth, 0.1 * third))


def pieces(
    system: FlowSystem, name: str, start: float, state: Array, stats: dict[str, Any]
) -> Iterator[Piece]:
    def velocity(_: float, state: Array) -> Array:
        stats["evaluations"] += 1
        return system.velocity(state)

    if name != "DOP853":
        system.prepare_for_stiffness()
    options: dict[str, Any] = {
        "rtol": system.rtol,
        "atol": system.atol,
        "max_step": system.longest_step,
    }
    norm = system.error_norm if name == "DOP853" else None
    if norm:
        kind: Any = functools.partial(_NormedDOP853, norm=norm, first_step=0.05)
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

    def __call__(self, places: Any) -> Array:
        return _interpolant(self)(places)


@functools.lru_cache(maxsize=2)
def _interpolant(step: _Replay) -> Callable[[Any], Array]:
    solver = _NormedDOP853(
        lambda _, state: step.system.velocity(state),
        step.start,
        step.state,
        step.end,
        first_step=step.end - step.start,
        norm=lambda error: 0.0,
    )
    solver.step()
    return solver.dense_output()
