"""The standard form of a system, and its value when it and its dual both have an interior."""

from __future__ import annotations

import math
from typing import NamedTuple

from flint import fmpq

from analysis._diagnosis.algebra.blocks import Blocks, to_data, to_rational
from analysis._diagnosis.algebra.elimination import Elimination, eliminate, is_unknown
from analysis._diagnosis.budget import Attempt, Budget, Stopped
from analysis._diagnosis.solve.solver import FLOAT64, Accuracy, Solution, solve
from flows._numbers.arrays import EPS
from flows._sdp.data import Data
from flows._structure.checker import FREE, ONE, Form, System, dual


class StandardForm(NamedTuple):
    blocks: Blocks
    matrices: list[dict[int, fmpq]]
    """The entries of C, and then those of each Aᵢ."""
    b: list[fmpq]
    constant: fmpq
    """The objective is C • X plus this constant."""
    is_of_dual: bool

    def to_data(self) -> Data:
        """Return the numerical data, whose objective sign·(C • X) + offset is the system's own."""
        data = to_data(self.blocks.layout, self.matrices, self.b)
        data.name = "the model"
        data.sign = -1.0 if self.is_of_dual else 1.0
        data.offset = data.sign * float(self.constant)
        return data


def standard_form(
    system: System, budget: Budget, equations: Elimination | None = None, noise: fmpq | None = None
) -> StandardForm | None:
    """Return the form of a system or of its dual, whichever has fewer equations.

    Return None if the equations alone decide the problem. `noise` is as for `eliminate`.
    """
    equations = equations or eliminate(system, budget, noise)
    objective = equations.of_free.reduce(system.objective)
    is_unbounded = any(kind == FREE for kind, _, _ in objective)
    is_empty = equations.has_contradiction
    if is_unbounded or is_empty:
        return None
    if not 0 < 2 * len(equations.rows) <= len(system.entries()):
        other = dual(system)
        of_other = eliminate(other, budget, noise)
        if of_other.rows:
            cost = of_other.of_free.reduce(other.objective)
            return _from_rows(other, cost, of_other.rows, is_of_dual=True)
    return _from_rows(system, objective, equations.rows, False) if equations.rows else None


def _from_rows(system: System, cost: Form, rows: list[Form], is_of_dual: bool) -> StandardForm:
    blocks = Blocks(dict(enumerate(system.sizes)))
    matrices = [blocks.flat(form, fmpq(1, 2)) for form in (cost, *rows)]
    b = [-row.get(ONE, fmpq()) for row in rows]
    return StandardForm(blocks, matrices, b, cost.get(ONE, fmpq()), is_of_dual)


_PRECISE = Accuracy(1e-30, 80)
_AS_A_FLOAT = Accuracy(1e-17, 48)
"""The accuracy for a value that is only reported, and not recognised as a fraction."""
_FOR_ROUNDED_DATA = Accuracy(1e-13, 40)
"""A tighter solve would find a distant point that profits from the rounding of the data."""
_MOST_FOR_PRECISION = 3e6
"""A problem whose precise solve is more work has its value from float64, if that is near enough."""
_NEAR_ENOUGH = 1e-6
_CLEARLY = 100
"""Two values differ if they are this many times their errors apart."""
_MARGIN = 4
"""The error is so many times the difference of the objectives, to allow for the residuals."""
_LAST_DIGIT = 10
"""The last digit of a value is worth at least this many times its estimated error."""
_NEAR_ZERO = 1e-4
"""A value that is lost in its error is called 0 only if that is below this, as a solver's is."""


class Value(NamedTuple):
    number: fmpq
    error: fmpq
    """An estimate, and no bound."""

    def __neg__(self) -> Value:
        return Value(-self.number, self.error)

    def widen(self, error: fmpq) -> Value:
        return Value(self.number, self.error + error)

    def is_above(self, other: Value) -> bool:
        return self.number - other.number > _CLEARLY * (self.error + other.error)


