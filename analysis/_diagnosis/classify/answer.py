"""The status and the value of each side: what was verified, filled in from numerical evidence."""

import enum
import math
from typing import NamedTuple

from analysis._diagnosis.algebra.uncertainty import TurnsOnRounding
from analysis._diagnosis.budget import SECOND, Attempt, Budget, OverBudget
from analysis._diagnosis.solve.forms import Estimate, Forms
from analysis._diagnosis.solve.method import FirstRun
from analysis._diagnosis.solve.settling import Limit, confirm_infeasibility, diverges, settle
from analysis._diagnosis.solve.value import to_known_digits
from analysis._diagnosis.structure import SideStatus, SideStructure, Structure, Values
from flows import MapRun, Problem

_SAME_OBJECTIVE = 3e-6
"""Objectives agree to this relative error. Solvers stop at a gap of 1e-7, and their residuals move
the objective by more."""
_OWN = 1e-9
"""A value is a file's own if it differs by this share from that of the singular problem."""
_FOR_A_CHECK = 4 * SECOND
"""The work on a run with many digits, if an optimum is known and the run can only add to that."""
_ERROR_OF_A_RECORD, _ERROR_OF_ROUNDED_DATA = 1e-14, 1e-8
"""A run reads a file exactly. Other data are rounded, which without an interior costs half."""
_OTHER_SIDE = {"primal": "dual", "dual": "primal"}


class Objection(enum.Enum):
    """Why a run with many digits is not made, or is not believed."""

    MAGNIFIES_ROUNDING = enum.auto()
    CONTRADICTS_CERTIFICATES = enum.auto()
    INFEASIBLE_BY_ROUNDING = enum.auto()


class Answer(NamedTuple):
    primal: SideStatus
    dual: SideStatus
    objective: float | None
    values: Values | None
    has_optimum: bool | None = None
    """Whether both sides attain a common optimum, if that is known."""
    presumes_interiors: bool = False
    """Whether float64 alone says that both sides have an interior."""
    estimate: Estimate | None = None
    """The numerical optimum that is believed, if one was needed."""
    limit: Limit | None = None
    objection: Objection | None = None
    stopped: str | None = None

    def is_reached_by(self, run: MapRun) -> bool:
        return run.outcome == "optimal" and _are_near(run.objective, self.objective)


def prefer_the_files_own_digits(
    structure: Structure, forms: Forms, budget: Budget
) -> tuple[Structure, Limit | None]:
    """Choose between a file as it is written, and the singular problem within its rounding.

    Its digits are all that its author has stated. So if they have a value of their own, return the
    structure as it is written, with the run that found that value.
    """
    singular = structure.nearby or structure
    value = singular.primal.known.value
    if singular.borderline is None or forms.problem is None or value is None:
        return singular, None
    with Attempt() as settling:
        limit = settle(forms.problem, budget)
        if limit.objective is not None and not math.isclose(value, limit.objective, rel_tol=_OWN):
            if structure.nearby is None:  # its certificates are about the numbers that were moved
                unknown = SideStructure(stopped=str(TurnsOnRounding()))
                structure = Structure(unknown, unknown, turns_on_rounding=True, nearby=singular)
            return structure, limit
    if isinstance(settling.stopped, OverBudget) and structure.nearby is not None:
        return structure, None
    return singular, None


def find_answer(
    structure: Structure,
    forms: Forms,
    first: FirstRun,
    limit: Limit | None,
    is_from_a_file: bool,
    budget: Budget,
) -> Answer:
    """Fill in what the certificates leave open. `limit` is a run that has settled already."""
    primal, dual = structure.primal.known, structure.dual.known
    answer = Answer(primal, dual, primal.value, structure.values)
    if structure.shows_no_optimum:
        return answer._replace(has_optimum=False)
    if _seems_well_posed(structure, forms):
        primal, dual = (_fill_in(each, "attained", primal.value, True) for each in (primal, dual))
        answer = answer._replace(primal=primal, dual=dual, presumes_interiors=True)
    if primal.status == dual.status == "attained" and answer.objective is not None:
        return answer._replace(has_optimum=True)

    # Many digits are the better evidence, unless they would only magnify the data's rounding.
    if structure.is_nearby or (structure.turns_on_rounding and not is_from_a_file):
        answer = answer._replace(objection=Objection.MAGNIFIES_ROUNDING)
    elif forms.problem is not None:
        is_model_known = structure.values is not None and primal.value is not None
        is_a_check = is_model_known or (forms.estimate is not None and not is_from_a_file)
        with Attempt() as settling, budget.limit(_FOR_A_CHECK if is_a_check else math.inf):
            limit = limit or _find_limit(forms.problem, first.run, answer, budget)
            if forms.is_of_dual and limit.failing:
                limit = limit._replace(failing=_OTHER_SIDE[limit.failing])
            if objection := _objection_to(limit, structure):
                return answer._replace(limit=limit, objection=objection)
            return _take_as_evidence(answer, limit, forms.estimate, is_from_a_file)
        answer = answer._replace(stopped=settling.reason)
    if forms.estimate is not None and _may_believe(forms.estimate, answer, structure):
        return _take_estimate(answer, forms.estimate)
    return answer


