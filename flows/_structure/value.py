"""The common value of a system and its dual, when both have an interior."""

from typing import NamedTuple

from flint import fmpq

from flows._sdp.data import Data
from flows._structure.checker import ONE, System, dual
from flows._structure.effort import Effort, Stopped
from flows._structure.elimination import Eliminated, eliminated, is_unknown
from flows._structure.solving import FLOAT64, Accuracy, Blocks, exactly, numerical, solved

_PRECISE = Accuracy(1e-30, 80)
_MOST_FOR_PRECISION = 3e6
"""Work. A larger problem has its value from float64, if that gets near enough."""
_NEAR_ENOUGH = 1e-6
_CLEARLY = 100
"""Two values differ if they are this many times their errors apart."""
_MARGIN = 4
"""Over the difference of the two objectives, for what the residuals may add to it."""


class Value(NamedTuple):
    number: fmpq
    error: fmpq
    """An estimate, and no bound."""

    def __neg__(self) -> "Value":
        return Value(-self.number, self.error)

    def is_above(self, other: "Value") -> bool:
        return self.number - other.number > _CLEARLY * (self.error + other.error)


def value_of_data(data: Data, effort: Effort) -> Value:
    """The least C • X."""
    cheap = Effort(min(_MOST_FOR_PRECISION, effort.left), effort.tick)
    for accuracy, allowed in ((_PRECISE, cheap), (FLOAT64, effort), (_PRECISE, effort)):
        try:
            solution = solved(data, accuracy, allowed)
        except Stopped:
            continue
        if solution is not None and solution.error < _NEAR_ENOUGH:
            primal, dual_objective = solution.objectives
            unmet = exactly(solution.error) * (1 + abs(primal))
            error = _MARGIN * max(abs(primal - dual_objective), unmet)
            return Value((primal + dual_objective) / 2, error)
    raise Stopped(
        "the reduced problem could not be solved in float64, nor afforded with more digits"
    )


def value_of(system: System, effort: Effort) -> Value:
    """It is computed from whichever of the system and its dual has fewer equations."""
    equations = eliminated(system, effort)
    objective = equations.echelon.reduced(system.objective)
    if not equations.rows or not any(map(is_unknown, objective)):
        return Value(objective.get(ONE, fmpq()), fmpq())
    if 2 * len(equations.rows) > len(system.entries()):
        other = dual(system)
        of_other = eliminated(other, effort)
        if of_other.rows:
            return -_value_from_rows(other, of_other, effort)
    return _value_from_rows(system, equations, effort)


def _value_from_rows(system: System, equations: Eliminated, effort: Effort) -> Value:
    objective = equations.of_free.reduced(system.objective)
    blocks = Blocks(dict(enumerate(system.sizes)))
    given = [blocks.flat(form, fmpq(1, 2)) for form in (objective, *equations.rows)]
    of_matrix, of_entry = blocks.balancing(given)
    balanced = [
        {place: factor * of_entry[place] * value for place, value in matrix.items()}
        for factor, matrix in zip(of_matrix, given, strict=True)
    ]
    of_objective, *of_rows = of_matrix
    b = [-f * row.get(ONE, fmpq()) for f, row in zip(of_rows, equations.rows, strict=True)]
    number, error = value_of_data(numerical(blocks.layout, balanced, b), effort)
    return Value(number / of_objective + objective.get(ONE, fmpq()), error / of_objective)
