"""Refining an exposing vector from a solver's tolerance to within rounding.

A point X lies in the subspace L of solutions, and a certificate W in its complement. On the
boundary of the cone they have WX = 0. The Gauss–Newton method on that equation converges
quadratically if their ranks add up. What it leaves of WX is about the angle through which L must
turn for the equation to hold, and so the relative distance from the data to a singular model.
"""

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import Blocks
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.reduce.auxiliary import Approximation
from flows._numbers.arrays import Array, Flat
from flows._numbers.libraries import scipy
from flows._structure.checker import Form

_MOST_STEPS = 8
_NEGLIGIBLE = 1e-7
"""A smaller singular value of the Jacobian belongs to a move along the set of solutions."""
_PER_CUBE = 1e-3
"""The work of a step, for each unit of the cube of the number of entries."""


def polish(found: Approximation, rows: list[Form], budget: Budget) -> Approximation:
    """Refine a point X and an exposing vector W together, until WX stops shrinking.

    Their largest entries are then about 1, and the error is that of WX.
    """
    blocks = Blocks({k: len(W) for k, W in found.exposing.items()})
    layout = blocks.layout
    per_step = _PER_CUBE * layout.length**3 / 4
    budget.spend(per_step)
    points, certificates = _orthonormal_bases(blocks, found, rows)

    def nearest(basis: Array, matrices: dict[int, Array]) -> Flat:
        flat = blocks.joined(matrices)
        return basis.T @ (basis @ flat) / (abs(flat).max() or 1)

    def product(left: Array, right: Array) -> Array:
        """Multiply block by block. Either factor may be a stack of flat matrices."""
        parts = []
        for span, number, size in layout.groups:
            A, B = (M[..., span].reshape(-1, number, size, size) for M in (left, right))
            parts.append((A @ B).reshape(-1, number * size * size))
        return np.hstack(parts)

    X = nearest(points, found.point)
    W = nearest(certificates, found.exposing)
    best = found._replace(error=np.inf)
    for _ in range(_MOST_STEPS):
        [residual] = product(W, X)
        left = abs(residual).max()
        if left > best.error / 2:
            break
        best = Approximation(blocks.split(X), blocks.split(W), found.units, left)
        budget.spend(per_step)
        # ΔW·X + W·ΔX = −WX, where neither may just shrink towards 0.
        in_X, in_W = _across(points, X), _across(certificates, W)
        jacobian = np.vstack([product(W, in_X), product(in_W, X)]).T
        change = np.linalg.lstsq(jacobian, -residual, rcond=_NEGLIGIBLE)[0]
        X = X + change[: len(in_X)] @ in_X
        W = W + change[len(in_X) :] @ in_W
    return best


def _across(basis: Array, vector: Flat) -> Array:
    """Remove from each row its part along a vector."""
    return basis - np.outer(basis @ vector, vector) / (vector @ vector or 1)


def _orthonormal_bases(
    blocks: Blocks, found: Approximation, rows: list[Form]
) -> tuple[Array, Array]:
    """Return bases of L and of its complement, as rows of flat matrices in the balanced units."""
    layout = blocks.layout
    entries = [(k, i, j) for k, n in blocks.sizes.items() for j in range(n) for i in range(j + 1)]
    symmetric = np.zeros((len(entries), layout.length))
    for positions in blocks.positions(entries):
        symmetric[np.arange(len(entries)), positions] = 1
    symmetric /= np.linalg.norm(symmetric, axis=1, keepdims=True)

    equations = np.zeros((len(rows), layout.length))
    for flat, row in zip(equations, rows, strict=True):
        balanced = {
            (k, i, j): c * found.units[k][i, j] for (k, i, j), c in row.items() if k in blocks.sizes
        }
        for position, value in blocks.flat(balanced, fmpq(1, 2)).items():
            flat[position] = float(value)
        flat /= abs(flat).max()
    Q, _ = scipy.linalg.qr(symmetric @ equations.T)
    return Q[:, len(rows) :].T @ symmetric, Q[:, : len(rows)].T @ symmetric
