"""A `Problem` as a system: its objective is C • X, and its equation k is Aₖ • X − bₖ."""

import collections
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from analysis._diagnosis.algebra.blocks import to_rational, variables_of
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.read.numbers import LARGEST_MENDED, NumberReader, constant_part
from analysis._diagnosis.read.program import OBJECTIVE, Cone, ConicProgram
from analysis._diagnosis.structure import ConeKind
from flows._numbers.arrays import Array
from flows._sdp.data import Data
from flows._structure.checker import ONE

_PER_ENTRY = 10
"""The work of reading an entry, and of checking an interior point in it."""


def _nonzeros(data: Data) -> Iterator[tuple[int, list[int], list[float]]]:
    """Yield for C and each Aₖ its equation, and the positions and values of its entries."""
    nonzero = np.flatnonzero(data.C)
    yield OBJECTIVE, nonzero.tolist(), data.C[nonzero].tolist()
    for k in range(data.m):
        span = slice(*data.A.indptr[k : k + 2])
        yield k, data.A.indices[span].tolist(), data.A.data[span].tolist()


def _full_matrices(data: Data) -> Iterator[Array]:
    """Yield each small matrix that may be semidefinite, on the rows that it has entries in."""
    for _, positions, values in _nonzeros(data):
        rows, columns = data.layout.rows[positions], data.layout.columns[positions]
        support = np.unique(rows)
        if len(support) == (rows == columns).sum() <= min(LARGEST_MENDED, len(values) - 1):
            matrix = np.zeros((len(support), len(support)))
            matrix[np.searchsorted(support, rows), np.searchsorted(support, columns)] = values
            yield matrix


def _fixed_parts(data: Data) -> Iterator[Array]:
    """Yield for each block of X the submatrix whose entries the constraints fix one by one."""
    variables = variables_of(data)
    fixed: dict[int, dict[tuple[int, int], float]] = collections.defaultdict(dict)
    for k, positions, values in _nonzeros(data):
        if k != OBJECTIVE and 0 < len(positions) <= 2:
            block, i, j = variables[positions[0]]
            if len(positions) == (1 if i == j else 2):
                fixed[block][min(i, j), max(i, j)] = data.b[k] / sum(values)
    return map(constant_part, fixed.values())


def with_numbers_as_read(data: Data, read: NumberReader) -> Data:
    """Copy the data, so that a run with many digits solves for the numbers that are certified."""
    if data.decimals:
        return data
    places = {
        (k + 1, position): value
        for k, positions, values in _nonzeros(data)
        for position, value in zip(positions, values, strict=True)
    }
    places |= {(k + 1, -1): value for k, value in enumerate(data.b.tolist())}
    numbers = {value: read(value)[0] for value in set(places.values())}
    meant = {
        value: Fraction(int(number.p), int(number.q))
        for value, number in numbers.items()
        if number != to_rational(value)
    }
    other = data.with_matrices(data.layout, data.C, data.A, data.b)
    other.decimals = {place: meant[value] for place, value in places.items() if value in meant}
    return other


def read_problem(data: Data, budget: Budget) -> ConicProgram:
    """Read each number of a `Problem` as the rational number that was meant."""
    budget.spend(_PER_ENTRY * (data.layout.length + data.A.nnz))
    program = ConicProgram(
        NumberReader([*_full_matrices(data), *_fixed_parts(data)]), data.sign, data.offset
    )
    for k, size in enumerate(data.layout.blocks, 1):
        blocks = program.add_blocks([size] if size > 0 else [1] * -size)
        kind = ConeKind.SEMIDEFINITE if size > 0 else ConeKind.DIAGONAL
        program.cones.append(Cone(f"block {k}", kind, blocks))

    variables = variables_of(data)
    for k, positions, values in _nonzeros(data):
        form = {}
        for position, value in zip(positions, values, strict=True):
            _, i, j = variable = variables[position]
            if i <= j:
                entry = program.number(k, variable, value, data.decimals.get((k + 1, position)))
                form[variable] = entry if i == j else 2 * entry
        if k == OBJECTIVE:
            program.system.objective.update(form)
        else:
            form[ONE] = -program.number(k, ONE, float(data.b[k]), data.decimals.get((k + 1, -1)))
            program.add_equation(form, k)
    return program
