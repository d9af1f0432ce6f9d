"""What a run on a general problem records about each of its points."""

from collections.abc import Sequence

import numpy as np

from flows._core.records import History
from flows._numbers.arrays import Array, symmetric
from flows._numbers.lapack import LAPACK
from flows._sdp.data import Data
from flows._sdp.points import Triple


def _root(stack: Array) -> Array:
    """L with LLᵀ = stack. A point of contact is singular, and may round to just outside."""
    try:
        return np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(stack)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def spectra(problem: Data, point: Triple) -> tuple[float, float, Array]:
    """The least eigenvalues of X and Z, and all those of XZ."""
    eigenvalues = LAPACK.gram_eigenvalues
    X, Z = ([_root(stack) for stack in problem.layout.stacks(flat)] for flat in (point.X, point.Z))
    primal, dual = (min(eigenvalues(root).min() for root in side) for side in (X, Z))
    products = [eigenvalues(x.mT @ z).ravel() for x, z in zip(X, Z, strict=True)]
    return primal, dual, np.concatenate(products)


def infeasibility(problem: Data, point: Triple) -> tuple[float, float]:
    """The relative residuals of (3) and (4)."""
    primal = np.linalg.norm(problem.A @ point.X - problem.b) / (1 + np.linalg.norm(problem.b))
    dual = np.linalg.norm(problem.C - problem.A.T @ point.u - point.Z) / (
        1 + np.linalg.norm(problem.C)
    )
    return float(primal), float(dual)


def objective_error(problem: Data, point: Triple) -> float:
    """How much of C • X − bᵀu the residuals account for, and the gap X • Z does not."""
    return float(abs(problem.C @ point.X - problem.b @ point.u - point.X @ point.Z))


def columns(
    problem: Data, points: Sequence[Triple], gap: Array, logs: Array, centrality: Array
) -> History:
    """`logs` holds the logarithms of the least eigenvalues of X and Z, which may underflow."""
    residuals = np.array([infeasibility(problem, point) for point in points]).T
    return {
        "gap": gap,
        "objective": problem.sign * np.array([problem.C @ point.X for point in points]),
        "dual_objective": problem.sign * np.array([problem.b @ point.u for point in points]),
        "log_primal_slack": logs[:, 0],
        "log_dual_slack": logs[:, 1],
        "centrality": centrality,
        "primal_residual": residuals[0],
        "dual_residual": residuals[1],
    }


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
    """The error in the conservation law Q′ = σμI − Q, relative to the initial size of Q."""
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
