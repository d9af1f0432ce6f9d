"""Finding the units that trouble a solver, and trying on a copy whether others would help."""

import enum
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from analysis._diagnosis.classify.answer import Answer
from analysis._diagnosis.classify.refutation import Evaluate, Judgement, is_right
from analysis._diagnosis.solve.other_solvers import Reply
from analysis._diagnosis.structure import Rescaling, Structure, Values, largest_entry

AskRescaled: TypeAlias = Callable[[Rescaling, list[str]], Mapping[str, Reply]]

_FAR_FROM_ONE = 1e6
"""Solvers' tolerances are about 1e-8 and partly absolute, so such sizes leave them two digits."""
_BELOW_TOLERANCE, _NEGLIGIBLE_OPTIMUM = 1e-7, 1e-4
"""A margin so small is lost on a solver. That matters if the variables are meant to be small."""


class Trouble(enum.Enum):
    COEFFICIENTS = enum.auto()
    VARIABLE = enum.auto()
    MARGIN = enum.auto()


class BadUnits(NamedTuple):
    trouble: Trouble
    size: float
    constraints: Sequence[int]
    rescaling: Rescaling
    cures: Sequence[str] = ()
    """The solvers that became right on a rescaled copy, if none became wrong."""


def find_bad_units(structure: Structure, answer: Answer, evaluate: Evaluate) -> list[BadUnits]:
    found = [*_far_coefficients(structure.coefficients), *_large_variables(answer.values or {})]
    if not found and answer.values:
        found += _lost_margin(answer.values, answer, evaluate)
    return found


def try_other_units(
    units: BadUnits, verdicts: Mapping[str, Judgement], answer: Answer, ask: AskRescaled
) -> BadUnits:
    """Run the user's solvers on a rescaled copy, if any of them was wrong."""
    were_right = {name: each.row.right for name, each in verdicts.items()}
    if False not in were_right.values():
        return units
    replies = ask(units.rescaling, list(were_right))
    are_right = [name for name in replies if is_right(replies[name], answer.primal, answer.dual)]
    if any(was_right and name not in are_right for name, was_right in were_right.items()):
        return units
    return units._replace(cures=[name for name in are_right if not were_right[name]])


def _far_coefficients(sizes: Mapping[int, float]) -> Iterator[BadUnits]:
    small = {k: size for k, size in sizes.items() if size <= 1 / _FAR_FROM_ONE}
    large = {k: size for k, size in sizes.items() if size >= _FAR_FROM_ONE}
    for far in filter(None, (small, large)):
        yield BadUnits(Trouble.COEFFICIENTS, max(far.values()), sorted(far), Rescaling(far))


def _large_variables(optimum: Values) -> Iterator[BadUnits]:
    """Yield the large variables, with a unit for each row of one that is a definite matrix."""
    for name, value in optimum.items():
        if (size := float(abs(value).max(initial=0))) >= _FAR_FROM_ONE:
            unit = np.array(size)
            is_hermitian = value.ndim == 2 and np.array_equal(value, value.conj().T)
            if is_hermitian and len(value) > 1 and np.linalg.eigvalsh(value)[0] > 0:
                unit = np.sqrt(value.diagonal().real)
            rounded = np.vectorize(lambda each: float(f"{each:.0e}"))(unit)
            yield BadUnits(Trouble.VARIABLE, size, [], Rescaling(variables={name: rounded}))


def _lost_margin(optimum: Values, answer: Answer, evaluate: Evaluate) -> Iterator[BadUnits]:
    """Yield the constraints that only a margin below a solver's tolerance keeps from the origin."""
    at_origin = evaluate({name: 0 * each for name, each in optimum.items()}, 1)
    if at_origin is None or not at_origin.violations:
        return
    margin = max(each.amount for each in at_origin.violations)
    is_small = largest_entry(optimum) < _NEGLIGIBLE_OPTIMUM
    only_asks_for_a_point = at_origin.size_of_terms == abs(answer.objective or 0)
    if margin <= _BELOW_TOLERANCE and (is_small or only_asks_for_a_point):
        violated = [each.part for each in at_origin.violations if isinstance(each.part, int)]
        yield BadUnits(Trouble.MARGIN, margin, violated, Rescaling(everything=margin))
