"""What a run on a general problem records about each of its points."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from flows._core.errors import NoDirection, SeemsInfeasible
from flows._core.records import History, Moves
from flows._numbers.arrays import TINY, Array, Flat, Integers, Number, Truth, symmetric
from flows._numbers.floats import LAPACK, gram_eigenvalues
from flows._sdp.data import Data
from flows._sdp.equations.constraints import Constraints, norm
from flows._sdp.points import DUAL_SIDE, PRIMAL_SIDE, Triple
from flows._sdp.starting.interior import NoInterior, error_of_value, optimum_of

T = TypeVar("T", float, Array)

_SHARPER = 10
"""The optimal value must be known so many times better than what it is to decide."""
_ROW_OVER_NORM, _LOOSEST_ROW = 100, 1e-3
"""One equation may be off by so many times `gap_tol`, up to the second. On data of one size the
norms are then the stricter test, so that a solver's rule stops where that solver does."""


def _root(stack: Array) -> Array:
    """Return L with LLᵀ = stack. A point of contact is singular, and may round to just outside."""
    try:
        return np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(stack)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def spectra(problem: Data, point: Triple) -> tuple[Array, Array, Array]:
    """Return the eigenvalues of X, of Z and of XZ."""
    X, Z = ([_root(stack) for stack in problem.layout.stacks(flat)] for flat in (point.X, point.Z))
    products = [x.mT @ z for x, z in zip(X, Z, strict=True)]
    of_X, of_Z, of_XZ = (
        problem.layout.flat(map(gram_eigenvalues, each)) for each in (X, Z, products)
    )
    return of_X, of_Z, of_XZ


class Optimality(NamedTuple):
    """How near a point is to optimal. It is computed in the run's arithmetic, and then rounded."""

    gap: float
    primal_objective: float
    dual_objective: float
    primal_residual: float
    """The norm of what is left of (3), relative to 1 + ‖b‖."""
    dual_residual: float
    apart: float
    """The difference of the objectives, C • X − bᵀu."""

    def error(self) -> float:
        """Return the least `gap_tol` at which an infeasible run would be optimal here."""
        gaps = np.maximum(self.gap, abs(self.apart)) / (1 + abs(self.primal_objective))
        return np.maximum(gaps, np.maximum(self.primal_residual, self.dual_residual))

    def allowed(self, gap_tol: float, moves: Moves) -> float:
        """Return what may be left to go at an optimum, which grows with the objective."""
        objective = self.dual_objective if moves == "dual" else self.primal_objective
        return gap_tol * (1 + abs(objective))


def optimality(
    problem: Data,
    point: Triple,
    constraints: Constraints,
    residuals: tuple[Array, Flat] | None = None,
) -> Optimality:
    X, u, Z = point
    primal_residual, dual_residual = residuals or constraints.residuals(point)
    primal = constraints.C @ X
    dual = constraints.b @ u[constraints.kept]
    if len(constraints.kept) < problem.m:  # a user's start may weight a redundant constraint
        dual = dual + np.delete(problem.b * u.astype(float), constraints.kept).sum()
    return Optimality(
        gap=float(X @ Z),
        primal_objective=float(primal),
        dual_objective=float(dual),
        primal_residual=norm(primal_residual) / (1 + constraints.norm_of_b),
        dual_residual=norm(dual_residual) / (1 + constraints.norm_of_C),
        apart=float(primal - dual),
    )


class ObjectiveError:
    """The distance of a one-sided method's objective from the optimal value.

    With an optimal pair (X*, Z*) it is X • Z* or X* • Z, in which nothing of the size of the
    objective cancels. The pair that we have makes that too large, by at most `bound`.
    """

    def __init__(self, problem: Data, moves: Moves) -> None:
        self.is_primal = moves == "primal"
        try:
            optimum = optimum_of(problem)
        except NoInterior:
            self.partner, self.bound = np.full(problem.layout.length, np.nan), np.inf
        else:
            self.partner = optimum.Z if self.is_primal else optimum.X
            self.bound = error_of_value(problem, optimum)

    def at(self, point: Triple, origin: Integers | slice = slice(None)) -> Array:
        """Return the error at a point of floats, or at each column of one."""
        return self.partner[origin] @ (point.X if self.is_primal else point.Z)

    def check(self, error: float, allowed: float) -> None:
        """Raise `NoDirection` if the optimal value is known too roughly to judge this error."""
        if is_in_doubt(error, allowed, self.bound):
            known = f"known only to {self.bound:.1g}" if self.bound < np.inf else "not known"
            raise NoDirection(
                f"a one-sided method is judged by the optimal value, which is {known}"
            )


