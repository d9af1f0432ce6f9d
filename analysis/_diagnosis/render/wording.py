"""What is true of a problem, in words, and which of its constraints make it so."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from analysis._diagnosis.structure import ConeKind, Confined, Face, SideStatus, Structure

_MOST_NAMED = 12
_FAR_FROM_ONE = 1e6
"""Solvers' tolerances are about 1e-8 and partly absolute, so such sizes leave them two digits."""


class Finding(NamedTuple):
    kind: str
    """One of "no-interior", "conflict", "duality-gap", "scaling" and "borderline"."""
    constraints: list[int]
    """Positions in `model.constraints` or in `Problem.A`, from 0."""
    text: str


class Wording(ABC):
    """The names that a kind of problem has for its parts."""

    primal: str
    dual: str

    @abstractmethod
    def constraints(self, positions: list[int]) -> str: ...

    @abstractmethod
    def of_dual(self, face: Face) -> Iterator[Finding]: ...

    @abstractmethod
    def states(self, primal: SideStatus, dual: SideStatus) -> str:
        """One sentence."""

    def dual_face_matters(self, structure: Structure) -> bool:
        """Say whether a reader needs to hear that the dual has no interior."""
        return structure.primal.known.status != "infeasible"

    def opening(self, primal: SideStatus, dual: SideStatus, running_off: Sequence[str]) -> str:
        """What is true, and what that rests on."""
        sentences = [self.states(primal, dual)]
        if running_off:
            sentences.append(
                f"No constraint stops {_some(list(running_off))} from running off: look for a "
                "missing bound, or for an objective of the wrong sign."
            )
        if primal.exact and dual.exact:
            return " ".join([*sentences, "The status rests on exactly checked certificates."])
        for name, side in ((self.primal, primal), (self.dual, dual)):
            if side.exact:
                sentences.append(f"The status of {name} rests on exactly checked certificates.")
            elif side.status != "undecided":
                sentences.append(f"The status of {name} rests on numerical evidence alone.")
        return " ".join(sentences)

    def aside_on_nearby(self, nearby: Structure) -> str:
        return (
            "This is the answer for the file's numbers as they are written. They are within "
            f"rounding of a singular problem in which {self.primal} "
            f"{_state(nearby.primal.known)}, and a solver in float64 cannot tell the two apart."
        )

    def why_inexact(self, structure: Structure) -> Iterator[str]:
        if structure.primal.stopped and structure.primal.stopped == structure.dual.stopped:
            yield f"The exact method did not finish, because {structure.primal.stopped}."
            return
        for name, side in ((self.primal, structure.primal), (self.dual, structure.dual)):
            if side.stopped:
                yield f"For {name} the exact method did not finish, because {side.stopped}."

    def findings(self, structure: Structure) -> list[Finding]:
        found = []
        if structure.primal.face and structure.primal.face.rounds:
            found.append(self._of_primal(structure.primal.face))
        if structure.borderline is not None:
            found.append(self._borderline(structure.borderline))
        if structure.values_differ:
            text = (
                f"There is a duality gap: {self.primal} has {_value(structure.primal.known)}, and "
                f"{self.dual} has {_value(structure.dual.known)}. A solver may report either, or "
                "anything between them."
            )
            found.append(Finding("duality-gap", [], text))
        if structure.dual.face and structure.dual.face.rounds and self.dual_face_matters(structure):
            found += self.of_dual(structure.dual.face)
        return [*found, *self._scaling(structure)]

    def _of_primal(self, face: Face) -> Finding:
        named = self.constraints(face.constraints)
        if face.is_empty:
            text = f"No point meets {named}."
            if face.rounds > 1:
                text += (
                    f" That shows only after {face.rounds} rounds of reduction, so a solver may "
                    "find points that are feasible to its tolerance."
                )
            return Finding("conflict", face.constraints, f"{text} Relax or correct that part.")
        text = f"Every point that meets {named} is on the boundary: {_confined(face)}."
        if face.equalities:
            text += f" That forces {_some(face.equalities)}."
        text += " Write that into the model and make the cone smaller, or loosen it a little."
        return Finding("no-interior", face.constraints, text)

    def _borderline(self, positions: list[int]) -> Finding:
        where = f"in {self.constraints(positions)} " if positions else ""
        text = (
            f"Some numbers {where}are within rounding of ones that make the model singular, and "
            "this is the answer for that nearby model. Read to their last digit they may give "
            "another, such as infeasibility by 1e-17. Leave out what is redundant, or type those "
            "numbers exactly."
        )
        return Finding("borderline", positions, text)

    def _scaling(self, structure: Structure) -> Iterator[Finding]:
        sizes = structure.coefficients
        for far in (
            [k for k, size in sizes.items() if size <= 1 / _FAR_FROM_ONE],
            [k for k, size in sizes.items() if size >= _FAR_FROM_ONE],
        ):
            if far:
                size = max(sizes[k] for k in far)
                text = (
                    f"The largest coefficient in {self.constraints(sorted(far))} is {size:.0e}, "
                    "where a solver's tolerances expect about 1. Divide each by its own largest "
                    "coefficient, or change the units of the data."
                )
                yield Finding("scaling", sorted(far), text)
        for name, value in (structure.values or {}).items():
            if (size := abs(value).max(initial=0)) >= _FAR_FROM_ONE:
                text = (
                    f"At the optimum {name} has entries of {size:.0e}, which a solver may take for "
                    f"a sign of unboundedness. Measure {name} in units of about that size."
                )
                yield Finding("scaling", [], text)


