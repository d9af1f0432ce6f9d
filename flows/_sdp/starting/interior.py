"""Finding a point on the central path, or saying why there is none.

The search is an infeasible path-following method with the NT direction. It first removes the
residuals at a constant μ, then lowers μ until the gap is as large as the objective, and then
centres. It converges exactly when both sides have an interior.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import EPS, TINY, Array, Flat
from flows._numbers.floats import LAPACK
from flows._numbers.libraries import blas_threads
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.points import DUAL_SIDE, PRIMAL_SIDE, Point, Triple, triple
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import Newton

_MAX_ITERATIONS, _QUICK_ITERATIONS = 150, 30
_THINNEST = 1e-5
"""A point whose least eigenvalue has a larger relative rounding error is not interior."""
_LOST = 1e-2
"""At such a rounding error the search can go no further."""
_DIVERGED = 1e40
"""An iterate that has grown by this factor is as near to a certificate as it will get."""
_NEAR_THE_PATH, _CENTRED, _CENTRED_ENOUGH = 0.7, 1e-10, 1e-3
"""At these ‖XZ/μ − I‖, μ may fall again; the search is done; and a stalled search is done."""
_LOWERING = 5
_ROUNDINGS = 30
"""A point that has been followed to the optimum is off its constraints by so many roundings."""
_FULL_STEP_UP_TO, _FRACTION = 0.95, 0.85
"""A step is full if it goes at most the first share of the way to the boundary, and otherwise goes
the second share."""
_MOST_CORRECTION = 1e-3
"""A change that makes X feasible leaves it inside the cone if it is below this, relative to X."""
_CERTIFICATE_ERROR, _LEAST_MARGIN, _MARGIN_OVER_ERROR = 1e-7, 1e-6, 1e3
"""A ray shows infeasibility if it meets its conditions to the first, and its objective is clearly
of the right sign. All three are relative."""
_IN_THE_RAY = 1e-4
"""A block that has this share of the ray's largest entry is one of those to blame."""


class Obstacle(NamedTuple):
    """Why one side has no strictly feasible point."""

    side: str
    infeasible: bool
    blocks: list[int]
    """The blocks in which the side's matrix cannot be positive definite, counting from 1."""

    def __str__(self) -> str:
        if self.infeasible:
            return (
                f"the {self.side} is infeasible, by a certificate that holds to float64's accuracy"
            )
        return (
            f"the {self.side} has no interior that float64 can find: as far as can be told it is "
            "not strictly feasible, though nothing shows it to be infeasible"
        )


class NoInterior(InputError):
    """No strictly feasible start was found. The message says what is wrong with each side."""


@contextlib.contextmanager
def _searching(problem: Data) -> Iterator[None]:
    """Set the environment of a search, which simply ends if the arithmetic breaks down."""
    breakdown = contextlib.suppress(Unresolved, np.linalg.LinAlgError)
    with blas_threads(problem.layout.blocks), np.errstate(all="ignore"), breakdown:
        yield


def centre_of(problem: Data) -> Point:
    if problem.centre is None:
        with blas_threads(problem.layout.blocks), np.errstate(all="ignore"):
            problem.centre = _find_centre(problem)
    if isinstance(problem.centre, Point):
        return Point(problem.layout, *triple(problem.centre))  # the caller's own to change
    thin = "each side seems to have an interior, but too thin a one for float64 to centre in"
    complaints = list(map(str, problem.centre)) or [thin]
    if problem.decimals:  # it came from a file
        complaints.append("these are the paper's names, which SDPA and SDPLIB swap")
    raise NoInterior(f"{problem.name} has no strictly feasible start: {'; '.join(complaints)}")


def centre_at(problem: Data, mu: float) -> Point:
    """Follow the central path by Newton's method, from the central start to XZ = μI."""
    point = triple(centre_of(problem))
    target = float(point.X @ point.Z) / problem.n
    last_distance = np.inf
    with _searching(problem):
        for _ in range(_MAX_ITERATIONS):
            here = FactoredPoint(problem, point, LAPACK)
            distance = abs(here.products() / target - 1).max()
            if target == mu:
                if distance < _CENTRED or last_distance / 2 < distance < _CENTRED_ENOUGH:
                    return Point(problem.layout, *point)
                last_distance = distance
            elif distance < _NEAR_THE_PATH:
                target = min(max(mu, target / _LOWERING), target * _LOWERING)
            point, _ = _step(here, problem.C, problem.constraints.b, target, is_dual_feasible=True)
    raise InputError(f"float64 cannot follow the central path of {problem.name} to μ = {mu:g}")