def is_in_doubt(error: Number, allowed: Number, bound: Number) -> Truth:
    """Say whether an error might be within its tolerance, and only a sharper bound could tell."""
    return (_SHARPER * bound > allowed) & np.logical_not(error > allowed + _SHARPER * bound)


def worst_row(residuals: tuple[Array, Flat], sizes: tuple[Array, Flat], gap_tol: float) -> float:
    """Return the largest residual beside the size of its own equation, in the units of `gap_tol`.

    In the norms that solvers use, one large entry of b or C hides the residuals of all the others.
    """
    pairs = zip(residuals, sizes, strict=True)
    worst = max((abs(residual).astype(float) / size).max() for residual, size in pairs)
    return float(worst / np.clip(_LOOSEST_ROW / gap_tol, 1, _ROW_OVER_NORM))


def meets_each_row(
    problem: Data, residuals: tuple[Array, Flat], origin: Integers, gap_tol: float
) -> bool:
    """Say whether `worst_row` is within the tolerance. The dual residual's entries are `origin`."""
    at_least = problem.constraints.sizes_of_b + TINY, abs(problem.C[origin]) + TINY
    if worst_row(residuals, at_least, gap_tol) <= gap_tol:
        return True  # without balancing the data, which costs as much as a small step
    of_rows, of_entries = problem.natural_sizes
    return worst_row(residuals, (of_rows[problem.kept], of_entries[origin]), gap_tol) <= gap_tol


def infeasibility(problem: Data, now: Optimality, bound: float) -> SeemsInfeasible | None:
    """Say whether the iterate shows that no feasible X, or no feasible u, is smaller than `bound`.

    For a feasible X, bᵀu = X • Σ uᵢAᵢ ≤ X • (Σ uᵢAᵢ + Z), and that sum is C less the residual.
    """
    C, b = problem.constraints.norm_of_C, problem.constraints.norm_of_b
    for side, objective, size in (
        (PRIMAL_SIDE, now.dual_objective, C + now.dual_residual * (1 + C)),
        (DUAL_SIDE, -now.primal_objective, b + now.primal_residual * (1 + b)),
    ):
        if objective > bound * size > 0:
            return SeemsInfeasible(side, bound)
    return None


def columns(
    problem: Data, optimalities: Sequence[Optimality], logs: Array, centrality: Array
) -> History:
    """Return a history's columns.

    `logs` has the logarithms of the least eigenvalues of X and Z, and then of their determinants.
    """
    gap, primal, dual, primal_residual, dual_residual, _ = np.array(optimalities).T
    return {
        "gap": gap,
        "objective": problem.sign * primal + problem.offset,
        "dual_objective": problem.sign * dual + problem.offset,
        "log_primal_slack": logs[:, 0],
        "log_dual_slack": logs[:, 1],
        "log_det_primal": logs[:, 2],
        "log_det_dual": logs[:, 3],
        "centrality": centrality,
        "primal_residual": primal_residual,
        "dual_residual": dual_residual,
    }


def size_of(point: Triple) -> float:
    return max(1.0, *(float(abs(part).max()) for part in point))


def size_bound(start_size: T, gap_tol: float) -> T:
    """Return the size past which a map from a start of this size takes a side for infeasible."""
    return start_size / min(gap_tol, 1e-7)


def _conserved_matrix(kind: str, X: Array, Z: Array) -> Array:
    if kind == "XZ+ZX":
        return symmetric(X @ Z)
    outer, inner = (X, Z) if kind == "XZX" else (Z, X)
    values, vectors = LAPACK.gram_eigen(_root(outer))
    half = (vectors * np.sqrt(values)[:, None, :]) @ vectors.mT
    return half @ inner @ half


def drift(
    problem: Data,
    kind: str,
    points: Sequence[Triple],
    products: Sequence[Array],
    t: Array,
    sigma: float,
) -> Array:
    """Return the error in the conservation law Q′ = σμI − Q, relative to the initial size of Q."""
    layout = problem.layout

    def quantity(index: int) -> Array:
        if kind == "spectrum":
            return products[index]
        pairs = zip(layout.stacks(points[index].X), layout.stacks(points[index].Z), strict=True)
        return layout.flat(_conserved_matrix(kind, X, Z) for X, Z in pairs)

    first = quantity(0)
    target = products[0].mean() * (1.0 if kind == "spectrum" else layout.identity())
    errors = [
        np.linalg.norm(quantity(i) - np.exp(-time) * (first + np.expm1(sigma * time) * target))
        for i, time in enumerate(t)
    ]
    return np.array(errors) / np.linalg.norm(first)
