"""The findings: where a problem's trouble is, and what to change."""

from analysis._diagnosis.classify.answer import Answer
from analysis._diagnosis.classify.units import BadUnits, Trouble
from analysis._diagnosis.render.wording import Wording, describe_cones, describe_value, join
from analysis._diagnosis.structure import Face, Finding, Structure


def list_findings(
    structure: Structure,
    answer: Answer,
    units: list[BadUnits],
    asymmetric: list[int],
    wording: Wording,
) -> list[Finding]:
    """List the findings, with those about the primal first."""
    found = []
    if (face := structure.primal.face) and face.rounds:
        found.append(_conflict(face, wording) if face.is_empty else _no_interior(face, wording))
    if structure.borderline is not None:
        found.append(_borderline(structure.borderline, wording))
    if structure.values_differ:
        found.append(_duality_gap(structure, wording))
    face = structure.dual.face
    if face and face.rounds and structure.primal.known.status != "infeasible":
        found += wording.findings_of_dual(face, is_harmful=answer.has_optimum is False)
    found += [_scaling(each, wording) for each in units]
    return found + [_not_symmetric(position, wording) for position in asymmetric]


def _conflict(face: Face, wording: Wording) -> Finding:
    text = f"No point meets {wording.name_constraints(face.constraints, face.other_parts)}."
    if face.rounds > 1:
        text += (
            f" That shows only after {face.rounds} rounds of reduction, so a solver may find "
            "points that are feasible to its tolerance."
        )
    return Finding("conflict", face.constraints, f"{text} Relax or correct that part.")


def _no_interior(face: Face, wording: Wording) -> Finding:
    named = wording.name_constraints(face.constraints, () if face.constraints else face.other_parts)
    text = f"Every point that meets {named} is on the boundary: {describe_cones(face)}."
    if face.equalities:
        text += f" That forces {join(face.equalities)}."
    for cone in face.confined:
        if cone.null_vectors and cone.variable:
            text += f" So {join([f'{cone.variable} @ {each} == 0' for each in cone.null_vectors])}."
        elif cone.null_vectors:
            text += f" The matrix of {cone.label} maps {join(cone.null_vectors)} to 0."
    text += " Write that into the model and make the cone smaller, or loosen it a little."
    return Finding("no-interior", face.constraints, text)


def _borderline(positions: list[int], wording: Wording) -> Finding:
    where = f"in {wording.name_constraints(positions)} " if positions else ""
    text = (
        f"Some numbers {where}are within rounding of ones that make the model singular, and this "
        "is the answer for that nearby model. Read to their last digit they may give another, "
        "such as infeasibility by 1e-17. Leave out what is redundant, or type those numbers "
        "exactly."
    )
    return Finding("borderline", positions, text)


def _not_symmetric(position: int, wording: Wording) -> Finding:
    text = (
        f"The matrix of {wording.name_constraints([position])} is not symmetric. CVXPY constrains "
        "only its symmetric part, (M + Mᵀ)/2, and this answer is for that. Look for a block whose "
        "transpose is missing, or a variable that lacks symmetric=True or hermitian=True."
    )
    return Finding("not-symmetric", [position], text)


def _duality_gap(structure: Structure, wording: Wording) -> Finding:
    text = (
        f"There is a duality gap: {wording.primal} has {describe_value(structure.primal.known)}, "
        f"and {wording.dual} has {describe_value(structure.dual.known)}. A solver may report "
        "either, or anything between them."
    )
    return Finding("duality-gap", [], text)


def _scaling(units: BadUnits, wording: Wording) -> Finding:
    """State the trouble, and give advice only if following it has helped on a copy."""
    constraints, size = list(units.constraints), f"{units.size:.0e}"
    named = wording.name_constraints(constraints) if constraints else "a declaration"
    if units.trouble is Trouble.COEFFICIENTS:
        text = f"The largest coefficient in {named} is {size}, where a solver expects about 1."
        advice = "Divide each by its own largest coefficient"
    elif units.trouble is Trouble.MARGIN:
        text = (
            f"Only a margin of {size} in {named} keeps every variable from being 0. That is below "
            "a solver's tolerance, so 0 passes for feasible."
        )
        advice = f"Measure every variable, constraint and the objective in units of {size}"
    else:
        [(name, unit)] = units.rescaling.variables.items()
        text = (
            f"At the optimum {name} has entries of {size}, which a solver may take for a sign of "
            "unboundedness."
        )
        advice = f"Measure {name} in units of {size}"
        if unit.ndim:
            diagonal = ", ".join(f"{each:g}" for each in unit)
            advice = (
                f"Put D @ Q @ D for {name}, with D = diag({diagonal}), and multiply its matrix "
                "inequalities of that size by inv(D) on both sides"
            )
    if units.cures:
        text += f" {advice}: on a copy, that made {join(units.cures)} right."
    return Finding("scaling", constraints, text)
