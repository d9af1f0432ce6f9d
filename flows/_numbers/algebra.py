"""The seam between matrix code and kinds of number: linear algebra on stacks of matrices."""

import functools
from collections.abc import Callable
from typing import Protocol

from numpy.typing import ArrayLike

from flows._numbers.arrays import Array, Stack


class Unresolved(Exception):
    """The working arithmetic cannot continue a run. Never reaches users: the run ends undecided."""


class Algebra(Protocol):
    """Each implementation owns its factorisations, and raises `Unresolved` if one breaks down."""

    eps: float
    digits: int | None

    def array(self, values: ArrayLike) -> Array: ...
    def exported(self, values: Array) -> Array:
        """A copy for a user's function, which gets floats or mpmath's numbers."""

    def sqrt(self, values: Array) -> Array: ...
    def log(self, values: Array) -> Array:
        """In float64, whose range holds the logarithm of any number."""

    def cholesky(self, stack: Stack) -> Stack: ...
    def inverse(self, stack: Stack) -> Stack: ...
    def lower_inverse(self, stack: Stack) -> Stack: ...
    def eigenvalues(self, stack: Stack) -> Array: ...
    def gram_eigenvalues(self, stack: Stack) -> Array:
        """Of BBᵀ, for each B."""

    def gram_eigen(self, stack: Stack) -> tuple[Array, Stack]: ...
    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        """Raises `ZeroDivisionError` if the matrix is singular."""


class Definite:
    """A stack of positive definite matrices M = LLᵀ, with what is derived from it kept."""

    def __init__(self, matrix: Stack, algebra: Algebra) -> None:
        self.matrix, self.algebra, self.root = matrix, algebra, algebra.cholesky(matrix)

    @functools.cached_property
    def root_inverse(self) -> Array:
        return self.algebra.lower_inverse(self.root)

    @functools.cached_property
    def inverse(self) -> Array:
        return self.root_inverse.mT @ self.root_inverse

    @functools.cached_property
    def eigen(self) -> tuple[Array, Array]:
        return self.algebra.gram_eigen(self.root)

    @functools.cached_property
    def rounding(self) -> float:
        """The relative error that rounding the entries causes in the least eigenvalue.

        Scaling rows and columns does not change it: a tiny eigenvalue of a graded matrix is fine.
        """
        diagonal = self.matrix.diagonal(axis1=1, axis2=2)
        return self.algebra.eps * (diagonal * (self.root_inverse**2).sum(axis=1)).sum(axis=1).max()

    def relative(self, change: Array) -> Array:
        """L⁻¹ change L⁻ᵀ, whose eigenvalues are those of M⁻¹ change."""
        return self.root_inverse @ change @ self.root_inverse.mT
