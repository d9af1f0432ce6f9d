"""The constraints Aᵢ • X = bᵢ: their rank, their adjoint, and their Schur complement."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import Array, Flat, Integers, Stack
from flows._numbers.libraries import scipy
from flows._sdp.layout import SMALL, Group, Layout
from flows._sdp.operators import Operator
from flows._sdp.units import balancing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SLAB = 1 << 18
"""Entries of scratch space to use at a time."""
_LEAST_TERMS = 1e-4
"""A constraint whose own terms all but vanish still gets rounding errors from the others."""

Adder = Callable[[Operator, Array], None]
"""Adds one group's part to a Schur complement."""


def norm(vector: Array) -> float:
    return float(scipy.linalg.blas.dnrm2(vector.astype(float)))


def term_sizes(sums: Array) -> Array:
    """What the errors of the Aᵢ • X are measured against, given the sums of their terms' sizes."""
    return sums + _LEAST_TERMS * sums.max()


def _gram(A: csr_array) -> tuple[Array, Array, bool]:
    """The rows' scales, their Gram matrix, and whether that shows them to be independent."""
    largest = abs(A).max(axis=1).toarray().ravel()
    scale = 1 / np.where(largest > 1e-300, largest, 1)
    rows = scipy.sparse.diags_array(scale) @ A
    gram = (rows @ rows.T).toarray()
    factor, failed = scipy.linalg.lapack.dpotrf(gram, lower=True)
    return (
        scale,
        gram,
        not failed and bool(np.all(factor.diagonal() ** 2 > 1e-12 * gram.diagonal())),
    )


def independent_rows(layout: Layout, A: csr_array, b: Array) -> Integers:
    """The constraints that no earlier ones imply. One that contradicts them is refused."""
    scale, gram, independent = _gram(A)
    if not independent and A.nnz:  # they may only look alike in these units
        with np.errstate(all="ignore"):
            balanced = A.multiply(balancing(layout, A)[1]).tocsr()
        scale, gram, independent = _gram(balanced if np.isfinite(balanced.data).all() else A)
    if independent:
        return np.arange(len(b))
    b = scale * b
    kept: list[int] = []
    factor = np.zeros_like(gram)
    for i in range(len(b)):
        k = len(kept)
        column = gram[i:, i] - factor[i:, :k] @ factor[i, :k]
        if column[0] > 1e-13 * gram[i, i]:
            factor[i:, k] = column / np.sqrt(column[0])
            kept.append(i)
            continue
        weights = scipy.linalg.solve_triangular(factor[kept, :k].T, factor[i, :k])
        if abs(b[i] - weights @ b[kept]) > 1e-7 * (abs(b[i]) + abs(weights) @ abs(b[kept])):
            raise InputError(
                f"the primal is infeasible: the matrix of constraint {i + 1} is zero or a "
                "combination of earlier ones, but its right-hand side is not (counting from 1)"
            )
    if not kept:
        raise InputError("every constraint matrix is zero")
    return np.array(kept)


class Constraints:
    """The independent constraints. Vectors u keep an entry for each constraint of the problem."""

    def __init__(self, layout: Layout, C: Flat, A: csr_array, b: Array, kept: Integers) -> None:
        self.layout, self.C, self.kept, self.count = layout, C, kept, len(b)
        self._all = A.T.tocsr()
        self.norm_of_b, self.norm_of_C = norm(b), norm(C)
        self.sizes_of_b = abs(b[kept])
        self.A, self.b = A[kept], b[kept]
        self.magnitudes, self._transpose = abs(self.A), self.A.T.tocsr()
        with np.errstate(over="ignore"):
            self.norms = np.sqrt(self.A.multiply(self.A).sum(axis=1))

    def measure(self, flat: Array) -> Array:
        """The vector of Aᵢ • X."""
        return self.A @ flat

    def term_sizes(self, flat: Flat) -> Array:
        return term_sizes(self.magnitudes @ abs(flat))

    def combine(self, weights: Array) -> Array:
        """Σ weightᵢ Aᵢ."""
        return self._transpose @ weights

    def adjoint(self, u: Array) -> Flat:
        """Σ uᵢAᵢ over all the constraints, redundant ones too."""
        return self._all @ u

    def solves_in_scaled_space(self) -> bool:
        return self.A.shape[0] * self.A.shape[1] <= 10_000_000

    def widen(self, weights: Array) -> Array:
        u = np.zeros(self.count)
        u[self.kept] = weights
        return u

    def schur(self, operators: Sequence[Operator]) -> Array:
        """The matrix of Aᵢ • E(Aⱼ)."""
        matrix = np.zeros((len(self.b),) * 2)
        for add, operator in zip(self._adders, operators, strict=True):
            add(operator, matrix)
        return matrix

    @functools.cached_property
    def _adders(self) -> list[Adder]:
        def choose(A: csr_array, group: Group) -> Adder:
            if group.size == 1 and group.number > SMALL:
                return functools.partial(_add_diagonal, A)
            return _Stacked(A, group) if group.size <= SMALL else _Sparse(A, group.size)

        return [choose(self.A[:, group.span], group) for group in self.layout.groups]


