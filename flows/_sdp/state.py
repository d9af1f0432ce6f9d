"""A point of a general problem as runs hold it: flat, and factored."""

import functools
from typing import cast

import numpy as np

from flows._numbers.algebra import Algebra, Definite
from flows._numbers.arrays import Array, symmetric
from flows._sdp.data import Data
from flows._sdp.points import Triple

LOST_SLACK = "the least eigenvalue of X or Z is lost in the rounding of their entries"


class Interior:
    """A point whose X and Z are positive definite, and are factored."""

    def __init__(self, problem: Data, point: Triple, algebra: Algebra) -> None:
        self.problem, self.point, self.algebra = problem, point, algebra
        self.X = [Definite(stack, algebra) for stack in problem.layout.stacks(point.X)]
        self.Z = [Definite(stack, algebra) for stack in problem.layout.stacks(point.Z)]
        self.gap = cast(float, point.X @ point.Z)

    @functools.cached_property
    def rounding(self) -> float:
        return max(each.rounding for each in (*self.X, *self.Z))

    def relative(self, change: Triple) -> tuple[list[Array], list[Array]]:
        """ΔX and ΔZ in coordinates where X and Z are I."""
        stacks = self.problem.layout.stacks
        return (
            [M.relative(part) for M, part in zip(self.X, stacks(change.X), strict=True)],
            [M.relative(part) for M, part in zip(self.Z, stacks(change.Z), strict=True)],
        )

    def spectra(self, change: Triple) -> tuple[Array, Array]:
        """The eigenvalues of X⁻¹ΔX and of Z⁻¹ΔZ."""
        primal, dual = (
            np.concatenate([self.algebra.eigenvalues(symmetric(part)).ravel() for part in side])
            for side in self.relative(change)
        )
        return primal, dual

    def products(self) -> Array:
        """The eigenvalues of XZ."""
        pairs = zip(self.X, self.Z, strict=True)
        return np.concatenate(
            [self.algebra.gram_eigenvalues(X.root.mT @ Z.root).ravel() for X, Z in pairs]
        )

    def slacks(self) -> tuple[Array, Array]:
        """The eigenvalues of X and of Z, in rising order block by block."""
        primal, dual = (
            np.concatenate([np.sort(self.algebra.gram_eigenvalues(M.root)).ravel() for M in side])
            for side in (self.X, self.Z)
        )
        return primal, dual