def optimum_of(problem: Data) -> Triple:
    """Follow the central path for as long as float64 can, and return its best point."""
    if problem.optimum is not None:
        return problem.optimum
    best = point = triple(centre_of(problem))
    target = float(point.X @ point.Z) / problem.n
    with _searching(problem):
        for _ in range(_MAX_ITERATIONS):
            here = FactoredPoint(problem, point, LAPACK)
            best = min(best, point, key=functools.partial(error_of_value, problem))
            if here.rounding > _LOST or here.gap < EPS * error_of_value(problem, best):
                break
            if abs(here.products() / target - 1).max() < _NEAR_THE_PATH:
                target /= _LOWERING
            point, _ = _step(here, problem.C, problem.constraints.b, target, is_dual_feasible=True)
    problem.optimum = best
    return best


def error_of_value(problem: Data, point: Triple) -> float:
    """Bound how far the two objectives of a feasible point are from the optimal value."""
    X, u, Z = point
    rounding = _ROUNDINGS * EPS * (abs(problem.C) @ abs(X) + abs(problem.b) @ abs(u))
    return float(max(X @ Z, abs(problem.C @ X - problem.b @ u)) + rounding)


def _find_centre(problem: Data) -> Point | list[Obstacle]:
    point, found = _search(problem, problem.C, problem.constraints.b)
    if found:
        return Point(problem.layout, *point)
    balanced, back = problem.balanced()
    point, found = _search(balanced, balanced.C, balanced.constraints.b)
    if found:
        return Point(problem.layout, *back(point))
    # An obstacle counts only if it is there in both sets of units.
    sides = _primal_obstacle, _dual_obstacle
    return [obstacle for side in sides if (obstacle := side(problem)) and side(balanced)]


def feasible_sides(
    problem: Data, each_step: Callable[[], None]
) -> tuple[Flat | None, Array | None]:
    """Return an X and a u that seem strictly feasible, or None for one not quickly found.

    This is only the first stage of the search, and it is roughly done.
    """
    C, b = problem.C, problem.constraints.b
    point = _first_point(problem, C, b)
    primal_step = dual_step = 0.0
    X = u = None
    with _searching(problem):
        for _ in range(_QUICK_ITERATIONS):
            here = FactoredPoint(problem, point, LAPACK)
            if here.rounding > _THINNEST:
                break
            if X is None and primal_step == 1 and _is_feasible(here, b, rough=True):
                X = point.X
            if u is None and dual_step == 1:
                u = point.u
            if X is not None and u is not None:
                break
            each_step()
            mu = here.gap / problem.n
            point, (primal_step, dual_step) = _step(here, C, b, mu, u is not None, rough=True)
    return X, u


def _first_point(problem: Data, C: Array, b: Array) -> Triple:
    identity = problem.layout.identity()
    primal_size = 10 * np.sqrt(problem.n) * (abs(b) / problem.constraints.norms).max() or 1.0
    dual_size = 10 * np.linalg.norm(C) or 1.0
    return Triple(primal_size * identity, np.zeros(problem.m), dual_size * identity)


def _search(problem: Data, C: Array, b: Array) -> tuple[Triple, bool]:
    """Return the search's last point for these C and b, and whether it is feasible and central."""
    constraints, n = problem.constraints, problem.n
    point = _first_point(problem, C, b)
    primal_size, dual_size = point.X.max(), point.Z.max()
    left = np.ones(2)  # the share of each side's first residual that remains
    target = last_distance = np.inf
    for _ in range(_MAX_ITERATIONS):
        try:
            here = FactoredPoint(problem, point, LAPACK)
            growth = abs(point.X).max() / primal_size + abs(point.Z).max() / dual_size
            if here.rounding > _LOST or growth > _DIVERGED:
                break
            mu = here.gap / n
            distance = abs(here.products() / mu - 1).max()
            if left.any():
                target = mu  # lowering μ first would only push the point against the boundary
            else:
                objectives = C @ point.X, b @ point.u[constraints.kept]
                goal = (1 + np.abs(objectives).min()) / n
                stalls = last_distance / 2 < distance < _CENTRED_ENOUGH
                if mu > 2 * goal and distance < _NEAR_THE_PATH:
                    target = max(mu / _LOWERING, goal)
                elif distance < _CENTRED or stalls:
                    return point, here.rounding < _THINNEST and _is_feasible(here, b)
                last_distance = distance if mu <= 2 * goal else np.inf
            point, lengths = _step(here, C, b, target, is_dual_feasible=not left[1])
        except (Unresolved, np.linalg.LinAlgError):
            break
        left *= 1 - lengths
    return point, False


