"""The structure of the singular model that lies within rounding of the data."""

from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.reduce.in_floats import FloatReduction
from analysis._diagnosis.reduce.search import Side, search_for_certificates
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.structure import SideStatus, SideStructure, Structure
from analysis._diagnosis.verify.certificates import verify_certificates, without_exactness
from analysis._diagnosis.verify.faces import confined_cones, face_exposed_by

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


def _allow_for_restating(primal: Side, dual: Side) -> None:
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
