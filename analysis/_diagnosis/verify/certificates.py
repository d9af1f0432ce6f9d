"""From a search to the truth. No status is reported that the checker has not accepted."""

import contextlib
import functools
import math

from flint import fmpq

from analysis._diagnosis.algebra.uncertainty import Uncertainty
from analysis._diagnosis.effort import Effort, Stopped
from analysis._diagnosis.read.numbers import Reading, rational
from analysis._diagnosis.read.program import OBJECTIVE, ConicProgram
from analysis._diagnosis.reduce.facial import reduce_facially
from analysis._diagnosis.reduce.in_floats import FloatReduction
from analysis._diagnosis.reduce.search import Search, Side
from analysis._diagnosis.solve.value import Value
from analysis._diagnosis.structure import Face, SideStatus, SideStructure, Structure
from analysis._diagnosis.verify import faces as consequences
from flows._structure import checker, stored
from flows._support import EPS

_LAST_DIGIT = 10
"""The last digit of a value is worth at least this many times its estimated error."""
_NEAR_ZERO = 1e-4
"""A value that is lost in its error is called 0 only if that is below this, as a solver's is."""
_RESTATED = 1e-12
"""The relative error of a nearby model's numbers."""
_WORK_ON_WORDING = 1e6
_MOST_PRUNED = 12
"""Constraints in a conflict, for each of which it is reduced again."""


def structure_of(program: ConicProgram, effort: Effort) -> Structure:
    search = Search(program, effort)
    search.run()
    _allow_for_rounded_costs(program, search)
    structure = _checked(program, search, effort)
    if moved := _conflict_made_by_moving(program, search.primal, effort):
        primal, dual = (
            side._replace(known=side.known._replace(exact=False))
            for side in (structure.primal, structure.dual)
        )
        return structure._replace(primal=primal, dual=dual, borderline=_owners(program, moved))
    if any(side.turns_on_rounding and not side.reduced for side in (search.primal, search.dual)):
        with contextlib.suppress(Stopped):
            nearby = _of_nearby_model(program, search.primal.uncertainty, structure, effort)
            return structure._replace(nearby=nearby)
    return structure


def _conflict_made_by_moving(program: ConicProgram, primal: Side, effort: Effort) -> set[int]:
    """Return the moved equations of a conflict, if there is no conflict until they are moved."""
    moved = _equations_used(primal).intersection(primal.uncertainty.moved)
    if moved and primal.reduced is not None and primal.reduced.face is None:
        with contextlib.suppress(Stopped):
            as_given = reduce_facially(
                program.unmoved(), Effort(_WORK_ON_WORDING, effort.tick), Uncertainty()
            )
            if as_given.face is not None:
                return moved
    return set()


def _of_nearby_model(
    program: ConicProgram, uncertainty: Uncertainty, given: Structure, effort: Effort
) -> Structure | None:
    """None if no singular model is within rounding. `given` is what holds to the last digit."""
    nearby = FloatReduction(program.system, uncertainty, effort)
    nearby.reduce()
    in_doubt = {k for k in nearby.in_doubt if uncertainty.touch([k])}
    if not in_doubt:
        return None
    constraints = _owners(program, nearby.in_certificates)
    face = Face(nearby.rounds, nearby.is_empty, constraints, [], [])
    dual = SideStructure(SideStatus(interior=given.dual.known.interior), given.dual.face)
    common = given._replace(borderline=_owners(program, in_doubt), is_nearby=True, certificate=None)
    if nearby.is_empty:
        primal = SideStructure(SideStatus("infeasible", interior=False), face)
        return common._replace(primal=primal, dual=dual)

    restate = program.restate(nearby.system)
    search = Search(restate, effort)
    search.run()
    if not search.primal.has_interior:
        return None
    _allow_for_the_face(search)
    found = _checked(restate, search, effort)
    primal = found.primal._replace(known=found.primal.known._replace(exact=False))
    if nearby.rounds:
        face = face._replace(confined=consequences.confined_cones(program, nearby.system))
        primal = primal._replace(known=primal.known._replace(interior=False), face=face)
        if dual.known.interior:  # then there is no duality gap
            dual = dual._replace(known=dual.known._replace(value=primal.known.value))
    else:
        dual = found.dual._replace(known=found.dual.known._replace(exact=False))
    return common._replace(
        primal=primal, dual=dual, values=found.values, running_off=found.running_off
    )


def _allow_for_rounded_costs(program: ConicProgram, search: Search) -> None:
    """Widen the value's error by Σ |δcᵢ xᵢ|, for the rounding δc of the objective's numbers.

    Without this, terms that were meant to cancel would leave a value such as 1.87e-17.
    """
    primal = search.primal
    if primal.value is None or primal.optimum is None:
        return
    rounded = [variable for k, variable in program.readings[Reading.ROUNDED] if k == OBJECTIVE]
    terms = (
        program.system.objective.get(each, 0) * primal.optimum.get(each, 0) for each in rounded
    )
    error = rational(EPS) * sum(map(abs, terms), fmpq())
    for side in (primal, search.dual):
        if side.value is not None:
            side.value = side.value._replace(error=side.value.error + error)


