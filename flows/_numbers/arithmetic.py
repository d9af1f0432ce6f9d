"""The seam between formulas and kinds of number: an `Arithmetic`, and its `Algebra` of matrices.

A formula takes an `Arithmetic` as `xp` and is written without branches, so the same lines serve
Python floats (single runs), NumPy arrays, JAX arrays (ensembles), multiprecision (`digits`) and
SymPy's symbols.
"""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.arrays import EPS, Array, Number, Points, Stack, Truth


class Unresolved(Exception):
    """The working arithmetic cannot continue a run. Never reaches users: the run ends undecided."""


class StepBound(NamedTuple):
    """One over the longest step α that keeps M + αΔM definite: −λ_min(M⁻¹ΔM)."""

    estimate: float
    """The bound as a float, good to eight digits at least."""
    exact: Callable[[], float]
    relative: list[Stack]
    """The relative change L⁻¹ ΔM L⁻ᵀ in float64, for each stack."""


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


Pointwise: TypeAlias = Callable[[Number, Number, Number], Sequence[Number]]
"""A function of one point (x, y, u), such as a user's field. It may branch on its arguments."""


class Arithmetic(ABC):
    sqrt: Callable[[Number], Number]
    exp: Callable[[Number], Number]
    log: Callable[[Number], Number]
    log1p: Callable[[Number], Number]
    tanh: Callable[[Number], Number]
    where: Callable[[Truth, Number, Number], Number]
    maximum: Callable[[Number, Number], Number]
    minimum: Callable[[Number, Number], Number]
    number: Callable[..., Number]
    any: Callable[[Truth], Truth] = bool
    library: object
    """The operations of a tape, under NumPy's names and with IEEE's special values."""
    abs: Callable[[Number], Number] = operator.abs  # type: ignore[assignment]
    branches = True
    """Whether a number's value is known, so that `if` can test it."""
    eps: float = EPS
    digits: int | None = None
    """The decimal precision, or None for float64."""

    @property
    @abstractmethod
    def blocks(self) -> Algebra:
        """The matrix operations that go with these numbers."""

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        """Evaluate `function` at each of the points."""
        return tuple(function(x, y, u))

    def constant(self, value: float) -> Number:
        """Return a float as `library` takes it."""
        return self.number(value)

    def head(self, value: Number) -> Number:
        """Return a number's leading bits, whose products are exact: with enough digits, all."""
        return value

    def positive_part(self, value: Number) -> Number:
        """Return max(value, 0), also for a complex step."""
        return self.where(value.real > 0, value, 0 * value)

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        """Return `values`, or where `condition` holds the result of the costly `other`."""
        return [self.where(condition, a, b) for a, b in zip(other(), values, strict=True)]

    def once(self, value: Number, count: Number) -> Number:
        """Return `value`, marked as one that a compiler should not compute again for each use.

        `count` is any array that is not negative, and whose values the compiler does not know.
        """
        return value

    def split(self, point: ArrayLike) -> Sequence[Number]:
        """Return the coordinates of points of shape (..., 3)."""
        array = cast(Array, self.number(point)) * 1.0
        if array.shape[-1:] != (3,):
            raise IndexError(array.shape)
        return array[..., 0], array[..., 1], array[..., 2]

    def join(self, parts: Sequence[Number]) -> Points:
        """Undo `split`."""
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
