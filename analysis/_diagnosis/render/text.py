"""Putting all that the stages have found into words."""

from collections.abc import Iterator
from typing import NamedTuple

from analysis._diagnosis.classify.answer import Answer
from analysis._diagnosis.classify.cause import Cause
from analysis._diagnosis.classify.refutation import ClaimedAnswer, Judgement, Refutation
from analysis._diagnosis.classify.units import BadUnits
from analysis._diagnosis.render.findings import list_findings
from analysis._diagnosis.render.runs import describe_runs
from analysis._diagnosis.render.wording import Wording, describe_state, join
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.structure import Finding, Structure, Text, Values

_HEADLINES = {
    "none": "none. The method works in float64",
    "rounding": "rounding. The method works with more digits",
    "method": "method. It jams at the same point with more digits",
    "problem": "problem. Its two sides have no common optimum to reach",
    "undecided": "undecided",
}
_CLAIMS = {
    ClaimedAnswer.FEASIBLE_POINT: "at our feasible point",
    ClaimedAnswer.OPTIMUM: "at our optimum",
    ClaimedAnswer.RAY: "along our ray",
}
_MISHAPS = {
    "timed_out": "did not finish within its time limit",
    "not_run": "was not run, because the model cannot be copied",
    "failed": "gave up",
    "crashed": "crashed",
}


class Report(NamedTuple):
    structure: Structure
    forms: Forms
    answer: Answer
    refutation: Refutation | None
    cause: Cause
    units: list[BadUnits]
    asymmetric: list[int]
    solvers: dict[str, Judgement]
    not_run: list[str]


def render(report: Report, wording: Wording, is_asked: bool) -> tuple[list[Finding], Text]:
    """Write the findings and the text. `is_asked` says that the reader cares about our own runs."""
    structure, forms, answer, refutation, cause, units, asymmetric, solvers, not_run = report
    findings = list_findings(structure, answer, units, asymmetric, wording)
    limits = [*_limits_of_exactness(structure, wording)]
    lateness = [f"The budget left no time for {', '.join(not_run)}."] if not_run else []

    # Our runs add something if they show why the user's solvers failed.
    has_failure = any(each.row.right is False for each in solvers.values())
    tells_cause = is_asked or (has_failure and cause.name in ("rounding", "method"))
    is_open = answer.primal.status == "undecided" or (
        answer.primal.status == "attained" and answer.primal.value is None
    )
    return findings, Text(
        opening=" ".join(_opening(answer, structure, refutation, wording)),
        findings=[finding.text for finding in findings],
        solvers=[_describe_solver(name, each) for name, each in solvers.items()],
        cause=_HEADLINES[cause.name],
        evidence=[*limits, *describe_runs(forms, answer, cause, wording), *lateness],
        instead_of_cause=None if tells_cause else [*limits * is_open, *lateness],
    )


def _opening(
    answer: Answer, structure: Structure, refutation: Refutation | None, wording: Wording
) -> Iterator[str]:
    """Say what is true, and what that rests on."""
    yield wording.state_both(answer.primal, answer.dual)
    if refutation:
        yield _describe_refutation(refutation)
    if structure.ray:
        yield _describe_ray(structure.ray)
    if answer.estimate and answer.estimate.solver:
        yield (
            f"It is too large for our own search, so this is {answer.estimate.solver}'s answer at "
            "a tight tolerance, tested in your own expressions."
        )
        return
    sides = wording.sides_stated(answer.primal, answer.dual)
    exact = [name for name, side in sides.items() if side.exact]
    numerical = [
        name for name, side in sides.items() if side.status != "undecided" and not side.exact
    ]
    for names, basis in (
        (exact, "exactly checked certificates"),
        (numerical, "numerical evidence"),
    ):
        if names:
            whose = "" if len(names) == len(sides) else f" of {names[0]}"
            yield f"The status{whose} rests on {basis}."


def _describe_ray(ray: Values) -> str:
    """Say which variables run off, and what the likely mistake is."""
    moving = {name: each for name, each in ray.items() if each.any()}
    skew = [
        name
        for name, each in moving.items()
        if each.ndim == 2 and each.shape == each.shape[::-1] and (each == -each.conj().T).all()
    ]
    if skew:
        return (
            f"The ray is antisymmetric in {join(skew)}, and >> constrains only a matrix's "
            "symmetric part. If you meant a symmetric matrix, declare it with symmetric=True, or "
            "with hermitian=True if it is complex."
        )
    return (
        f"No constraint stops {join(list(moving))} from running off: look for a missing bound, or "
        "for an objective of the wrong sign."
    )


def _describe_refutation(refutation: Refutation) -> str:
    claim, violation, solver = refutation
    if claim is ClaimedAnswer.NO_BETTER_POINT:
        failure = f"{solver}'s point meets every constraint, and is better than any that we found"
    elif violation is None:
        failure = f"the objective {_CLAIMS[claim]} is not what we computed"
    else:
        failure = f"{violation.label} is violated by {violation.amount:.0e} {_CLAIMS[claim]}"
    return (
        f"In your own expressions {failure}. So the conic form that CVXPY makes is not quite the "
        "model that you wrote, and we claim nothing. Look for constants of very different sizes."
    )


def _limits_of_exactness(structure: Structure, wording: Wording) -> Iterator[str]:
    """Yield the reasons why the exact method has left something open."""
    if structure.nearby is not None:
        yield (
            "This is the answer for the file's numbers as they are written. They are within "
            f"rounding of a singular problem in which {wording.primal} "
            f"{describe_state(structure.nearby.primal.known)}, and a solver in float64 cannot tell "
            "the two apart."
        )
    primal, dual = structure.primal.stopped, structure.dual.stopped
    if primal and primal == dual:
        yield f"The exact method did not finish, because {primal}."
        return
    for name, stopped in ((wording.primal, primal), (wording.dual, dual)):
        if stopped:
            yield f"For {name} the exact method did not finish, because {stopped}."


def _describe_solver(name: str, judgement: Judgement) -> str:
    row, violation = judgement
    if row.status in _MISHAPS:
        return f"{name} {_MISHAPS[row.status]}."
    value = "" if row.objective is None else f" with the value {row.objective:.7g}"
    verdict = {True: ", which is right", False: ", which is wrong", None: ""}[row.right]
    said = f"{name} reports {row.status}{value}{verdict}."
    if violation is not None:
        said += f" Its point violates {violation.label} by {violation.amount:.0e}."
    return said
