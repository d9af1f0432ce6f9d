"""What is true of the two sides, in words, and which constraints make it so."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flows._internal import Face, SideTruth, Standing, Truth

_MOST_NAMED = 12


class Finding(NamedTuple):
    kind: str
    """One of "no-interior", "conflict" and "duality-gap"."""
    constraints: list[int]
    """Positions in `Problem.A`, from 0."""
    text: str


def opening(primal: Standing, dual: Standing) -> str:
    """One sentence on both sides, and what it rests on."""
    if primal == dual and primal.status == "attained":
        states = f"Both sides attain {_value(primal)}"
    else:
        states = f"The primal (X) {_state(primal)}, and the dual (Z) {_state(dual)}"
    if primal.exact and dual.exact:
        return f"{states}. Both statuses rest on certificates that were checked exactly."
    grounds = []
    for name, side in (("primal", primal), ("dual", dual)):
        if side.exact:
            grounds.append(f"The {name}'s status rests on certificates that were checked exactly.")
        elif side.status != "undecided":
            grounds.append(f"The {name}'s status rests on numerical evidence, which is no proof.")
    return " ".join([f"{states}.", *grounds])


def _value(side: Standing) -> str:
    return "an optimum" if side.value is None else f"the value {side.value:.15g}"


def _state(side: Standing) -> str:
    value = _value(side)
    if side.status == "attained":
        return f"attains {value}"
    if side.status == "unattained":
        return f"approaches {value}, which is not attained"
    if side.status == "undecided" and side.value is not None:
        return f"has {value}, which it may or may not attain"
    return f"is {side.status}"


def why_inexact(truth: Truth) -> Iterator[str]:
    sides = {"primal": truth.primal, "dual": truth.dual}
    reasons = {name: side.stopped for name, side in sides.items() if side.stopped}
    if len(reasons) == 2 and truth.primal.stopped == truth.dual.stopped:
        yield f"Neither side is settled exactly, because {truth.primal.stopped}."
        return
    for name, reason in reasons.items():
        yield f"The {name} is not wholly settled by the exact method, because {reason}."


def findings_of(truth: Truth, blocks: Sequence[int]) -> list[Finding]:
    found = [*_of_primal(truth.primal, blocks), *_of_dual(truth.dual, blocks)]
    if truth.values_differ:
        text = (
            f"There is a duality gap: the primal has the value {truth.primal.standing.value:.15g} "
            f"and the dual {truth.dual.standing.value:.15g}. A solver may report either, or "
            "anything between them."
        )
        found.append(Finding("duality-gap", [], text))
    return found


def _of_primal(side: SideTruth, blocks: Sequence[int]) -> Iterator[Finding]:
    face = side.face
    if face is None or not face.rounds:
        return
    named = _constraints(face.equations)
    if face.ranks is None:
        text = f"No X ⪰ 0 meets {named}."
        if face.rounds > 1:
            text += (
                f" That shows only after {face.rounds} rounds of reduction, so a solver may find "
                "points that meet them to its tolerance."
            )
        yield Finding("conflict", face.equations, f"{text} Relax or correct one of them.")
    else:
        text = (
            f"Every X that meets {named} is singular: {_ranks(face, blocks)}. Write X on that "
            "smaller face, or loosen those constraints."
        )
        yield Finding("no-interior", face.equations, text)


def _of_dual(side: SideTruth, blocks: Sequence[int]) -> Iterator[Finding]:
    face = side.face
    if face is None or not face.rounds:
        return
    if face.ranks is None:
        text = "No u makes Z = C − Σ uᵢAᵢ semidefinite. A bound on the trace of X would mend that."
        yield Finding("conflict", [], text)
    else:
        text = (
            f"Every feasible Z is singular: {_ranks(face, blocks)}. So X can grow without changing "
            "the constraints or the objective. Bound it, or remove the variables that do nothing."
        )
        yield Finding("no-interior", [], text)


def _constraints(positions: list[int]) -> str:
    noun = "constraints" if len(positions) > 1 else "constraint"
    return f"{noun} {_some([str(k + 1) for k in positions])} (counting from 1)"


def _ranks(face: Face, blocks: Sequence[int]) -> str:
    parts = []
    for k, (size, rank) in enumerate(zip(blocks, face.ranks or (), strict=True), 1):
        if rank < abs(size):
            parts.append(f"block {k} has rank at most {rank} of {abs(size)}")
    return _some(parts)


def _some(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED:,} more"]
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
