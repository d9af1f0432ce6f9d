"""A `Problem` as a system with rational data."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq

from flows._numbers.arrays import Flat
from flows._sdp.data import Data
from flows._structure.checker import FREE, ONE, Form, System, Variable

_SHORT_DECIMAL = 12
"""Significant digits. A number with more was probably computed, and not typed."""
_SHORT_BINARY = 45
"""Significant bits, of float64's 53. Only one rounded number in 256 has so few."""


class Posed(NamedTuple):
    system: System
    """The X side. Its objective is C • X, and its equation k is Aₖ • X − bₖ."""
    rounded: set[tuple[int, Variable]]
    """The equation (−1 for the objective) and the variable of each number that looks rounded."""


def rational(value: float | Fraction) -> fmpq:
    return fmpq(*value.as_integer_ratio())


def _meant(value: float, written: str | Fraction | None) -> tuple[fmpq, bool]:
    """The number that a float stands for, and whether it looks rounded.

    Integers, short decimals and short binary fractions are taken to be meant exactly.
    """
    number = Fraction(repr(value) if written is None else written)
    if number.denominator == 1 or number == Fraction(f"{value:.{_SHORT_DECIMAL}g}"):
        return rational(number), False
    mantissa, _ = math.frexp(value)
    if written is None:
        number = Fraction(value)
    is_short = number == value and math.ldexp(mantissa, _SHORT_BINARY).is_integer()
    return rational(number), not is_short


def variables_of(data: Data) -> list[Variable]:
    """For each position of a flat vector. Each entry of a diagonal block is a block of its own."""
    layout = data.layout
    first_row = np.searchsorted(layout.cone, layout.cone)
    blocks = layout.cone[layout.rows].tolist()
    rows = (layout.rows - first_row[layout.rows]).tolist()
    columns = (layout.columns - first_row[layout.rows]).tolist()
    return list(zip(blocks, rows, columns, strict=True))


def posed(data: Data) -> Posed:
    variables = variables_of(data)
    rounded = set()

    def form(k: int, positions: list[int], values: list[float]) -> Form:
        found = {}
        for position, value in zip(positions, values, strict=True):
            variable = variables[position] if position >= 0 else ONE
            _, i, j = variable
            if i > j or not value:
                continue
            number, looks_rounded = _meant(value, data.decimals.get((k + 1, position)))
            found[variable] = -number if variable == ONE else number if i == j else 2 * number
            if looks_rounded:
                rounded.add((k, variable))
        return found

    nonzero = np.flatnonzero(data.C)
    objective = form(-1, nonzero.tolist(), data.C[nonzero].tolist())
    equations = []
    for k, b in enumerate(data.b.tolist()):
        span = slice(*data.A.indptr[k : k + 2])
        positions, values = data.A.indices[span].tolist(), data.A.data[span].tolist()
        equations.append(form(k, [*positions, -1], [*values, b]))
    sizes = np.bincount(data.layout.cone).tolist()
    return Posed(System(sizes, equations, objective), rounded)


def primal_guess(data: Data, X: Flat) -> Form:
    entries = zip(variables_of(data), X.tolist(), strict=True)
    return {(k, i, j): rational(value) for (k, i, j), value in entries if i <= j}


def dual_guess(u: Flat) -> Form:
    return {(FREE, k, 0): rational(value) for k, value in enumerate(u.tolist())}