def _add_diagonal(A: csr_array, operator: Operator, matrix: Array) -> None:
    ratios = operator(np.ones_like(operator.centre)).ravel()
    matrix += (A.multiply(ratios) @ A.T).toarray()


class _Stacked:
    """Small blocks: the constraints that touch each block, as one dense array."""

    def __init__(self, A: csr_array, group: Group) -> None:
        entries, area = A.tocoo(), group.size**2
        pairs, pair = np.unique(entries.col // area * A.shape[0] + entries.row, return_inverse=True)
        block, constraint = np.divmod(pairs, A.shape[0])
        slot = np.arange(len(pairs)) - np.searchsorted(block, block)
        depth = slot.max(initial=0) + 1
        self.which = np.zeros((group.number, depth), int)
        self.which[block, slot] = constraint
        self.matrices = np.zeros((depth, group.number, group.size, group.size))
        self.matrices.reshape(depth, group.number, area)[
            slot[pair], block[pair], entries.col % area
        ] = entries.data
        width = max(1, _SLAB // (depth * (depth + area)))
        self.slabs = [slice(first, first + width) for first in range(0, group.number, width)]

    def __call__(self, operator: Operator, matrix: Array) -> None:
        for slab in self.slabs:
            part, A, which = operator.part(slab), self.matrices[:, slab], self.which[slab]
            images = part.finish(part.F.mT @ A @ part.G)
            left, right = (each.reshape(*A.shape[:2], -1).swapaxes(0, 1) for each in (A, images))
            where = which[:, :, None] * len(matrix) + which[:, None, :]
            np.add.at(matrix.reshape(-1), where.ravel(), (left @ right.mT).ravel())


class _Sparse:
    """One large block: each constraint is used only through the rows in which it has entries."""

    def __init__(self, A: csr_array, size: int) -> None:
        self.A, self.size = A, size
        used = np.unique(A.indices)
        self.rows, self.columns = np.divmod(used, size)
        self.compact = A[:, used]
        self.few = len(used) ** 2 <= min(4 * A.shape[0] * size**2, 1 << 23)

    @functools.cached_property
    def buckets(self) -> list[tuple[Integers, Integers, Stack]]:
        """Constraints of like width, their row numbers, and their submatrices on those rows."""
        by_width: dict[int, list[tuple[int, Array, Array]]] = {}
        for i in np.flatnonzero(np.diff(self.A.indptr)):
            span = slice(*self.A.indptr[i : i + 2])
            support, local = np.unique(
                np.divmod(self.A.indices[span], self.size), return_inverse=True
            )
            width = min(1 << (len(support) - 1).bit_length(), self.size)
            small = np.zeros((width, width))
            small[*local.reshape(2, -1)] = self.A.data[span]
            by_width.setdefault(width, []).append((int(i), np.resize(support, width), small))
        step = max(1, _SLAB // 4 // self.size**2)
        slabs = [
            each[first : first + step]
            for each in by_width.values()
            for first in range(0, len(each), step)
        ]
        return [
            (np.array(a), np.array(b), np.array(c))
            for a, b, c in (zip(*slab, strict=True) for slab in slabs)
        ]

    def __call__(self, operator: Operator, matrix: Array) -> None:
        F, G = operator.F[0], operator.G[0]
        if operator.weights is None and self.few:
            # The entries of F ⊗ G that the constraints touch, and no others.
            kernel = F.take(self.rows, axis=1).take(self.rows, axis=0)
            kernel *= G.take(self.columns, axis=1).take(self.columns, axis=0)
            matrix += self.compact @ (self.compact @ kernel).T
            return
        for constraints, rows, small in self.buckets:
            images = operator.finish(F[rows].mT @ (small @ G[rows]))
            matrix[:, constraints] += self.compact @ images[:, self.rows, self.columns].T
