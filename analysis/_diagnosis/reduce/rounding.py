"""Rounding an approximate point or exposing vector to a rational one, for the checker to judge."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import Elimination, multipliers_of, nearby_solution
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.reduce.auxiliary import Approximation
from flows._numbers.arrays import Array
from flows._structure.checker import (
    FREE,
    ONE,
    Form,
    Multipliers,
    System,
    Variable,
    combination,
    transpose,
)

_ABOVE_NOISE = 1e3
"""A pivot below so many times the point's error is that of a point on its way to the boundary."""
_RANKS_TRIED = 4
_CLEAR_GAP = 1e-3
"""The ratio of two successive pivots that may mark the rank."""
_ERROR_POWERS = (0.4, 0.8, 0.2)
"""A range is off by about the root of that ratio without strict complementarity, by the ratio
itself with it, and by more after several hidden rounds. These powers leave a margin over each."""


class _Pivot(NamedTuple):
    size: float
    row: int


def cholesky_pivots(matrix: Array, floor: float) -> list[_Pivot]:
    """Return the pivots of Cholesky's method, the largest first, while they are above `floor`."""
    pivots = []
    for _ in range(len(matrix)):
        row = int(matrix.diagonal().argmax())
        if not matrix[row, row] > floor:
            break
        pivots.append(_Pivot(float(matrix[row, row]), row))
        matrix = matrix - np.outer(matrix[row], matrix[row] / matrix[row, row])
        matrix[row, row] *= 0
    return pivots


def _entries(matrices: dict[int, Array]) -> Iterator[tuple[Variable, fmpq]]:
    for k, matrix in matrices.items():
        for i, j in itertools.combinations_with_replacement(range(len(matrix)), 2):
            yield (k, i, j), to_rational(matrix[i, j])


def in_first_units(found: Approximation) -> Form:
    """Return the point's entries, of which ONE is one, in the system's own units."""
    return {(k, i, j): x * found.units[k][i, j] for (k, i, j), x in _entries(found.point)}


def round_point(found: Approximation, equations: Elimination, room: float) -> Form | None:
    """Return an exact solution near the point, if its pivots are above noise and `room`."""
    noise = max(_ABOVE_NOISE * found.error, room)
    if any(len(cholesky_pivots(X, noise)) < len(X) for X in found.point.values()):
        return None
    point = in_first_units(found)
    return equations.echelon.solution({variable: x / point[ONE] for variable, x in point.items()})


def simplest_between(low: fmpq, high: fmpq) -> fmpq:
    """Return the fraction with the least denominator in an interval, by continued fractions."""
    if low <= 0 <= high:
        return fmpq()
    if high < 0:
        return -simplest_between(-high, -low)
    quotients = []
    while low.ceil() > high:
        whole = low.floor()
        quotients.append(whole)
        low, high = 1 / (high - whole), 1 / (low - whole)
    simplest = fmpq(low.ceil())
    for whole in reversed(quotients):
        simplest = whole + 1 / simplest
    return simplest


def null_vectors(W: Array, pivots: list[int], units: Array, error: float) -> list[dict[int, fmpq]]:
    """Return a null vector of W for each row that is no pivot, with the simplest entries."""
    echelon = W[pivots]
    for k, pivot in enumerate(pivots):
        row = echelon[k] / echelon[k, pivot]
        echelon = echelon - np.outer(echelon[:, pivot], row)
        echelon[k] = row
    width = to_rational(error)
    vectors = []
    for j in sorted(set(range(len(W))) - set(pivots)):
        vector = {j: fmpq(1)}
        for k, pivot in enumerate(pivots):
            entry = to_rational(echelon[k, j])
            if simple := simplest_between(entry - width, entry + width):
                vector[pivot] = -simple * units[pivot, j] / units[j, j]
        vectors.append(vector)
    return vectors


def multipliers_near(
    W: dict[int, Array], units: dict[int, Array], equations: Elimination
) -> Multipliers:
    """Return the multipliers with which the equations combine to nearly W.

    Reducing a combination of the equations leaves only its origin, with the sign reversed.
    """
    form = {
        (k, i, j): -(1 if i == j else 2) * w / units[k][i, j] for (k, i, j), w in _entries(W) if w
    }
    return multipliers_of(equations.echelon.reduce(form))


def round_exposing_vectors(
    found: Approximation, system: System, equations: Elimination, budget: Budget
) -> Iterator[Multipliers]:
    """Yield multipliers near those of the exposing vector, one set for each guess of its rank."""
    W = found.exposing
    pivots = {k: cholesky_pivots(block, found.error) for k, block in W.items()}
    sizes = sorted((pivot.size for each in pivots.values() for pivot in each), reverse=True)
    gaps = [(smaller / size, size) for size, smaller in itertools.pairwise([*sizes, found.error])]

    near = multipliers_near(W, found.units, equations)
    guess = {(FREE, k, 0): near.get(k, fmpq()) for k in range(len(system.equations))}

    tried = []
    for ratio, least in sorted(gaps)[:_RANKS_TRIED]:
        if ratio > _CLEAR_GAP:
            return
        for power in _ERROR_POWERS:
            null = {}
            for k, block in W.items():
                rows = [pivot.row for pivot in pivots[k] if pivot.size >= least]
                null[k] = null_vectors(block, rows, found.units[k], math.pow(ratio, power))
            if null not in tried:
                tried.append(null)
                y = nearby_solution(_conditions(system, null, budget), guess, budget)
                yield {k: value for (_, k, _), value in y.items()}


def _conditions(
    system: System, null: dict[int, list[dict[int, fmpq]]], budget: Budget
) -> list[Form]:
    """Return the conditions on multipliers that leave no free variable, and make each Wv = 0."""
    columns = transpose(system.equations)
    conditions = [column for (kind, _, _), column in columns.items() if kind == FREE]
    for block, vectors in null.items():
        size = system.sizes[block] if block >= 0 else 1
        budget.spend(size * sum(map(len, vectors)))
        for vector, i in itertools.product(vectors, range(size)):
            terms = (
                (v if i == j else v / 2, columns[block, min(i, j), max(i, j)])
                for j, v in vector.items()
            )
            conditions.append(combination(terms))
    return conditions
