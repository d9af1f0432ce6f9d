"""Passing between rational forms and flat arrays, and making a point of floats an exact one."""

import collections
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from analysis._diagnosis.algebra.elimination import is_unknown, without_own_variables
from analysis._diagnosis.budget import Budget, Stopped
from flows._files.modelling import independent_columns
from flows._numbers.arrays import TINY, Array, Flat
from flows._numbers.libraries import scipy
from flows._numbers.multiprecision.precise import as_fraction
from flows._sdp.data import Data
from flows._sdp.equations.rank import balancing
from flows._sdp.layout import MAX_CONSTRAINTS, Layout
from flows._structure.checker import ONE, Form, Variable, value_at

_BALANCING_PASSES, _TOO_SMALL_TO_BALANCE = 3, 1e-6
_WIDEST_RANGE = 500
"""A fraction within so many bits of 1, either way, is well inside the range of float64."""


def to_rational(value: Any) -> fmpq:
    """Convert a float, a fraction or one of mpmath's numbers exactly."""
    ratio = value if isinstance(value, float | int | Fraction) else as_fraction(value)
    return fmpq(*ratio.as_integer_ratio())


def variables_of(data: Data) -> list[Variable]:
    """Return the variable at each position of a flat matrix.

    Each entry of a diagonal block is a block of its own.
    """
    layout = data.layout
    first_row = np.searchsorted(layout.cone, layout.cone)
    blocks = layout.cone[layout.rows].tolist()
    rows = (layout.rows - first_row[layout.rows]).tolist()
    columns = (layout.columns - first_row[layout.rows]).tolist()
    return list(zip(blocks, rows, columns, strict=True))


class Blocks:
    """Where the entries of some blocks are in a flat vector. A block may be empty."""

    def __init__(self, sizes: dict[int, int]) -> None:
        self.sizes = {block: size for block, size in sizes.items() if size}
        self.layout = Layout(list(self.sizes.values()))
        self.first_row = dict(zip(self.sizes, self.layout.offsets.tolist(), strict=False))

    def positions(self, variables: Sequence[Variable]) -> tuple[list[int], list[int]]:
        """Return the positions of some entries, and those of their mirror images."""
        rows = np.array([self.first_row[k] + i for k, i, _ in variables], int)
        columns = np.array([self.first_row[k] + j for k, _, j in variables], int)
        position = self.layout.position
        return position(rows, columns).tolist(), position(columns, rows).tolist()

    def flat(self, form: Form, off_diagonal: fmpq) -> dict[int, fmpq]:
        """Return the nonzeros of a form's matrix, or of a point's, as `checker.matrices` does."""
        variables = [variable for variable in form if variable[0] in self.sizes]
        found = {}
        for variable, upper, lower in zip(variables, *self.positions(variables), strict=True):
            value = form[variable]
            found[upper] = found[lower] = value if upper == lower else value * off_diagonal
        return found

    def split(self, flat: Flat) -> dict[int, Array]:
        return dict(zip(self.sizes, self.layout.split(flat), strict=True))

    def joined(self, matrices: dict[int, Array]) -> Flat:
        """Put blocks together into one flat matrix of floats."""
        flat = np.zeros(self.layout.length)
        for block, matrix in matrices.items():
            rows = self.first_row[block] + np.arange(len(matrix))
            flat[self.layout.position(rows[:, None], rows[None, :])] = matrix
        return flat

    def balancing(self, matrices: list[dict[int, fmpq]]) -> tuple[list[fmpq], list[fmpq]]:
        """Choose good units: a power of two for each matrix, and one for each entry."""
        which, positions, values = _triplets(matrices)
        shape = len(matrices), self.layout.length
        stacked = scipy.sparse.csr_array((_floats(values), (which, positions)), shape)
        for _ in range(_BALANCING_PASSES):
            of_matrix, of_entry = balancing(self.layout, stacked)
            # What stays tiny in any units may be noise, and must not pull the units its way.
            balanced = abs(stacked.multiply(of_entry)).tocsr()
            relative = balanced.multiply(1 / (balanced.max(axis=1).toarray()[:, None] + TINY))
            counted = relative.tocsr() > _TOO_SMALL_TO_BALANCE
            if counted.nnz == stacked.nnz:
                break
            stacked = stacked.multiply(counted).tocsr()
        return list(map(to_rational, of_matrix.tolist())), list(map(to_rational, of_entry.tolist()))


