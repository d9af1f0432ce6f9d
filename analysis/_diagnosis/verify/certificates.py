"""Verifying what the search has found. No status is reported that the checker has not accepted."""

import functools

from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.algebra.elimination import is_unknown
from analysis._diagnosis.algebra.uncertainty import Uncertainty
from analysis._diagnosis.budget import SECOND, Attempt, Budget
from analysis._diagnosis.read.numbers import ReadNumber
from analysis._diagnosis.read.program import OBJECTIVE, ConicProgram
from analysis._diagnosis.reduce.facial import reduce_facially
from analysis._diagnosis.reduce.in_floats import FloatReduction
from analysis._diagnosis.reduce.search import SideFound, search_for_certificates
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.solve.value import Value, to_known_digits
from analysis._diagnosis.structure import SideStatus, SideStructure, Structure
from analysis._diagnosis.verify import faces
from analysis._diagnosis.verify.faces import confined_cones, face_exposed_by
from flows._numbers.arrays import EPS
from flows._structure import checker, stored


def verify_certificates(
    program: ConicProgram, sides: tuple[SideFound, SideFound], budget: Budget
) -> Structure:
    """Check the certificates of both sides exactly, and say what they show in the user's terms."""
    primal, dual = sides
    proofs = {"primal": primal.proof, "dual": dual.proof}
    checked = checker.check(program.system, proofs)
    error_of_costs = _error_of_costs(program, primal)

    def side_structure(side: SideFound, name: str, value: Value | None) -> SideStructure:
        status, interior = checked[name]
        objective = None if value is None else _as_objective(value.widen(error_of_costs), program)
        known = SideStatus(status, objective, interior, exact=status != "undecided")
        face = faces.describe_face(side, program, budget)
        return SideStructure(known, face, side.stopped, len(side.exposing_vectors))

    dual_value = None if dual.value is None else -dual.value  # its system minimises minus that
    of_primal = side_structure(primal, "primal", primal.value)
    is_solved = of_primal.known.status == "attained" and of_primal.known.value is not None
    optimum = primal.optimum if is_solved else None
    feasible = primal.reduced and primal.reduced.reduction.point
    ray = None
    if checked["primal"].status == "unbounded" and dual.reduced and dual.reduced.face is None:
        # The dual has an equation for each unknown, so the multipliers of its conflict are a ray.
        unknowns = program.system.unknowns()
        ray = {unknowns[k]: y for k, y in dual.exposing_vectors[-1].items()}
    structure = Structure(
        primal=of_primal,
        dual=side_structure(dual, "dual", dual_value),
        looks_rounded=program.looks_rounded,
        turns_on_rounding=primal.turns_on_rounding or dual.turns_on_rounding,
        values_differ=bool(primal.value and dual_value and primal.value.is_above(dual_value)),
        borderline=_borderline(program, primal, dual),
        coefficients=faces.largest_coefficients(program),
        values=program.values_at(optimum) if optimum else None,
        sign=program.sign,
        feasible_point=program.values_at(feasible) if feasible else None,
        ray=program.values_at(ray) if ray else None,
        certificate=functools.partial(stored.write, program.system, proofs),
    )
    if moved := _conflict_made_by_moving(program, primal, budget):
        structure = structure._replace(borderline=program.owners_of(moved))
    return structure if structure.borderline is None else without_exactness(structure)


def without_exactness(structure: Structure) -> Structure:
    primal, dual = (
        side._replace(known=side.known._replace(exact=False))
        for side in (structure.primal, structure.dual)
    )
    return structure._replace(primal=primal, dual=dual)


def _as_objective(value: Value, program: ConicProgram) -> float | None:
    """Return a value in the user's convention, if a float can say anything true of it."""
    with Attempt():
        return to_known_digits(
            program.sign * float(value.number) + program.offset, float(value.error)
        )
    return None  # it is beyond the range of floats