class ProblemWording(Wording):
    primal = "the primal (X)"
    dual = "the dual (Z)"

    def constraints(self, positions: list[int]) -> str:
        noun = "constraints" if len(positions) > 1 else "constraint"
        return f"{noun} {_some([str(k + 1) for k in positions])} (counting from 1)"

    def states(self, primal: SideStatus, dual: SideStatus) -> str:
        if primal[:2] == dual[:2] and primal.status == "attained":
            return f"Both sides attain {_value(primal)}."
        return f"The primal (X) {_state(primal)}, and the dual (Z) {_state(dual)}."

    def of_dual(self, face: Face) -> Iterator[Finding]:
        if face.is_empty:
            text = "No u makes Z = C − Σ uᵢAᵢ semidefinite. A bound on the trace of X would."
            yield Finding("conflict", [], text)
        else:
            text = (
                f"Every feasible Z is singular: {_confined(face)}. So X can grow without changing "
                "the constraints or the objective. Bound it, or remove what does nothing."
            )
            yield Finding("no-interior", [], text)


class ModelWording(Wording):
    primal = "the model"
    dual = "its dual"

    def constraints(self, positions: list[int]) -> str:
        if not positions:
            return "the attributes of the variables and the domain of the objective"
        return _some([f"constraints[{k}]" for k in positions])

    def states(self, primal: SideStatus, dual: SideStatus) -> str:
        if primal[:2] == dual[:2] or primal.status in ("infeasible", "unbounded"):
            return f"The model {_state(primal)}."
        return f"The model {_state(primal)}, and its dual {_state(dual)}."

    def dual_face_matters(self, structure: Structure) -> bool:
        """Say no if both sides attain one value: the model then merely has a cone of solutions."""
        statuses = {structure.primal.known.status, structure.dual.known.status}
        is_harmless = statuses == {"attained"} and not structure.values_differ
        return super().dual_face_matters(structure) and not is_harmless

    def of_dual(self, face: Face) -> Iterator[Finding]:
        if not face.is_empty:
            loose = _some(list(dict.fromkeys(cone.label for cone in face.confined)))
            text = (
                f"The dual has no interior, because the variables can run off at no cost, which "
                f"only slackens {loose}. Bound the variables there."
            )
            yield Finding("no-interior", [], text)


def _value(side: SideStatus) -> str:
    return "an optimum" if side.value is None else f"the value {side.value:.15g}"


def _state(side: SideStatus) -> str:
    if side.status == "attained":
        return f"attains {_value(side)}"
    if side.status == "unattained":
        return f"approaches {_value(side)}, which is not attained"
    if side.status == "undecided" and side.value is not None:
        return f"has {_value(side)}, which it may or may not attain"
    return f"is {side.status}"


def _confined(face: Face) -> str:
    return _some(list(dict.fromkeys(map(_on_the_boundary, face.confined))))


def _on_the_boundary(cone: Confined) -> str:
    label, kind, rank, size = cone
    if kind is ConeKind.SECOND_ORDER:
        return f"a norm in {label} is at its bound"
    if kind is ConeKind.INEQUALITIES:
        where = f" in {size - rank} of its {size} entries" if size > 1 else ""
        return f"{label} holds with equality{where}"
    return f"{label} has rank at most {rank} of {size}" if rank else f"{label} is a zero matrix"


def _some(items: list[str]) -> str:
    if len(items) > _MOST_NAMED + 1:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED:,} more"]
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
