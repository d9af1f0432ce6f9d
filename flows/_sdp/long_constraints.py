"""The constraints in multiprecision, where every multiplication that sparsity can save is saved."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from flows._numbers.algebra import Algebra
from flows._numbers.arrays import Array, Flat, Integers
from flows._sdp.constraints import Constraints
from flows._sdp.long_schur import LongAssembler
from flows._sdp.operators import Operator
from flows._sdp.schur import Assembler

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Numbers: TypeAlias = Callable[[Integers, Integers, Array], Array]
"""The data in the working arithmetic, given their matrices (0 for C), positions and floats."""


class _SparseMatrix:
    """Of long numbers, given by its entries. Calling it multiplies a vector."""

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


class LongConstraints(Constraints):
    """It keeps the norms and sizes of the float64 constraints, and replaces their arithmetic."""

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
        for add, operator in zip(self._long_assemblers, operators, strict=True):
            add(operator, matrix)
        return matrix

    @functools.cached_property
    def _long_assemblers(self) -> list[Assembler]:
        rows, places, values = self._entries
        assemblers: list[Assembler] = []
        for group in self.layout.groups:
            own = (group.span.start <= places) & (places < group.span.stop)
            within = places[own] - group.span.start
            assemblers.append(LongAssembler(group, rows[own], within, values[own], self.algebra))
        return assemblers