def _step(
    here: FactoredPoint,
    C: Array,
    b: Array,
    target: float,
    is_dual_feasible: bool,
    rough: bool = False,
) -> tuple[Triple, Array]:
    """Return Newton's step towards XZ = target·I, (3) and (4); and its primal and dual lengths."""
    constraints = here.constraints
    X, u, Z = here.point
    newton = Newton(here, operators.nt)
    dual_residual = (C - constraints.combine(u[constraints.kept]) - Z) * (not is_dual_feasible)
    R = target * newton.centre - X - newton.image(dual_residual)
    change, _ = newton.solve(R, b - constraints.measure(X), rough)
    change = change._replace(Z=change.Z + dual_residual)
    rates = [-spectrum.min() for spectrum in here.spectra(change)]
    primal, dual = (1.0 if rate < _FULL_STEP_UP_TO else _FRACTION / rate for rate in rates)
    moved = Triple(X + primal * change.X, u + dual * change.u, Z + dual * change.Z)
    return moved, np.array([primal, dual])


def _is_feasible(here: FactoredPoint, b: Array, rough: bool = False) -> bool:
    """Say whether X is further inside the cone than the correction that would make it feasible."""
    X = here.point.X
    correction, _ = Newton(here, operators.nt).solve(0 * X, b - here.constraints.measure(X), rough)
    relative, _ = here.spectra(correction)
    return bool(abs(relative).max() < _MOST_CORRECTION)


def _obstacle(problem: Data, side: str, ray: Flat, margin: float, error: float) -> Obstacle:
    """Describe an obstacle.

    `margin` > 0 shows infeasibility, as far as the relative `error` allows.
    """
    sizes = np.array([abs(block).max() for block in problem.layout.split(ray)])
    blocks = (np.flatnonzero(sizes > _IN_THE_RAY * sizes.max()) + 1).tolist()
    is_clear = margin > max(_LEAST_MARGIN, _MARGIN_OVER_ERROR * error)
    return Obstacle(side, bool(error < _CERTIFICATE_ERROR and is_clear), blocks)


def _primal_obstacle(problem: Data) -> Obstacle | None:
    """Seek an obstacle to a primal interior.

    With C = I the dual has one, so if the search fails, u runs off along a certificate: −Σ uᵢAᵢ ⪰ 0
    with bᵀu ≥ 0.
    """
    constraints = problem.constraints
    last, found = _search(problem, problem.layout.identity(), constraints.b)
    if found:
        return None
    u = last.u[constraints.kept]
    ray = -constraints.combine(u)
    least = min(np.linalg.eigvalsh(stack).min() for stack in problem.layout.stacks(ray))
    size = float(np.linalg.norm(ray)) + TINY
    margin = constraints.b @ u / (size * np.linalg.norm(constraints.b / constraints.norms) + TINY)
    return _obstacle(problem, PRIMAL_SIDE, ray, margin, error=max(-least, 0) / size)


def _dual_obstacle(problem: Data) -> Obstacle | None:
    """Seek an obstacle to a dual interior.

    With b = A(I) the primal has one, and X is then the certificate: X ⪰ 0 with A(X) = 0
    and C • X ≤ 0.
    """
    constraints, C = problem.constraints, problem.C
    last, found = _search(problem, C, constraints.measure(problem.layout.identity()))
    if found:
        return None
    size = np.linalg.norm(last.X)
    margin = -C @ last.X / (size * np.linalg.norm(C) + TINY)
    error = (abs(constraints.measure(last.X)) / constraints.norms).max() / size
    return _obstacle(problem, DUAL_SIDE, last.X, margin, error)
