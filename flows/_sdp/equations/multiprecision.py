"""The constraints in multiprecision, where every multiplication that sparsity can save is saved."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from flows._numbers.arithmetic import Algebra
from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import flint
from flows._numbers.multiprecision.flint_array import (
    FlintArray,
    as_entries,
    as_matrix,
    precision,
    zeros,
)
from flows._sdp.equations.constraints import Assembler, Constraints
from flows._sdp.layout import Group
from flows._sdp.operators import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The Schur complement Mᵢⱼ = Aᵢ • E(Aⱼ) in multiprecision, for one group of blocks.
#
# Here every multiplication costs, so the way is chosen by counting them: a sum over the pairs of
# entries for sparse constraints, and FLINT's matrix products for dense ones.

# Rough costs, in the multiply-adds of a matrix product in FLINT.
_PER_PAIR = 4
_PER_CONVERTED_ENTRY = 25
_PER_PRODUCT = 100
_PER_BLOCK = 1500


class _Pairs(NamedTuple):
    """The pairs (e, f) of entries of Aᵢ and Aⱼ in one block, for i ≤ j, sorted by (i, j)."""

    weights: Array
    """The products of their values."""
    in_F: Integers
    in_G: Integers
    firsts: Integers
    """Where each (i, j) begins."""
    i: Integers
    j: Integers


class PreciseAssembler:
    """Made from the group's nonzeros: the constraint, the flat position and the value of each."""

    def __init__(
        self, group: Group, constraint: Integers, places: Integers, values: Array, algebra: Algebra
    ):
        self.constraint = constraint
        self.values = values
        self.algebra = algebra
        self.shape = group.number, group.size, group.size
        self.block, self.row, self.column = np.unravel_index(places, self.shape)
        self.entries_by_block = [np.flatnonzero(self.block == k) for k in np.unique(self.block)]

        n = group.size
        m = np.array([len(np.unique(constraint[each])) for each in self.entries_by_block])
        per_constraint = n**3 + _PER_CONVERTED_ENTRY * n**2 + m * n**2 / 2 + _PER_PRODUCT
        pairs = sum(len(each) ** 2 for each in self.entries_by_block)
        self.by_pairs = _PER_PAIR * pairs < (m * per_constraint + _PER_BLOCK).sum()

    def __call__(self, operator: Operator, matrix: Array) -> None:
        if not len(self.constraint):
            return
        if self.shape[-1] == 1:  # on scalars every E is a product with a number
            ones = self.algebra.array(np.ones(self.shape))
            ratios = operator(ones)
            operator = Operator(ratios, ones, ratios)
        if self.by_pairs and operator.weights is None:
            self._add_by_pairs(operator, matrix)
            return
        for block in self._blocks:
            block.add(operator, matrix)

    def _add_by_pairs(self, operator: Operator, matrix: Array) -> None:
        """Add Aᵢ • FAⱼG = Σ (Aᵢ)_pq F_pr (Aⱼ)_rs G_sq, over the nonzeros of Aᵢ and Aⱼ."""
        weights, in_F, in_G, firsts, i, j = self._pairs
        terms = weights * operator.F.ravel()[in_F] * operator.G.ravel()[in_G]
        matrix[i, j] = matrix[j, i] = matrix[i, j] + np.add.reduceat(terms, firsts)

    @functools.cached_property
    def _pairs(self) -> _Pairs:
        e = np.concatenate([np.repeat(each, len(each)) for each in self.entries_by_block])
        f = np.concatenate([np.tile(each, len(each)) for each in self.entries_by_block])
        order = np.lexsort((self.constraint[f], self.constraint[e]))
        order = order[self.constraint[e[order]] <= self.constraint[f[order]]]
        e, f = e[order], f[order]
        i, j = self.constraint[e], self.constraint[f]
        firsts = np.flatnonzero(np.diff(i, prepend=-1) | np.diff(j, prepend=-1))
        in_F = np.ravel_multi_index((self.block[e], self.row[e], self.row[f]), self.shape)
        in_G = np.ravel_multi_index((self.block[e], self.column[f], self.column[e]), self.shape)
        return _Pairs(self.values[e] * self.values[f], in_F, in_G, firsts, i[firsts], j[firsts])

    @functools.cached_property
    def _blocks(self) -> list[_DenseBlock]:
        return [_DenseBlock(self, entries) for entries in self.entries_by_block]


