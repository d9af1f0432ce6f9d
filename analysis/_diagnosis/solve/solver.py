"""Solving a well-posed problem with rational data, by the package's own map."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, cast

import numpy as np
from flint import fmpq

from analysis._diagnosis.effort import Effort, Stopped
from analysis._diagnosis.read.numbers import rational
from flows._solving import (
    MAX_CONSTRAINTS,
    TINY,
    Data,
    Flat,
    Layout,
    ProblemMap,
    Settling,
    as_fraction,
    balancing,
    on_a_budget,
    plan_map,
    problem_of,
    run_map,
    with_digits,
)
from flows._structure.checker import Form, Variable
from flows._support import Array, scipy

_STEPS_PER_DIGIT, _FIRST_STEPS = 1.5, 15
_PATIENCE = 3
"""Times the expected number of steps."""
_BALANCING_PASSES, _TOO_SMALL_TO_BALANCE = 3, 1e-6
_WIDEST_RANGE = 500
"""Bits of a numerator's excess over its denominator or the reverse, well inside float64's."""


class Accuracy(NamedTuple):
    tolerance: float
    digits: int | None

    @property
    def in_words(self) -> str:
        return f"with {self.digits} digits" if self.digits else "in float64"


FLOAT64 = Accuracy(1e-10, None)


class Solution(NamedTuple):
    X: Flat
    u: Array
    Z: Flat
    """Of floats, or of mpmath's numbers."""
    objectives: tuple[fmpq, fmpq]
    """C • X and bᵀu."""
    error: float
    """The tightest tolerance that the gap and the residuals meet."""


def to_rational(value: Any) -> fmpq:
    """Of a float, or of one of mpmath's numbers."""
    return rational(value if isinstance(value, float) else as_fraction(value))


class Blocks:
    """Where the entries of some blocks are in a flat vector. A block may be empty."""

    def __init__(self, sizes: dict[int, int]) -> None:
        self.sizes = {block: size for block, size in sizes.items() if size}
        self.layout = Layout(list(self.sizes.values()))
        self.first_row = dict(zip(self.sizes, self.layout.offsets.tolist(), strict=False))

    def positions(self, variables: Sequence[Variable]) -> tuple[list[int], list[int]]:
        """Of the entries, and of their mirror images."""
        rows = np.array([self.first_row[k] + i for k, i, _ in variables], int)
        columns = np.array([self.first_row[k] + j for k, _, j in variables], int)
        position = self.layout.position
        return position(rows, columns).tolist(), position(columns, rows).tolist()

    def flat(self, form: Form, off_diagonal: fmpq) -> dict[int, fmpq]:
        """The nonzero entries of a form's matrix, or of a point's, as for `checker.matrices`."""
        variables = [variable for variable in form if variable[0] in self.sizes]
        found = {}
        for variable, upper, lower in zip(variables, *self.positions(variables), strict=True):
            value = form[variable]
            found[upper] = found[lower] = value if upper == lower else value * off_diagonal
        return found

    def split(self, flat: Flat) -> dict[int, Array]:
        return dict(zip(self.sizes, self.layout.split(flat), strict=True))

    def joined(self, matrices: dict[int, Array]) -> Flat:
        """The inverse of `split`, in floats."""
        flat = np.zeros(self.layout.length)
        for block, matrix in matrices.items():
            rows = self.first_row[block] + np.arange(len(matrix))
            flat[self.layout.position(rows[:, None], rows[None, :])] = matrix
        return flat

    def balancing(self, matrices: list[dict[int, fmpq]]) -> tuple[list[fmpq], list[fmpq]]:
        """Powers of two: a factor for each matrix, and a congruence as a factor for each entry."""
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
        return list(map(rational, of_matrix.tolist())), list(map(rational, of_entry.tolist()))


def _triplets(matrices: list[dict[int, fmpq]]) -> tuple[list[int], list[int], list[fmpq]]:
    which = [k for k, matrix in enumerate(matrices) for _ in matrix]
    positions = [position for matrix in matrices for position in matrix]
    return which, positions, [value for matrix in matrices for value in matrix.values()]


def _floats(values: list[fmpq]) -> Array:
    if any(abs(each.p.bit_length() - each.q.bit_length()) > _WIDEST_RANGE for each in values):
        raise Stopped("the reduced problem has numbers beyond the range of floats")
    return np.array([float(each) for each in values])


def to_data(layout: Layout, matrices: list[dict[int, fmpq]], b: list[fmpq]) -> Data:
    """From C and independent Aᵢ. A run with many digits reads the rational numbers themselves."""
    if len(b) > MAX_CONSTRAINTS:
        raise Stopped(f"a problem that it must solve has {len(b):,} constraints")
    which, positions, values = _triplets(matrices)
    arrays = np.array(which, int), np.array(positions, int), _floats(values), _floats(b)
    data = Data(layout, *arrays, "an auxiliary problem", independent=True)
    places = [*zip(which, positions, strict=True), *((k + 1, -1) for k in range(len(b)))]
    for place, value in zip(places, [*values, *b], strict=True):
        data.decimals[place] = Fraction(int(value.p), int(value.q))
    return data


def work_of_a_step(data: Data) -> float:
    """In float64."""
    return plan_map("hkm", None, problem_of(data), Settling()).step_work(None)


def beyond_the_budget(accuracy: Accuracy) -> Stopped:
    """Why a search stops when `solve` gives None."""
    return Stopped(f"a solve {accuracy.in_words} needs a larger budget (--budget)")


def solve(data: Data, accuracy: Accuracy, effort: Effort) -> Solution | None:
    """The last iterate, also if the run stops short. None if the work cannot be afforded."""
    tolerance, digits = accuracy
    plan = plan_map("hkm", None, problem_of(data), Settling(), gap_tol=tolerance)
    per_step = plan.step_work(digits)
    steps = _FIRST_STEPS - _STEPS_PER_DIGIT * np.log10(tolerance)
    if not effort.affords(per_step * steps):
        return None

    system = cast(ProblemMap, plan.setup.map(with_digits(digits)))
    limit = int(_PATIENCE * steps)
    with plan.setup.running(), on_a_budget(effort.spend):
        attempt = run_map(
            system, plan.method(), limit, plan.watched, lambda gap: effort.spend(per_step)
        )
        (X, u, Z), error = system.in_full(attempt.iterates.last)

    def datum(matrix: int, position: int, value: float) -> fmpq:
        return rational(Fraction(data.decimals.get((matrix, position), value)))

    nonzero = np.flatnonzero(data.C).tolist()
    primal = sum((datum(0, k, data.C[k]) * to_rational(X[k]) for k in nonzero), fmpq())
    dual = sum((datum(k + 1, -1, b) * to_rational(u[k]) for k, b in enumerate(data.b)), fmpq())
    return Solution(X, u, Z, (primal, dual), error)
