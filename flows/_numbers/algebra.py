"""The seam between matrix code and kinds of number: linear algebra on stacks of matrices."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from flows._numbers.arrays import Array, Number, Stack


class Unresolved(Exception):
    """The working arithmetic cannot continue a run. Never reaches users: the run ends undecided."""


class StepBound(NamedTuple):
    """One over the longest step α that keeps M + αΔM definite: −λ_min(M⁻¹ΔM)."""

    estimate: float
    """This is good to eight digits at least."""
    exact: Callable[[], float]
    relative: list[Stack]
    """This is L⁻¹ ΔM L⁻ᵀ in float64, for each stack."""


class Algebra(Protocol):
    """Each implementation owns its factorisations, and raises `Unresolved` if one breaks down."""

    eps: float
    digits: int | None

    def array(self, values: ArrayLike) -> Array: ...
    def exported(self, values: Array) -> Array:
        """Return a copy for a user's function, which gets floats or mpmath's numbers."""

    def sqrt(self, values: Array) -> Array: ...
    def log(self, values: Array) -> Array:
        """Return logarithms in float64, whose range holds the logarithm of any number."""

    def power(self, values: Array, exponent: Number) -> Array: ...
    def factors(self, stack: Stack) -> tuple[Stack, Callable[[], Stack]]:
        """Return Cholesky's lower triangle L, and a way to get L⁻¹."""

    def inverse(self, stack: Stack) -> Stack: ...
    def gram(self, lower: Stack) -> Stack:
        """Return LᵀL for a lower triangle L."""

    def rounded(self, root: Stack, inverse: Stack) -> tuple[Stack, Stack]:
        """Return L and L⁻¹ in float64, for estimates; or as they are, if its range is too small."""

    def step_bound(self, side: Sequence["Definite"], changes: Sequence[Stack]) -> StepBound:
        """Return the bound on the step of X or of Z, whose stacks are `side`."""

    def log_spectrum(self, M: "Definite") -> Array:
        """Return the logarithms of the eigenvalues, rising in each block."""

    def inverse_root_norm(self, X: "Definite", Z: "Definite") -> float:
        """Return one over the root of the least eigenvalue of XZ, to float64's accuracy."""

    def gram_eigen(self, stack: Stack) -> tuple[Array, Stack]:
        """Return the eigenvalues and eigenvectors of BBᵀ, for each B."""

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        """Factor a matrix for solving, or raise `ZeroDivisionError` if it is singular."""


class Definite:
    """A stack of positive definite matrices M = LLᵀ, with what is derived from it kept."""

    def __init__(self, matrix: Stack, algebra: Algebra) -> None:
        self.matrix, self.algebra = matrix, algebra
        self.root, self._invert = algebra.factors(matrix)

    @functools.cached_property
    def root_inverse(self) -> Array:
        return self._invert()

    @functools.cached_property
    def inverse(self) -> Array:
        return self.algebra.gram(self.root_inverse)

    @functools.cached_property
    def rough(self) -> tuple[Stack, Stack]:
        """L and L⁻¹ in float64, if they fit."""
        return self.algebra.rounded(self.root, self.root_inverse)

    @functools.cached_property
    def inverse_diagonal(self) -> Array:
        """The diagonal of M⁻¹ = L⁻ᵀL⁻¹, roughly."""
        _, inverse = self.rough
        return (inverse * inverse).sum(axis=1)

    @functools.cached_property
    def eigen(self) -> tuple[Array, Array]:
        return self.algebra.gram_eigen(self.root)

    @functools.cached_property
    def condition(self) -> float:
        """By how much rounding the entries is magnified in the least eigenvalue.

        It is Σ mᵢᵢ(M⁻¹)ᵢᵢ, the trace of the inverse once the diagonal is scaled to 1. So a tiny
        eigenvalue that comes only of the scaling of rows and columns does not count.
        """
        if self.matrix.shape[-1] == 1:
            return 1.0
        root, _ = self.rough
        diagonal = (root * root).sum(axis=2)
        return (diagonal * self.inverse_diagonal).sum(axis=1).max()

    def relative(self, change: Array) -> Array:
        """Return L⁻¹ change L⁻ᵀ, whose eigenvalues are those of M⁻¹ change."""
        return self.root_inverse @ change @ self.root_inverse.mT
