"""A point of a general problem as runs hold it: flat, and factored."""

import functools
from typing import cast

import numpy as np

from flows._numbers.arithmetic import Algebra, Definite, StepBound
from flows._numbers.arrays import Array, Flat, Stack, symmetric
from flows._numbers.floats import gram_eigenvalues
from flows._sdp.data import Data
from flows._sdp.points import Triple

LOST_SLACK = "the least eigenvalue of X or Z is lost in the rounding of their entries"


class FactoredPoint:
    """A point whose X and Z are positive definite, and are factored.

    A run from a feasible start keeps (3) and (4) by (7) and (8). Any other `is_infeasible`, and
    takes what is left of them, its residuals, into the Newton system.
    """

    def __init__(self, problem: Data, point: Triple, algebra: Algebra, is_infeasible: bool = False):
        self.problem = problem
        self.point = point
        self.algebra = algebra
        self.is_infeasible = is_infeasible
        self.constraints = problem.constraints_in(algebra, exact=is_infeasible)
        self.X = [Definite(stack, algebra) for stack in problem.layout.stacks(point.X)]
        self.Z = [Definite(stack, algebra) for stack in problem.layout.stacks(point.Z)]
        self.gap = cast(float, point.X @ point.Z)
        self.newton: object = None
        """The Newton system here, once it is made: a predictor and its corrector share it."""

    @functools.cached_property
    def rounding(self) -> float:
        """The relative error that rounding the entries causes in the least eigenvalues."""
        return self.algebra.eps * max(each.condition for each in (*self.X, *self.Z))

    @functools.cached_property
    def residuals(self) -> tuple[Array, Flat]:
        """b − A(X) and C − Z − Σ uᵢAᵢ."""
        return self.constraints.residuals(self.point)

    def relative(self, change: Triple) -> tuple[list[Stack], list[Stack]]:
        """Return ΔX and ΔZ in coordinates where X and Z are I."""
        stacks = self.problem.layout.stacks
        return (
            [M.relative(part) for M, part in zip(self.X, stacks(change.X), strict=True)],
            [M.relative(part) for M, part in zip(self.Z, stacks(change.Z), strict=True)],
        )

    def step_bounds(self, change: Triple) -> tuple[StepBound, StepBound]:
        stacks = self.problem.layout.stacks
        primal = self.algebra.step_bound(self.X, stacks(change.X))
        dual = self.algebra.step_bound(self.Z, stacks(change.Z))
        return primal, dual

    def log_slacks(self) -> tuple[list[float], list[float]]:
        """Return the logarithms of the eigenvalues of X and of Z, rising in each block."""
        primal, dual = (
            np.concatenate([self.algebra.log_spectrum(M).ravel() for M in side]).tolist()
            for side in (self.X, self.Z)
        )
        return primal, dual

    def centrality(self) -> float:
        """Return λ_min(XZ)/μ, which is 1 on the central path and 0 on the boundary."""
        pairs = zip(self.X, self.Z, strict=True)
        largest = max(self.algebra.inverse_root_norm(X, Z) for X, Z in pairs)
        return self.problem.n / (self.gap * largest * largest)

    def spectra(self, change: Triple) -> tuple[Array, Array]:
        """Return the eigenvalues of X⁻¹ΔX and of Z⁻¹ΔZ, in float64."""
        primal, dual = (
            np.concatenate([np.linalg.eigvalsh(symmetric(part)).ravel() for part in side])
            for side in self.relative(change)
        )
        return primal, dual

    def products(self) -> Array:
        """Return the eigenvalues of XZ, in float64."""
        pairs = zip(self.X, self.Z, strict=True)
        return np.concatenate([gram_eigenvalues(X.root.mT @ Z.root).ravel() for X, Z in pairs])
