"""Facial reduction, round by round to a contradiction or to a face that has an interior.

Each round finds an exposing vector: a combination W • X + c = 0 of the equations, with W ⪰ 0 and
c ≥ 0. The fewest rounds that suffice are the system's singularity degree.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import fmpq

from analysis._diagnosis.algebra.elimination import Elimination, eliminate, largest_terms
from analysis._diagnosis.algebra.uncertainty import (
    OF_DATA,
    TurnsOnRounding,
    Uncertainty,
    find_dependences,
    has_room,
)
from analysis._diagnosis.budget import SECOND, Budget, OverBudget, Stopped
from analysis._diagnosis.reduce.auxiliary import AuxiliaryProblem, sieve
from analysis._diagnosis.reduce.rounding import round_exposing_vectors, round_point
from analysis._diagnosis.solve.solver import FLOAT64, Accuracy
from flows._structure.checker import (
    FREE,
    ONE,
    Bases,
    Form,
    Multipliers,
    Reduction,
    Refuted,
    System,
    exposed_face,
    is_interior,
    restrict,
    value_at,
)

_LADDER = (FLOAT64, Accuracy(1e-32, 80), Accuracy(1e-96, 240))
"""Each hidden round of reduction halves the digits that a certificate gets from the tolerance."""
_FOR_ROUNDED_DATA = 2 * SECOND
"""What only many digits can show of rounded data is most often made by their rounding."""
_PER_TERM_OF_A_STEP = 4


class Reduced(NamedTuple):
    reduction: Reduction
    face: System | None
    """The equivalent system that has an interior; None if there is no solution."""
    bases: Sequence[Bases] = ()
    """For each round, the bases of the face that it exposed."""


def reduce_facially(
    system: System,
    budget: Budget,
    uncertainty: Uncertainty,
    guess: Form | None = None,
    steps: list[Multipliers] | None = None,
) -> Reduced:
    """Find exposing vectors until a system has an interior or shows a contradiction.

    `guess` may be an interior point. `steps` collects the vectors, in case the search stops.
    """
    if guess is not None and _will_pass_as_interior(system, guess, uncertainty):
        return Reduced(Reduction([], guess), system)
    steps = [] if steps is None else steps
    bases: list[Bases] = []
    first_sizes = largest_terms(system.equations) if uncertainty.room else []
    while True:
        equations = eliminate(system, budget)
        if uncertainty.room:
            _require_independence(system, equations, first_sizes, uncertainty, budget)
        step = sieve(
            [*equations.rows, *equations.implied], functools.partial(uncertainty.allows, system)
        )
        if step is None:
            if equations.has_contradiction:
                raise TurnsOnRounding  # the sieve has passed over this contradiction
            point, step = _by_solving(system, equations, budget, uncertainty)
            if step is None:
                return Reduced(Reduction(steps, point), system, bases)
        steps.append(step)
        budget.spend(_PER_TERM_OF_A_STEP * sum(map(len, system.equations)))
        face = exposed_face(system, step)
        if face is None:
            return Reduced(Reduction(steps, None), None)
        bases.append(face)
        system = restrict(system, face)


def _will_pass_as_interior(system: System, point: Form, uncertainty: Uncertainty) -> bool:
    """Spare the exact test of definiteness where floats leave no doubt: the checker makes it."""
    if has_room(system.sizes, point):
        return not any(value_at(equation, point) for equation in system.equations)
    return not uncertainty.room and is_interior(system, point)


def _require_independence(
    system: System,
    equations: Elimination,
    first_sizes: list[float],
    uncertainty: Uncertainty,
    budget: Budget,
) -> None:
    """Raise `TurnsOnRounding` if only rounding keeps some equations independent.

    A round may leave an equation with nothing but rounding, so its first size counts too.
    """
    sizes = list(map(max, first_sizes, largest_terms(system.equations)))
    independent = {k: system.equations[k] for k in equations.independent}
    for k, dependence in find_dependences(independent, sizes, OF_DATA, budget).items():
        if uncertainty.touches([k, *dependence.others]):
            raise TurnsOnRounding


def _by_solving(
    system: System, equations: Elimination, budget: Budget, uncertainty: Uncertainty
) -> tuple[Form | None, Multipliers | None]:
    """Solve the auxiliary problem, and return an interior point or else an exposing vector."""
    identity = {(k, i, i): fmpq(1) for k, size in enumerate(system.sizes) for i in range(size)}
    if not equations.rows:
        return equations.echelon.solution(identity | {ONE: fmpq(1)}), None

    auxiliary = AuxiliaryProblem(system, equations)
    for accuracy in _LADDER[:2] if uncertainty.rounded else _LADDER:
        most_work = _FOR_ROUNDED_DATA if uncertainty.room and accuracy.digits else math.inf
        try:
            with budget.limit(most_work):
                found = auxiliary.solve(accuracy, budget)
        except OverBudget:
            if uncertainty.room and accuracy.digits:
                break
            raise
        point = round_point(found, equations, uncertainty.room)
        if point is not None and is_interior(system, point):
            return point, None
        candidates = round_exposing_vectors(found, system, equations, budget)
        if accuracy is FLOAT64:
            candidates = itertools.chain(candidates, _diagonal_exposing_vectors(system, budget))
        for step in candidates:
            if uncertainty.allows(system, step, accuracy is FLOAT64) and _holds(system, step):
                return None, step
    if uncertainty.room:
        raise TurnsOnRounding
    raise Stopped("neither an interior point nor a certificate could be rounded to rationals")


def _diagonal_exposing_vectors(system: System, budget: Budget) -> Iterator[Multipliers]:
    """Yield candidates for an exposing vector with a diagonal W (Permenter and Parrilo, 2018).

    They are the certificates of the linear program that leaves the entries off the diagonal free.
    It has no hidden rounds, so float64 resolves it however ill posed the system is.
    """
    diagonal = [(k, i, j) for k, i, j in system.entries() if i == j]
    others = sorted(set().union(*system.equations) - {ONE, *diagonal})
    renamed = {ONE: ONE}
    renamed |= {entry: (k, 0, 0) for k, entry in enumerate(diagonal)}
    renamed |= {variable: (FREE, k, 0) for k, variable in enumerate(others)}
    relaxed = [{renamed[v]: c for v, c in equation.items()} for equation in system.equations]
    linear = System([1] * len(diagonal), relaxed, {})
    equations = eliminate(linear, budget)
    if step := sieve([*equations.rows, *equations.implied], lambda step: True):
        yield step
    elif equations.rows:
        with contextlib.suppress(OverBudget):
            found = AuxiliaryProblem(linear, equations).solve(FLOAT64, budget)
            yield from round_exposing_vectors(found, linear, equations, budget)


def _holds(system: System, step: Multipliers) -> bool:
    try:
        exposed_face(system, step)
    except Refuted:
        return False
    return True
