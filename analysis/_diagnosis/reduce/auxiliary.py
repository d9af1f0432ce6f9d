"""Finding an exposing vector in floats, among the equations or by a solve, and polishing it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import Blocks, to_data
from analysis._diagnosis.algebra.elimination import (
    Elimination,
    multipliers_of,
    spanning_points,
    without_origin,
)
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.solve.solver import Accuracy, solve
from flows._numbers.arrays import Array, Flat
from flows._numbers.libraries import scipy
from flows._structure.checker import (
    ONE,
    Form,
    Multipliers,
    Refuted,
    System,
    combination,
    matrices,
    null_space,
)

# Finding an interior point, or else an exposing vector, as far as a numerical solver can.
#
# Let ONE be a variable τ ≥ 0. The solutions (X, τ) then form a subspace L, and the combinations
# W • X + cτ of the equations form its orthogonal complement. Either L has a point inside the cone,
# or the complement has a nonzero point in it.
#
# Given a basis Bᵢ of one of the two subspaces, the auxiliary problem is
#
#     minimise θ  subject to  Bᵢ • Y = θ·tr Bᵢ,  tr Y + θ = n + 1,  Y ⪰ 0,  θ ≥ 0.
#
# It has the interior point Y = I, θ = 1, and its dual has one too, so it can be solved to any
# accuracy. At its end Y is a point of greatest rank in the other subspace, unless that has none,
# and the dual slack is one of greatest rank in the span of the Bᵢ.

_THETA = -4
"""The block of θ."""


class Approximation(NamedTuple):
    """Matrices by block, in balanced units: entry (i, j) of X is dᵢdⱼ times that of `point`."""

    point: dict[int, Array]
    exposing: dict[int, Array]
    units: dict[int, Array]
    """The dᵢdⱼ, as rationals. They divide the entries of the certificate."""
    error: float


class AuxiliaryProblem:
    def __init__(self, system: System, equations: Elimination) -> None:
        entries = sum(size * (size + 1) // 2 for size in system.sizes)
        self.spans_points = len(equations.rows) > (entries + 1) / 2  # the smaller basis
        self.blocks = Blocks({**dict(enumerate(system.sizes)), ONE[0]: 1, _THETA: 1})
        if self.spans_points:
            basis = [self.blocks.flat(each, fmpq(1)) for each in spanning_points(system, equations)]
        else:
            basis = [self.blocks.flat(row, fmpq(1, 2)) for row in equations.rows]
        of_matrix, of_entry = self.blocks.balancing(basis)
        self.units = np.array(of_entry, object)
        if self.spans_points:
            self.units = 1 / self.units

        layout = self.blocks.layout
        diagonal = set(np.flatnonzero(layout.identity()).tolist())
        [theta], _ = self.blocks.positions([(_THETA, 0, 0)])
        constraints = []
        for factor, matrix in zip(of_matrix, basis, strict=True):
            B = {place: factor * of_entry[place] * value for place, value in matrix.items()}
            if trace := sum(value for place, value in B.items() if place in diagonal):
                B[theta] = -trace
            constraints.append(B)
        objective = {theta: fmpq(1)}
        identity = dict.fromkeys(diagonal, fmpq(1))
        b = [*[fmpq()] * len(constraints), fmpq(layout.n)]
        self.data = to_data(layout, [objective, *constraints, identity], b)

    def solve(self, accuracy: Accuracy, budget: Budget) -> Approximation:
        """Return the point and the exposing vector, of which one at least is far from 0."""
        solution = solve(self.data, accuracy, budget)
        Y, slack, units = map(self.blocks.split, (solution.X, solution.Z, self.units))
        # The slack is a point of the span less s·I, for the multiplier s of the last constraint.
        s = solution.u[-1]
        spanned = {k: block + s * np.eye(len(block)) for k, block in slack.items() if k != _THETA}
        del Y[_THETA]
        if self.spans_points:
            return Approximation(spanned, Y, units, solution.error)
        return Approximation(Y, spanned, units, solution.error)


def sieve(rows: Iterable[Form], is_allowed: Callable[[Multipliers], bool]) -> Multipliers | None:
    """Return one equation that is a contradiction, or else the sum of all that expose a face."""
    confining = []
    for row in rows:
        sign = _semidefinite_sign(without_origin(row))
        if sign is None:
            continue
        step = multipliers_of(combination([(sign, row)]))
        if not is_allowed(step):
            continue
        if ONE in row:
            return step
        confining.append((sign, row))
    return multipliers_of(combination(confining)) or None


def _semidefinite_sign(form: Form) -> fmpq | None:
    """Return the sign with which a form is W • X + c for W ⪰ 0 and c ≥ 0, if there is one."""
    signs = {c > 0 for (_, i, j), c in form.items() if i == j}
    if len(signs) != 1:
        return None
    sign = fmpq(1 if signs.pop() else -1)
    for (k, i, j), c in form.items():
        # Each 2 × 2 minor must be nonnegative, which rules out most forms at once.
        if i != j and c * c > 4 * form.get((k, i, i), 0) * form.get((k, j, j), 0):
            return None
    try:
        for rows, W in matrices(form, fmpq(1, 2)).values():
            null_space(sign * W, rows, max(rows) + 1)
    except Refuted:
        return None
    return sign


# Refining an exposing vector from a solver's tolerance to within rounding.
#
# A point X lies in the subspace L of solutions, and a certificate W in its complement. On the
# boundary of the cone they have WX = 0. The Gauss–Newton method on that equation converges
# quadratically if their ranks add up. What it leaves of WX is about the angle through which L must
# turn for the equation to hold, and so the relative distance from the data to a singular model.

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
