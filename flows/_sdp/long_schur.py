"""The Schur complement Mᵢⱼ = Aᵢ • E(Aⱼ) in multiprecision, for one group of blocks.

Here every multiplication costs, so the way is chosen by counting them: a sum over the pairs of
entries for sparse constraints, and FLINT's matrix products for dense ones.
"""

from __future__ import annotations

import functools
from typing import NamedTuple, cast

import numpy as np

from flows._numbers.algebra import Algebra
from flows._numbers.arrays import Array, Integers
from flows._numbers.libraries import flint
from flows._numbers.long_array import LongArray, as_entries, as_matrix, precision, zeros
from flows._sdp.layout import Group
from flows._sdp.operators import Operator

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


class LongAssembler:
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
        """Aᵢ • FAⱼG = Σ (Aᵢ)_pq F_pr (Aⱼ)_rs G_sq, over the nonzeros of Aᵢ and Aⱼ."""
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

    def __init__(self, group: LongAssembler, entries: Integers) -> None:
        self.index = int(group.block[entries[0]])
        self.constraints, local = np.unique(group.constraint[entries], return_inverse=True)
        dense = zeros((len(self.constraints), *group.shape[1:]))
        dense[local, group.row[entries], group.column[entries]] = group.values[entries]
        self.matrices = [as_matrix(each) for each in dense]
        self.as_rows = as_matrix(dense.reshape(len(dense), -1))

    def add(self, operator: Operator, matrix: Array) -> None:
        kind = cast(type[LongArray], type(matrix))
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