class _DenseBlock:
    """One block, with the constraints that touch it kept as FLINT's matrices."""

    def __init__(self, group: PreciseAssembler, entries: Integers) -> None:
        self.index = int(group.block[entries[0]])
        self.constraints, local = np.unique(group.constraint[entries], return_inverse=True)
        dense = zeros((len(self.constraints), *group.shape[1:]))
        dense[local, group.row[entries], group.column[entries]] = group.values[entries]
        self.matrices = [as_matrix(each) for each in dense]
        self.as_rows = as_matrix(dense.reshape(len(dense), -1))

    def add(self, operator: Operator, matrix: Array) -> None:
        kind = cast(type[FlintArray], type(matrix))
        E = operator.part(slice(self.index, self.index + 1))
        F = as_matrix(E.F[0].T)
        G = as_matrix(E.G[0])
        with precision(kind.bits):
            products = [(F * A * G).entries() for A in self.matrices]
            if E.weights is None:
                images = flint.arb_mat(products)
            else:
                stack = np.array(products, object).reshape(-1, *E.F.shape[1:]).view(kind)
                images = as_matrix(E.finish(stack).reshape(len(stack), -1))
            inner_products = as_entries(self.as_rows * images.mid().transpose())
        where = np.ix_(self.constraints, self.constraints)
        matrix[where] = matrix[where] + inner_products


Numbers: TypeAlias = Callable[[Integers, Integers, Array], Array]
"""The data in the working arithmetic, given their matrices (0 for C), positions and floats."""


class _SparseMatrix:
    """A matrix with many digits, given by its entries. Calling it multiplies a vector."""

    def __init__(self, rows: Integers, columns: Integers, values: Array, zeros: Array) -> None:
        order = np.argsort(rows, kind="stable")
        self.used_rows, self.firsts = np.unique(rows[order], return_index=True)
        self.columns = columns[order]
        self.values = values[order]
        self.zeros = zeros

    def __call__(self, vector: Array) -> Array:
        result = self.zeros.copy()
        result[self.used_rows] = np.add.reduceat(self.values * vector[self.columns], self.firsts)
        return result


class PreciseConstraints(Constraints):
    """Constraints with many digits keep the norms and sizes of those in float64."""

    def __init__(
        self, floats: Constraints, A: csr_array, algebra: Algebra, numbers: Numbers
    ) -> None:
        vars(self).update(vars(floats))
        layout, kept = self.layout, self.kept
        positions = np.arange(layout.length)
        self.algebra = algebra
        self.C = numbers(0 * positions, positions, floats.C)
        self.b = numbers(kept + 1, np.full(len(kept), -1), floats.b)
        self._zero = algebra.array(np.zeros(1))
        entries = A.tocoo()
        values = numbers(entries.row + 1, entries.col, entries.data)

        # Symmetry halves the work: of each pair of mirrored positions only the first is used.
        mirror = layout.position(layout.columns, layout.rows)
        self._first_of_pair = np.minimum(mirror, positions)
        is_first = self._first_of_pair[entries.col] == entries.col
        self._adjoint = _SparseMatrix(
            entries.col[is_first],
            entries.row[is_first],
            values[is_first],
            self._zero.repeat(layout.length),
        )

        is_kept = np.isin(entries.row, kept)
        rows = np.searchsorted(kept, entries.row[is_kept])
        self._entries = rows, entries.col[is_kept], values[is_kept]
        rows, places, values = (each[is_first[is_kept]] for each in self._entries)
        doubled = values * np.where(mirror[places] == places, 1, 2)
        self._measure = _SparseMatrix(rows, places, doubled, self._zero.repeat(len(kept)))

    def measure(self, flat: Flat) -> Array:
        return self._measure(flat)

    def adjoint(self, u: Array) -> Flat:
        return self._adjoint(u)[self._first_of_pair]

    def combine(self, weights: Array) -> Flat:
        return self.adjoint(self.widen(weights))

    def widen(self, weights: Array) -> Array:
        u = self._zero.repeat(self.count)
        u[self.kept] = weights
        return u

    def solves_in_scaled_space(self) -> bool:
        return False  # more digits are the remedy

    def schur(self, operators: Sequence[Operator]) -> Array:
        m = len(self.kept)
        matrix = self._zero.repeat(m * m).reshape(m, m)
        for add, operator in zip(self._precise_assemblers, operators, strict=True):
            add(operator, matrix)
        return matrix

    @functools.cached_property
    def _precise_assemblers(self) -> list[Assembler]:
        rows, places, values = self._entries
        assemblers: list[Assembler] = []
        for group in self.layout.groups:
            own = (group.span.start <= places) & (places < group.span.stop)
            within = places[own] - group.span.start
            assemblers.append(PreciseAssembler(group, rows[own], within, values[own], self.algebra))
        return assemblers
