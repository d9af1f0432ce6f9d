"""Finding an interior point, or else an exposing vector, as far as a numerical solver can.

Let ONE be a variable τ ≥ 0. The solutions (X, τ) then form a subspace L, and the combinations
W • X + cτ of the equations form its orthogonal complement. Either L has a point inside the cone,
or the complement has a nonzero point in it.

Given a basis Bᵢ of one of the two subspaces, the auxiliary problem is

    minimise θ  subject to  Bᵢ • Y = θ·tr Bᵢ,  tr Y + θ = n + 1,  Y ⪰ 0,  θ ≥ 0.

It has the interior point Y = I, θ = 1, and its dual has one too, so it can be solved to any
accuracy. At its end Y is a point of greatest rank in the other subspace, unless that has none, and
the dual slack is one of greatest rank in the span of the Bᵢ.
"""

from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import Blocks, to_data
from analysis._diagnosis.algebra.elimination import Elimination, spanning_points
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.solve.solver import Accuracy, solve
from flows._numbers.arrays import Array
from flows._structure.checker import ONE, System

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
