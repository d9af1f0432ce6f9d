"""The constraints in multiprecision, where every multiplication that sparsity can save is saved."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from flows._numbers.algebra import Algebra
from flows._numbers.arrays import Array, Flat, Integers
from flows._numbers.libraries import flint
from flows._numbers.long_array import LongArray, as_entries, as_matrix, precision
from flows._sdp.constraints import Constraints
from flows._sdp.layout import Group
from flows._sdp.operators import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Numbers: TypeAlias = Callable[[Integers, Integers, Array], Array]
"""The data in the working arithmetic, given their matrices (0 for C), positions and floats."""


class _Sparse:
    """A sparse matrix of long numbers, given by its entries."""

    def __init__(self, rows: Integers, columns: Integers, values: Array, zeros: Array) -> None:
        order = np.argsort(rows, kind="stable")
        self.used, self.firsts = np.unique(rows[order], return_index=True)
        self.columns, self.values, self.zeros = columns[order], values[order], zeros

    def __call__(self, vector: Array) -> Array:
        result = self.zeros.copy()
        result[self.used] = np.add.reduceat(self.values * vector[self.columns], self.firsts)
        return result


class LongConstraints(Constraints):
    def __init__(
        self, floats: Constraints, A: csr_array, algebra: Algebra, numbers: Numbers
    ) -> None:
        vars(self).update(vars(floats))
        layout, self.algebra, kept = self.layout, algebra, self.kept
        self.C = numbers(np.zeros(layout.length, int), np.arange(layout.length), floats.C)
        self.b = numbers(kept + 1, np.full(len(kept), -1), floats.b)
        entries = A.tocoo()
        values = numbers(entries.row + 1, entries.col, entries.data)
        # Symmetry halves the work: only the upper triangles are used.
        mirror = layout.position(layout.columns, layout.rows)
        self._mirror = np.minimum(mirror, np.arange(layout.length))
        upper, self._zeros = (
            self._mirror[entries.col] == entries.col,
            algebra.array(np.zeros(layout.length)),
        )
        self._adjoint = _Sparse(entries.col[upper], entries.row[upper], values[upper], self._zeros)
        own = np.isin(entries.row, kept)
        self._entries = np.searchsorted(kept, entries.row[own]), entries.col[own], values[own]
        which, places, values = (each[upper[own]] for each in self._entries)
        doubled = values * np.where(mirror[places] == places, 1, 2)
        self._measure = _Sparse(which, places, doubled, algebra.array(np.zeros(len(kept))))

    def measure(self, flat: Flat) -> Array:
        return self._measure(flat)

    def adjoint(self, u: Array) -> Flat:
        return self._adjoint(u)[self._mirror]

    def combine(self, weights: Array) -> Flat:
        return self.adjoint(self.widen(weights))

    def widen(self, weights: Array) -> Array:
        u = self._zeros[:1].repeat(self.count)
        u[self.kept] = weights
        return u

    def solves_in_scaled_space(self) -> bool:
        return False  # more digits are the remedy

    def schur(self, operators: Sequence[Operator]) -> Array:
        matrix = self._zeros[:1].repeat(len(self.kept) ** 2).reshape(len(self.kept), -1)
        for group, operator in zip(self._groups, operators, strict=True):
            group.add(operator, matrix)
        return matrix

    @functools.cached_property
    def _groups(self) -> list[_Group]:
        which, places, values = self._entries
        inside = [
            (group.span.start <= places) & (places < group.span.stop)
            for group in self.layout.groups
        ]
        return [
            _Group(group, which[own], places[own] - group.span.start, values[own], self.algebra)
            for group, own in zip(self.layout.groups, inside, strict=True)
        ]


class _Group:
    """The blocks of one size, and their part of the Schur complement."""

    def __init__(
        self, group: Group, which: Integers, places: Integers, values: Array, algebra: Algebra
    ):
        self.which, self.values, self.size, self.algebra = which, values, group.size, algebra
        self.block, self.row, self.column = np.unravel_index(
            places, (group.number, group.size, group.size)
        )
        self.members = [np.flatnonzero(self.block == k) for k in np.unique(self.block)]
        # Costs in FLINT's multiply-adds. One by one, through NumPy, they cost five times more.
        counts = np.array([len(np.unique(which[each])) for each in self.members])
        dense = (
            counts * (group.size**3 + 25 * group.size**2 + counts * group.size**2 / 2 + 100) + 1500
        ).sum()
        self.by_pairs = 4 * sum(len(each) ** 2 for each in self.members) < dense

    def add(self, operator: Operator, matrix: Array) -> None:
        if self.size == 1 and len(self.which):
            ratios = operator(self.algebra.array(np.ones(operator.F.shape)))
            operator = Operator(ratios, self.algebra.array(np.ones(ratios.shape)), ratios)
        if self.by_pairs and operator.weights is None and len(self.which):
            left, right, weights, firsts, rows, columns = self._pairs
            terms = weights * operator.F.ravel()[left] * operator.G.ravel()[right]
            sums = np.add.reduceat(terms, firsts)
            matrix[rows, columns] = matrix[columns, rows] = matrix[rows, columns] + sums
            return
        for block in self._blocks:
            block.add(operator, matrix)

    @functools.cached_property
    def _pairs(self) -> tuple[Integers, Integers, Array, Integers, Integers, Integers]:
        """Aᵢ • FAⱼG as a sum over the pairs of entries of Aᵢ and Aⱼ, for i ≤ j."""
        e, f = np.hstack(
            [[np.repeat(each, len(each)), np.tile(each, len(each))] for each in self.members]
        )
        order = np.lexsort((self.which[f], self.which[e]))
        order = order[self.which[e[order]] <= self.which[f[order]]]
        e, f, shape = e[order], f[order], (self.block.max() + 1, self.size, self.size)
        firsts = np.flatnonzero(
            np.diff(self.which[e], prepend=-1) | np.diff(self.which[f], prepend=-1)
        )
        left = np.ravel_multi_index((self.block[e], self.row[e], self.row[f]), shape)
        right = np.ravel_multi_index((self.block[e], self.column[f], self.column[e]), shape)
        return (
            left,
            right,
            self.values[e] * self.values[f],
            firsts,
            self.which[e[firsts]],
            self.which[f[firsts]],
        )

    @functools.cached_property
    def _blocks(self) -> list[_Block]:
        return [_Block(self, each) for each in self.members]


class _Block:
    """One block, with the constraints that touch it kept as FLINT's matrices."""

    def __init__(self, group: _Group, entries: Integers) -> None:
        self.index, size = int(group.block[entries[0]]), group.size
        self.which, local = np.unique(group.which[entries], return_inverse=True)
        dense = (
            group.algebra.array(np.zeros(1))
            .repeat(len(self.which) * size * size)
            .reshape(-1, size, size)
        )
        dense[local, group.row[entries], group.column[entries]] = group.values[entries]
        self.matrices, self.kind = [as_matrix(each) for each in dense], type(dense)
        self.flat = as_matrix(dense.reshape(len(dense), -1))

    def add(self, operator: Operator, matrix: Array) -> None:
        part = operator.part(slice(self.index, self.index + 1))
        F = as_matrix(part.F[0].T)
        G = as_matrix(part.G[0])
        with precision(cast(LongArray, matrix).bits):
            products = [(F * each * G).entries() for each in self.matrices]
            if part.weights is None:
                images = flint.arb_mat(products)
            else:
                stack = np.array(products, object).reshape(-1, *part.F.shape[1:]).view(self.kind)
                images = as_matrix(part.finish(stack).reshape(len(stack), -1))
            inner_products = as_entries(self.flat * images.mid().transpose())
        where = np.ix_(self.which, self.which)
        matrix[where] = matrix[where] + inner_products
