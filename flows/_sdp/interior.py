"""Finding a point on the central path, or saying why there is none.

The search is an infeasible path-following method with the NT direction, which stops lowering μ once
the gap is as large as the objective. It converges exactly when both sides have an interior.
"""

from typing import NamedTuple, cast

import numpy as np

from flows._core.errors import InputError
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import Array, Flat
from flows._numbers.lapack import LAPACK
from flows._numbers.threads import blas_threads
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.factored import FactoredPoint
from flows._sdp.newton import Newton
from flows._sdp.points import Point, Triple, triple

_MAX_ITERATIONS = 150
_THINNEST = 1e-5
"""A point whose least eigenvalue has a larger relative rounding error is not interior."""


class Obstacle(NamedTuple):
    """Why one side has no strictly feasible point."""

    side: str
    infeasible: bool
    blocks: list[int]
    """Those in which its matrix cannot be positive definite, counting from 1."""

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
    obstacles: list[Obstacle]


def centre_of(problem: Data) -> Point:
    if problem.centre is None:
        with blas_threads(problem.layout.blocks), np.errstate(all="ignore"):
            problem.centre = _find_centre(problem)
    if isinstance(problem.centre, Point):
        return Point(problem.layout, *triple(problem.centre))  # the caller's own to change
    thin = "each side seems to have an interior, but too thin a one for float64 to centre in"
    complaints = list(map(str, problem.centre)) or [thin]
    complaints += ["these are the paper's names, which SDPA and SDPLIB swap"] * bool(
        problem.decimals
    )
    error = NoInterior(f"{problem.name} has no strictly feasible start: {'; '.join(complaints)}")
    error.obstacles = cast(list[Obstacle], problem.centre)
    raise error


def _find_centre(problem: Data) -> Point | list[Obstacle]:
    point, found = _search(problem, problem.C, problem.constraints.b)
    if found:
        return Point(problem.layout, *point)
    balanced, back = problem.balanced()
    point, found = _search(balanced, balanced.C, balanced.constraints.b)
    if found:
        return Point(problem.layout, *back(point))
    sides = _primal_complaint, _dual_complaint
    return [each for side in sides if (each := side(problem)) and side(balanced)]


def _search(problem: Data, C: Array, b: Array) -> tuple[Triple, bool]:
    """The last point of the search for these C and b, and whether it is feasible and central."""
    constraints, identity, n = problem.constraints, problem.layout.identity(), problem.n
    primal_size = 10 * np.sqrt(n) * (abs(b) / constraints.norms).max() or 1.0
    dual_size = 10 * np.linalg.norm(C) or 1.0
    point = Triple(primal_size * identity, np.zeros(problem.m), dual_size * identity)
    left = np.ones(2)  # the share of each side's first residual that remains
    target, closest = np.inf, np.inf
    for _ in range(_MAX_ITERATIONS):
        try:
            here = FactoredPoint(problem, point, LAPACK)
            growth = abs(point.X).max() / primal_size + abs(point.Z).max() / dual_size
            if here.rounding > 1e-2 or growth > 1e40:
                break
            mu = here.gap / n
            spread = abs(here.products() / mu - 1).max()
            if left.any():
                target = mu  # lowering μ first would only push the point against the boundary
            else:
                goal = (1 + np.abs([C @ point.X, b @ point.u[constraints.kept]]).min()) / n
                if mu > 2 * goal and spread < 0.7:
                    target = max(mu / 5, goal)
                elif spread < 1e-10 or (spread < 1e-3 and spread > closest / 2):
                    return point, here.rounding < _THINNEST and _is_feasible(problem, point, b)
                closest = spread if mu <= 2 * goal else np.inf
            newton = Newton(here, operators.nt)
            missing = (C - constraints.combine(point.u[constraints.kept]) - point.Z) * (left[1] > 0)
            R = target * newton.centre - point.X - newton.image(missing)
            change, _ = newton.solve(R, b - constraints.measure(point.X))
            change = change._replace(Z=change.Z + missing)
            rates = [-spectrum.min() for spectrum in here.spectra(change)]
        except (Unresolved, np.linalg.LinAlgError):
            break
        primal, dual = (1.0 if rate < 0.95 else 0.85 / rate for rate in rates)
        left *= 1 - primal, 1 - dual
        point = Triple(
            point.X + primal * change.X, point.u + dual * change.u, point.Z + dual * change.Z
        )
    return point, False


def _is_feasible(problem: Data, point: Triple, b: Array) -> bool:
    """Whether X is further inside the cone than the correction that would make it feasible."""
    here = FactoredPoint(problem, point, LAPACK)
    change, _ = Newton(here, operators.nt).solve(
        0 * point.X, b - problem.constraints.measure(point.X)
    )
    return bool(abs(here.spectra(change)[0]).max() < 1e-3)


def _complaint(problem: Data, side: str, ray: Flat, margin: float, error: float) -> Obstacle:
    """`margin` > 0 shows infeasibility, as far as the certificate's relative `error` allows."""
    sizes = np.array([abs(block).max() for block in problem.layout.split(ray)])
    blocks = (np.flatnonzero(sizes > 1e-4 * sizes.max()) + 1).tolist()
    return Obstacle(side, bool(error < 1e-7 and margin > max(1e-6, 1e3 * error)), blocks)


def _primal_complaint(problem: Data) -> Obstacle | None:
    """With C = I the dual has an interior. If the search fails, u runs off along a certificate."""
    constraints, identity = problem.constraints, problem.layout.identity()
    (_, u, _), found = _search(problem, identity, constraints.b)
    if found:
        return None
    u = u[constraints.kept]
    ray = -constraints.combine(u)
    least = min(np.linalg.eigvalsh(stack).min() for stack in problem.layout.stacks(ray))
    size = float(np.linalg.norm(ray)) + 1e-300
    margin = constraints.b @ u / (size * np.linalg.norm(constraints.b / constraints.norms) + 1e-300)
    return _complaint(problem, "primal (X)", ray, margin, max(-least, 0) / size)


def _dual_complaint(problem: Data) -> Obstacle | None:
    """Likewise with b = A(I), for which the primal has an interior; X is then the certificate."""
    constraints, C = problem.constraints, problem.C
    (X, _, _), found = _search(problem, C, constraints.measure(problem.layout.identity()))
    if found:
        return None
    size = np.linalg.norm(X)
    margin = -C @ X / (size * np.linalg.norm(C) + 1e-300)
    return _complaint(
        problem,
        "dual (Z)",
        X,
        margin,
        (abs(constraints.measure(X)) / constraints.norms).max() / size,
    )