def _error_of_costs(program: ConicProgram, primal: SideFound) -> fmpq:
    """Return Σ |δcᵢ xᵢ|, for the rounding δc of the objective's numbers.

    Without this, terms that were meant to cancel would leave a value such as 1.87e-17.
    """
    cost, optimum = program.system.objective, primal.optimum or {}
    rounded = [variable for k, variable in program.readings[ReadNumber.ROUNDED] if k == OBJECTIVE]
    terms = (cost.get(each, 0) * optimum.get(each, 0) for each in rounded)
    return to_rational(EPS) * sum(map(abs, terms), fmpq())


def _borderline(program: ConicProgram, primal: SideFound, dual: SideFound) -> list[int] | None:
    """Return the constraints whose moved numbers expose a face, or None if none do."""
    is_feasible = primal.reduced is not None and primal.reduced.face is not None
    has_objective = any(map(is_unknown, primal.system.objective))
    if is_feasible and (primal.moved_equations or (dual.moved_equations and has_objective)):
        return program.owners_of(primal.moved_equations)
    return None


def _conflict_made_by_moving(program: ConicProgram, primal: SideFound, budget: Budget) -> set[int]:
    """Return the moved equations of a conflict, if there is no conflict until they are moved."""
    if primal.moved_equations and primal.reduced is not None and primal.reduced.face is None:
        with Attempt(), budget.limit(SECOND):
            if reduce_facially(program.unmoved(), budget, Uncertainty()).face is not None:
                return primal.moved_equations
    return set()


_RESTATED = 1e-12
"""The relative error of the nearby model's numbers."""


def find_nearby_structure(
    program: ConicProgram, as_given: Structure, budget: Budget
) -> Structure | None:
    """Reduce a program in floats, and diagnose what is left of it.

    Return None if no singular model is within rounding. `as_given` holds to the last digit.
    """
    uncertainty, _ = program.uncertainties()
    reduction = FloatReduction(program.system, uncertainty, budget)
    reduction.reduce()
    in_doubt = {k for k in reduction.in_doubt if uncertainty.touches([k])}
    if not in_doubt:
        return None
    owners = {program.owners[k] for k in reduction.in_certificates}
    face = face_exposed_by(owners, reduction.rounds, reduction.is_empty)
    dual = SideStructure(SideStatus(interior=as_given.dual.known.interior), as_given.dual.face)
    common = as_given._replace(
        borderline=None if reduction.is_plainly_empty else program.owners_of(in_doubt),
        turns_on_rounding=False,
        is_nearby=True,
        feasible_point=None,
        certificate=None,
    )
    if reduction.is_empty:
        primal = SideStructure(SideStatus("infeasible", interior=False), face, rounds=face.rounds)
        return common._replace(primal=primal, dual=dual)

    restated = program.restate(reduction.system)
    sides = search_for_certificates(restated, Forms(None), budget)
    if not sides[0].has_interior:
        return None
    _allow_for_restating(*sides)
    found = without_exactness(verify_certificates(restated, sides, budget))
    primal = found.primal
    if reduction.rounds:
        face = face._replace(confined=confined_cones(program, reduction.system, reduction.bases))
        primal = primal._replace(
            known=primal.known._replace(interior=False), face=face, rounds=face.rounds
        )
        if dual.known.interior:  # then there is no duality gap
            dual = dual._replace(known=dual.known._replace(value=primal.known.value))
    else:
        dual = found.dual
    return common._replace(
        primal=primal,
        dual=dual,
        feasible_point=found.feasible_point,
        values=found.values,
        ray=found.ray,
    )


def _allow_for_restating(primal: SideFound, dual: SideFound) -> None:
    """Widen the value's error by that which the objective's restated terms pass on to it."""
    if primal.value is None or primal.reduced is None:
        return
    points = primal.optimum or {}, primal.reduced.reduction.point or {}
    terms = [
        abs(c * point.get(variable, fmpq()))
        for point in points
        for variable, c in primal.system.objective.items()
    ]
    size = max([abs(primal.value.number), *terms])
    primal.value = primal.value._replace(error=primal.value.error + to_rational(_RESTATED) * size)
    dual.value = -primal.value
