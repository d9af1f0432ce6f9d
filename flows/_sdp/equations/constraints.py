"""The constraints Aᵢ • X = bᵢ as a linear map, with its adjoint and its Schur complement."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from flows._numbers.arrays import Array, Flat, Integers, Stack
from flows._numbers.libraries import scipy
from flows._sdp.layout import SMALL, Group, Layout
from flows._sdp.operators import Operator
from flows._sdp.points import Triple

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_TERMS = 1e-4
"""A constraint whose own terms all but vanish still gets rounding errors from the others."""
_MOST_DENSE_ENTRIES = 10_000_000
"""A QR factorisation of a dense A with so many entries takes about a second."""


def norm(vector: Array) -> float:
    """Return a vector's length, without the overflow of a sum of squares."""
    return float(scipy.linalg.blas.dnrm2(vector.astype(float)))


def term_sizes(sums: Array) -> Array:
    """Return the scale for the errors of the Aᵢ • X, from the sums of their terms' sizes."""
    return sums + _LEAST_TERMS * sums.max(axis=-1, keepdims=True)


class Constraints:
    """The independent constraints.

    A vector `u` has an entry for each constraint of the problem, and `weights` one for each of
    those that are `kept`.
    """

    def __init__(self, layout: Layout, C: Flat, A: csr_array, b: Array, kept: Integers) -> None:
        self.layout = layout
        self.kept = kept
        self.count = len(b)
        self.C = C
        self.A = A[kept]
        self.b = b[kept]
        self.norm_of_b = norm(b)
        self.norm_of_C = norm(C)
        self.sizes_of_b = abs(self.b)
        self.magnitudes = abs(self.A)
        with np.errstate(over="ignore"):
            self.norms = np.sqrt(self.A.multiply(self.A).sum(axis=1))
        self._transpose = self.A.T.tocsr()
        self._transpose_of_all = A.T.tocsr()

    def measure(self, flat: Array) -> Array:
        """Return the vector of Aᵢ • X."""
        return self.A @ flat

    def residuals(self, point: Triple) -> tuple[Array, Flat]:
        """Return b − A(X) and C − Z − Σ uᵢAᵢ."""
        return self.b - self.measure(point.X), self.C - self.adjoint(point.u) - point.Z

    def term_sizes(self, flat: Flat) -> Array:
        return term_sizes(self.magnitudes @ abs(flat))

    def combine(self, weights: Array) -> Array:
        """Return Σ weightᵢ Aᵢ."""
        return self._transpose @ weights

    def adjoint(self, u: Array) -> Flat:
        """Return Σ uᵢAᵢ over all the constraints, redundant ones too."""
        return self._transpose_of_all @ u

    def widen(self, weights: Array) -> Array:
        """Return the u that is zero on the redundant constraints."""
        u = np.zeros(self.count)
        u[self.kept] = weights
        return u

    def solves_in_scaled_space(self) -> bool:
        return self.A.shape[0] * self.A.shape[1] <= _MOST_DENSE_ENTRIES

    def schur(self, operators: Sequence[Operator]) -> Array:
        """Return the matrix of Aᵢ • E(Aⱼ), given E for each group of blocks."""
        matrix = np.zeros((len(self.b),) * 2)
        for add, operator in zip(self._assemblers, operators, strict=True):
            add(operator, matrix)
        return matrix

    @functools.cached_property
    def _assemblers(self) -> list[Assembler]:
        return [assembler(self.A[:, group.span], group) for group in self.layout.groups]


# The Schur complement Mᵢⱼ = Aᵢ • E(Aⱼ) in float64, as a sum over the groups of blocks.
#
# There is a way for each shape of block, since the wrong one costs from two to forty times as much:
# `benchmarks/mechanisms.py` measures them against each other.

Assembler: TypeAlias = Callable[[Operator, Array], None]
"""An assembler adds one group's part to a Schur complement."""

_SCRATCH = 1 << 18
"""The entries of scratch space that are used at a time, so that they stay in the cache."""
_LARGEST_KERNEL = 1 << 23
"""The most entries of F ⊗ G that may be formed at once, which is 64 MB."""


def assembler(A: csr_array, group: Group) -> Assembler:
    """Choose how to assemble the part of one group, in which `A` has the constraints' entries."""
    if group.size == 1 and group.number > SMALL:
        return Diagonal(A)
    return SmallBlocks(A, group) if group.size <= SMALL else LargeBlock(A, group.size)


class Diagonal:
    """Many blocks of size 1, as in a linear program: M = A·diag(x/z)·Aᵀ, all sparse."""

    def __init__(self, A: csr_array) -> None:
        self.A = A

    def __call__(self, operator: Operator, matrix: Array) -> None:
        ratios = operator(np.ones_like(operator.centre)).ravel()
        matrix += (self.A.multiply(ratios) @ self.A.T).toarray()