def to_known_digits(number: float, error: float) -> float | None:
    """Round a number to the digits that are known. Return None if not even its first one is."""
    if error:
        number = round(number, math.floor(-math.log10(_LAST_DIGIT * error)))
        if not number and error > _NEAR_ZERO:
            return None
    return number + 0.0  # turns −0 into 0


def _solution(data: Data, budget: Budget, precise: Accuracy) -> tuple[Value, Solution]:
    """Solve with many digits if that is cheap, or if float64 does not get near enough."""
    with Attempt(), budget.limit(_MOST_FOR_PRECISION):
        return solve_for_value(data, precise, budget)
    with Attempt():
        return solve_for_value(data, FLOAT64, budget)
    return solve_for_value(data, precise, budget)


def solve_for_value(data: Data, accuracy: Accuracy, budget: Budget) -> tuple[Value, Solution]:
    """Return the least C • X and the solution that shows it, or raise `Stopped`."""
    solution = solve(data, accuracy, budget)
    if not solution.error < _NEAR_ENOUGH:
        raise Stopped(f"the search for its value stalled {accuracy.in_words}")
    primal, dual = solution.objectives
    unmet = to_rational(solution.error) * (1 + abs(primal))
    value = Value((primal + dual) / 2, _MARGIN * max(abs(primal - dual), unmet))
    return value if accuracy.digits else value.widen(_effect_of_rounding(data, solution)), solution


def _effect_of_rounding(data: Data, solution: Solution) -> fmpq:
    """Bound, to first order, the change δC • X + uᵀ(δb − δA(X)) that rounding makes in a value."""
    X, u = abs(solution.X.astype(float)), abs(solution.u.astype(float))
    return _MARGIN * to_rational(
        float(EPS * (abs(data.C) @ X + u @ (abs(data.b) + abs(data.A) @ X)))
    )


def value_of_data(data: Data, budget: Budget) -> Value:
    """Return the least C • X."""
    value, _ = _solution(data, budget, _AS_A_FLOAT)
    return value


def find_optimum(
    system: System, budget: Budget, is_rounded: bool = False
) -> tuple[Value, Form | None]:
    """Return the value, and a point near an optimal one, or None if every solution is optimal.

    `is_rounded` says that the system's numbers are only within rounding of those that were meant.
    """
    equations = eliminate(system, budget)
    objective = equations.echelon.reduce(system.objective)
    form = any(map(is_unknown, objective)) and standard_form(system, budget, equations)
    if not form:
        return Value(objective.get(ONE, fmpq()), fmpq()), None

    # In balanced units C′ = c·D∘C, Aᵢ′ = aᵢ·D∘Aᵢ and bᵢ′ = aᵢbᵢ/s. So X = s·D∘X′ and Z = Z′/(c·D).
    of_matrix, D = form.blocks.balancing(form.matrices)
    balanced = [
        {place: factor * D[place] * value for place, value in matrix.items()}
        for factor, matrix in zip(of_matrix, form.matrices, strict=True)
    ]
    c, *a = of_matrix
    b = [factor * each for factor, each in zip(a, form.b, strict=True)]
    s = _power_of_two_near(max(map(abs, b)))
    data = to_data(form.blocks.layout, balanced, [each / s for each in b])
    (number, error), solution = _solution(
        data, budget, _FOR_ROUNDED_DATA if is_rounded else _PRECISE
    )
    if is_rounded:
        error += _effect_of_rounding(data, solution)
    value = Value(number * s / c + form.constant, error * s / c)

    entries = system.entries()
    places, _ = form.blocks.positions(entries)
    if form.is_of_dual:
        near = [to_rational(solution.Z[k]) / (c * D[k]) for k in places]
    else:
        near = [to_rational(solution.X[k]) * s * D[k] for k in places]
    point = equations.of_free.solution(dict(zip(entries, near, strict=True)) | {ONE: fmpq(1)})
    return -value if form.is_of_dual else value, point


def _power_of_two_near(number: fmpq) -> fmpq:
    return fmpq(2) ** (number.p.bit_length() - number.q.bit_length()) if number else fmpq(1)