def _allow_for_the_face(search: Search) -> None:
    """The restated numbers have errors, which the value inherits from its objective's terms."""
    primal = search.primal
    if primal.value is None or primal.reduced is None:
        return
    points = primal.optimum or {}, primal.reduced.reduction.point or {}
    terms = [
        abs(c * point.get(variable, 0))
        for point in points
        for variable, c in primal.system.objective.items()
    ]
    size = max([abs(primal.value.number), *terms])
    primal.value = primal.value._replace(error=primal.value.error + rational(_RESTATED) * size)
    search.dual.value = -primal.value


def _checked(program: ConicProgram, search: Search, effort: Effort) -> Structure:
    primal, dual = search.primal, search.dual
    proofs = {"primal": primal.proof, "dual": dual.proof}
    checked = checker.check(program.system, proofs)

    def side_structure(side: Side, name: str, value: Value | None) -> SideStructure:
        status, interior = checked[name]
        objective = None if value is None else _as_objective(value, program)
        known = SideStatus(status, objective, interior, exact=status != "undecided")
        return SideStructure(
            known, _face(side, program, effort), side.stopped, side.turns_on_rounding
        )

    # The dual system minimises minus the dual objective.
    dual_value = None if dual.value is None else -dual.value
    optimum = primal.optimum if checked["primal"].status == "attained" else None
    running_off = []
    if checked["primal"].status == "unbounded" and dual.reduced and dual.reduced.face is None:
        running_off = consequences.running_off(program, dual.reduced.reduction.steps[-1])
    return Structure(
        primal=side_structure(primal, "primal", primal.value),
        dual=side_structure(dual, "dual", dual_value),
        looks_rounded=any(program.readings.values()),
        values_differ=bool(primal.value and dual_value and primal.value.is_above(dual_value)),
        borderline=_borderline(program, primal, dual),
        coefficients=consequences.largest_coefficients(program),
        values=consequences.values_at(program, optimum) if optimum and program.variables else None,
        running_off=running_off,
        certificate=functools.partial(stored.written, program.system, proofs),
    )


def _as_objective(value: Value, program: ConicProgram) -> float | None:
    """Round a value to the digits that are known. Return None if not even its first one is."""
    number = program.sign * float(value.number) + program.offset
    if error := float(value.error):
        number = round(number, math.floor(-math.log10(_LAST_DIGIT * error)))
        if not number and error > _NEAR_ZERO:
            return None
    return number + 0.0  # turns −0 into 0


def _equations_used(side: Side) -> set[int]:
    return set().union(*side.reduced.reduction.steps) if side.reduced else set()


def _owners(program: ConicProgram, equations: set[int]) -> list[int]:
    return sorted({owner for k in equations if (owner := program.owners[k]) is not None})


def _face(side: Side, program: ConicProgram, effort: Effort) -> Face | None:
    if side.reduced is None:
        return None
    rounds, face = len(side.reduced.reduction.steps), side.reduced.face
    is_primal = side.system is program.system
    constraints = _owners(program, _equations_used(side)) if is_primal else []
    if is_primal and face is None and 1 < len(constraints) <= _MOST_PRUNED:
        constraints = _fewest_in_conflict(side, program, constraints, effort)
    if face is None or not rounds:
        return Face(rounds, face is None, constraints, [], [])
    equalities = []
    if is_primal and program.variables:
        with contextlib.suppress(Stopped):
            wording = Effort(_WORK_ON_WORDING, effort.tick)
            equalities = consequences.forced_equalities(program, face, wording)
    return Face(rounds, False, constraints, consequences.confined_cones(program, face), equalities)


def _fewest_in_conflict(
    side: Side, program: ConicProgram, named: list[int], effort: Effort
) -> list[int]:
    """A certificate of greatest rank uses all that it can. So try the conflict without each one."""
    pruning = Effort(_WORK_ON_WORDING, effort.tick)
    for candidate in named:
        others = [k for k in named if k != candidate]
        equations = [
            equation if owner is None or owner in others else {}
            for equation, owner in zip(program.system.equations, program.owners, strict=True)
        ]
        with contextlib.suppress(Stopped):
            if (
                reduce_facially(
                    program.system._replace(equations=equations), pruning, side.uncertainty
                ).face
                is None
            ):
                named = others
    return named


def _borderline(program: ConicProgram, primal: Side, dual: Side) -> list[int] | None:
    used = _equations_used(primal).intersection(primal.uncertainty.moved)
    used_in_dual = _equations_used(dual).intersection(dual.uncertainty.moved)
    is_reduced = primal.reduced is not None and primal.reduced.face is not None
    return _owners(program, used) if is_reduced and (used or used_in_dual) else None