class SmallBlocks:
    """Small blocks of one size: the constraints that touch each block, as one dense array."""

    def __init__(self, A: csr_array, group: Group) -> None:
        entries = A.tocoo()
        m = A.shape[0]
        area = group.size**2

        # Each pair of a block and a constraint that touches it gets a slot within that block.
        pairs, pair_of_entry = np.unique(entries.col // area * m + entries.row, return_inverse=True)
        block, constraint = np.divmod(pairs, m)
        slot = np.arange(len(pairs)) - np.searchsorted(block, block)
        depths = np.bincount(block, minlength=group.number).clip(1)

        self.batches: list[tuple[slice, Integers, Stack]] = []
        """Blocks, the constraint in each of their slots, and its matrix, zero in an unused slot."""
        for blocks in _alike_in_depth(depths, area):
            depth, number = depths[blocks].max(), blocks.stop - blocks.start
            pair = slice(*np.searchsorted(block, [blocks.start, blocks.stop]))
            constraints = np.zeros((number, depth), int)
            constraints[block[pair] - blocks.start, slot[pair]] = constraint[pair]
            inside = (pair.start <= pair_of_entry) & (pair_of_entry < pair.stop)
            of_entry = pair_of_entry[inside]
            matrices = np.zeros((depth, number, area))
            places = slot[of_entry], block[of_entry] - blocks.start, entries.col[inside] % area
            matrices[places] = entries.data[inside]
            shape = depth, number, group.size, group.size
            self.batches.append((blocks, constraints, matrices.reshape(shape)))

    def __call__(self, operator: Operator, matrix: Array) -> None:
        for blocks, constraints, A in self.batches:
            E = operator.part(blocks)
            images = E.finish(E.F.mT @ A @ E.G)
            left, right = (each.reshape(*A.shape[:2], -1).swapaxes(0, 1) for each in (A, images))
            inner_products = left @ right.mT  # for each block, between its slots
            positions = constraints[:, :, None] * len(matrix) + constraints[:, None, :]
            np.add.at(matrix.reshape(-1), positions.ravel(), inner_products.ravel())


def _alike_in_depth(depths: Integers, area: int) -> Iterator[slice]:
    """Yield runs of blocks that fit the scratch space when each is padded to the deepest."""
    first = deepest = 0
    for k, depth in enumerate(depths.tolist()):
        deepest = max(deepest, depth)
        if k > first and (k - first + 1) * deepest * (deepest + area) > _SCRATCH:
            yield slice(first, k)
            first, deepest = k, depth
    yield slice(first, len(depths))


class _Batch(NamedTuple):
    """Constraints that have entries in about as many rows."""

    constraints: Integers
    rows: Integers
    submatrices: Stack
    """Each constraint's matrix on its own rows, padded with zeros."""


class LargeBlock:
    """One large block: each constraint is used only through the rows in which it has entries."""

    def __init__(self, A: csr_array, size: int) -> None:
        self.A = A
        self.size = size
        used = np.unique(A.indices)
        self.rows, self.columns = np.divmod(used, size)
        self.on_used = A[:, used]
        # The kernel has an entry for each pair of used positions; the images, m for each position.
        self.by_kernel = len(used) ** 2 <= min(4 * A.shape[0] * size**2, _LARGEST_KERNEL)

    def __call__(self, operator: Operator, matrix: Array) -> None:
        F, G = operator.F[0], operator.G[0]
        if operator.weights is None and self.by_kernel:
            # M = A(F ⊗ G)Aᵀ, with only the entries of F ⊗ G that the constraints touch.
            kernel = F.take(self.rows, axis=1).take(self.rows, axis=0)
            kernel *= G.take(self.columns, axis=1).take(self.columns, axis=0)
            matrix += self.on_used @ (self.on_used @ kernel).T
            return
        for constraints, rows, submatrices in self._batches:
            images = operator.finish(F[rows].mT @ (submatrices @ G[rows]))
            matrix[:, constraints] += self.on_used @ images[:, self.rows, self.columns].T

    @functools.cached_property
    def _batches(self) -> list[_Batch]:
        by_width: dict[int, list[tuple[int, Array, Array]]] = {}
        for i in np.flatnonzero(np.diff(self.A.indptr)):
            span = slice(*self.A.indptr[i : i + 2])
            rows_and_columns = np.divmod(self.A.indices[span], self.size)
            support, local = np.unique(rows_and_columns, return_inverse=True)
            width = min(1 << (len(support) - 1).bit_length(), self.size)  # a power of two
            submatrix = np.zeros((width, width))
            submatrix[*local.reshape(2, -1)] = self.A.data[span]
            by_width.setdefault(width, []).append((int(i), np.resize(support, width), submatrix))
        count = max(1, _SCRATCH // 4 // self.size**2)
        return [
            _Batch(*map(np.array, zip(*alike[first : first + count], strict=True)))
            for alike in by_width.values()
            for first in range(0, len(alike), count)
        ]