def _triplets(matrices: list[dict[int, fmpq]]) -> tuple[list[int], list[int], list[fmpq]]:
    which = [k for k, matrix in enumerate(matrices) for _ in matrix]
    positions = [position for matrix in matrices for position in matrix]
    return which, positions, [value for matrix in matrices for value in matrix.values()]


def _floats(values: list[fmpq]) -> Array:
    if any(abs(each.p.bit_length() - each.q.bit_length()) > _WIDEST_RANGE for each in values):
        raise Stopped("the reduced problem has numbers beyond the range of floats")
    return np.array([float(each) for each in values])


def to_data(layout: Layout, matrices: list[dict[int, fmpq]], b: list[fmpq]) -> Data:
    """Make numerical data from C, independent Aᵢ and b.

    A run with many digits reads the rational numbers themselves.
    """
    if len(b) > MAX_CONSTRAINTS:
        raise Stopped(f"a problem that it must solve has {len(b):,} constraints")
    which, positions, values = _triplets(matrices)
    arrays = np.array(which, int), np.array(positions, int), _floats(values), _floats(b)
    data = Data(layout, *arrays, "an auxiliary problem", independent=True)
    places = [*zip(which, positions, strict=True), *((k + 1, -1) for k in range(len(b)))]
    for place, value in zip(places, [*values, *b], strict=True):
        data.decimals[place] = Fraction(int(value.p), int(value.q))
    return data


_PER_TERM, _PER_PRODUCT, _PER_EXACT_CUBE = 3.0, 2e-4, 0.2
"""The work of a term, of a product in a dense factorisation, and of an exact solve by size³."""


def dense(forms: list[Form], variables: list[Variable]) -> Array:
    """Return a matrix with a row for each form, and a column for each of these variables."""
    column = {variable: k for k, variable in enumerate(variables)}
    matrix = np.zeros((len(forms), len(variables)))
    for row, form in zip(matrix, forms, strict=True):
        for variable, c in form.items():
            if variable in column:
                row[column[variable]] = float(c)
    return matrix


def complete(equations: list[Form], known: Form, budget: Budget) -> Form:
    """Give values to the other variables too, so that the equations hold within rounding."""
    budget.spend(_PER_TERM * sum(map(len, equations)))
    point = known | {ONE: fmpq(1)}
    waiting = []
    for equation in sorted(equations, key=len):
        not_given = [each for each in equation if each not in known and each != ONE]
        missing = [each for each in not_given if each not in point]
        if len(missing) == len(not_given) == 1:
            [variable] = missing
            point[variable] = to_rational(float(-value_at(equation, point) / equation[variable]))
        elif missing:
            waiting.append(equation)
    if unknowns := sorted(set().union(*waiting) - point.keys()):
        budget.spend(_PER_PRODUCT * len(waiting) * len(unknowns) ** 2)
        matrix = dense(waiting, unknowns)
        right = np.array([-float(value_at(equation, point)) for equation in waiting])
        of_rows = abs(matrix).max(axis=1) + TINY
        of_columns = abs(matrix / of_rows[:, None]).max(axis=0)
        scaled = np.linalg.lstsq(matrix / of_rows[:, None] / of_columns, right / of_rows)[0]
        point.update(zip(unknowns, map(to_rational, (scaled / of_columns).tolist()), strict=True))
    return point


def correct(equations: list[Form], near: Form, budget: Budget) -> Form:
    """Change one value for each equation, so that it holds exactly.

    An equation that depends on the others may stay unmet.
    """
    point: Form = collections.defaultdict(fmpq, near)
    with_own, coupled = without_own_variables(dict(enumerate(equations)))
    if forms := [equations[k] for k in coupled]:
        unknowns = sorted(filter(is_unknown, set().union(*forms)))
        budget.spend(2 * _PER_PRODUCT * len(forms) ** 2 * len(unknowns))
        matrix = dense(forms, unknowns)
        rows, _, _ = independent_columns(matrix.T)
        columns, _, _ = independent_columns(matrix[rows])
        budget.spend(_PER_EXACT_CUBE * len(rows) ** 3)
        pivots = [unknowns[j] for j in columns]
        kept = [forms[i] for i in rows[: len(pivots)]]
        square = fmpq_mat([[form.get(pivot, 0) for pivot in pivots] for form in kept])
        residuals = fmpq_mat([[value_at(form, point)] for form in kept])
        for pivot, change in zip(pivots, square.solve(residuals).entries(), strict=True):
            point[pivot] -= change
    for k, variable in reversed(with_own):
        budget.spend(_PER_TERM * len(equations[k]))
        point[variable] -= value_at(equations[k], point) / equations[k][variable]
    return {variable: value for variable, value in point.items() if value}