def _find_limit(problem: Problem, first: MapRun | None, answer: Answer, budget: Budget) -> Limit:
    if first is not None and diverges(first) and (limit := confirm_infeasibility(problem, budget)):
        return limit
    return settle(
        problem, budget, has_interiors=bool(answer.primal.interior and answer.dual.interior)
    )


def _may_believe(estimate: Estimate, answer: Answer, structure: Structure) -> bool:
    """Say whether a numerical optimum is good evidence.

    After k rounds of reduction a residual ε allows an error of about ε^(1/2^k) (Sturm, 2000). So
    without an interior on one side, or after several rounds, every solve may have one wrong value.
    """
    if estimate.objective is None or structure.nearby is not None:
        return False
    if answer.objective is not None:
        return _are_near(estimate.objective, answer.objective)
    has_an_interior = answer.primal.interior or answer.dual.interior
    is_only_large = estimate.solver is not None
    rounds = max(structure.primal.rounds, structure.dual.rounds)
    return bool(has_an_interior or is_only_large) and rounds <= 1


def _take_estimate(answer: Answer, estimate: Estimate) -> Answer:
    """Fill in both sides as attaining a numerical optimum."""
    objective = estimate.objective if answer.objective is None else answer.objective
    return Answer(
        primal=_fill_in(answer.primal, "attained", objective),
        dual=_fill_in(answer.dual, "attained", objective),
        objective=objective,
        values=answer.values or estimate.values,
        has_optimum=True,
        presumes_interiors=answer.presumes_interiors,
        estimate=estimate,
    )


def _are_near(objective: float, other: float | None) -> bool:
    return other is not None and abs(objective - other) <= _SAME_OBJECTIVE * (1 + abs(other))


def _seems_well_posed(structure: Structure, forms: Forms) -> bool:
    """Say whether float64 has found an interior on both sides, though neither could be checked."""
    sides = structure.primal.known, structure.dual.known
    if all(side.exact for side in sides) or any(side.interior is False for side in sides):
        return False
    if structure.turns_on_rounding or structure.is_nearby:
        return False
    return forms.seems_well_posed


def _fill_in(
    known: SideStatus, status: str, value: float | None, interior: bool | None = None
) -> SideStatus:
    """Fill in only those parts of a side's status that are not known yet."""
    return SideStatus(
        status=status if known.status == "undecided" else known.status,
        value=value if known.value is None else known.value,
        interior=interior if known.interior is None else known.interior,
        exact=known.exact,
    )


def _objection_to(limit: Limit, structure: Structure) -> Objection | None:
    """Return the reason, if there is one, not to believe a run with many digits."""
    sides = {"primal": structure.primal, "dual": structure.dual}
    values = [side.known.value for side in sides.values() if side.known.value is not None]
    failing = sides.get(limit.failing or "")
    seems_infeasible = limit.objective is None
    if seems_infeasible:
        contradicts = failing is not None and failing.face is not None
    else:
        contradicts = failing is not None and failing.known.status == "attained"
    if contradicts or not all(_are_near(value, limit.objective) for value in values):
        return Objection.CONTRADICTS_CERTIFICATES
    if seems_infeasible and structure.looks_rounded:
        return Objection.INFEASIBLE_BY_ROUNDING
    return None


def _take_as_evidence(
    answer: Answer, limit: Limit, estimate: Estimate | None, is_from_a_file: bool
) -> Answer:
    """Fill in both sides from where a run with many digits has settled."""
    objective = value = answer.objective
    if objective is None and limit.objective is not None:
        objective = limit.objective
        least_error = _ERROR_OF_A_RECORD if is_from_a_file else _ERROR_OF_ROUNDED_DATA
        value = to_known_digits(objective, max(limit.movement, least_error * abs(objective)))
    sides = {"primal": answer.primal, "dual": answer.dual}
    # The dual of a side that has an interior attains that side's value.
    other_attains = limit.failing is None or (sides[limit.failing].interior and value is not None)
    for name, side in sides.items():
        if name == limit.failing:
            sides[name] = _fill_in(side, "infeasible" if value is None else "unattained", value)
        elif other_attains:
            sides[name] = _fill_in(side, "attained", value)
    primal, dual = sides.values()
    has_optimum = limit.failing is None
    if has_optimum and estimate and value is not None and _are_near(value, estimate.objective):
        answer = answer._replace(values=answer.values or estimate.values)
    return answer._replace(
        primal=primal, dual=dual, objective=objective, has_optimum=has_optimum, limit=limit
    )
