"""The words for the parts of a problem, which differ between a `Problem` and a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from analysis._diagnosis.structure import ConeKind, Confined, Face, Finding, SideStatus

_MOST_NAMED = 12


class Wording(ABC):
    primal: str
    dual: str

    @abstractmethod
    def name_constraints(self, positions: list[int], other_parts: Sequence[str] = ()) -> str:
        """Name the constraints at these positions as the user would."""

    def sides_stated(self, primal: SideStatus, dual: SideStatus) -> dict[str, SideStatus]:
        """Return, by their names, the sides that the opening sentence speaks of."""
        return {self.primal: primal, self.dual: dual}

    @abstractmethod
    def state_both(self, primal: SideStatus, dual: SideStatus) -> str:
        """Give the statuses and the values of both sides in one sentence."""

    @abstractmethod
    def findings_of_dual(self, face: Face, is_harmful: bool) -> Iterator[Finding]:
        """Yield what the user needs to hear of a dual that has no interior."""

    def explain_matrices(self, is_of_dual: bool) -> Iterator[str]:
        """Yield what a reader needs to know about the X and the Z of a run."""
        yield from ()


class ProblemWording(Wording):
    primal = "the primal (X)"
    dual = "the dual (Z)"

    def name_constraints(self, positions: list[int], other_parts: Sequence[str] = ()) -> str:
        noun = "constraints" if len(positions) > 1 else "constraint"
        return f"{noun} {join([str(k + 1) for k in positions])} (counting from 1)"

    def state_both(self, primal: SideStatus, dual: SideStatus) -> str:
        if primal[:2] == dual[:2] and primal.status == "attained":
            return f"Both sides attain {describe_value(primal)}."
        return f"The primal (X) {describe_state(primal)}, and the dual (Z) {describe_state(dual)}."

    def findings_of_dual(self, face: Face, is_harmful: bool) -> Iterator[Finding]:
        if face.is_empty:
            text = "No u makes Z = C − Σ uᵢAᵢ semidefinite. A bound on the trace of X would."
            yield Finding("conflict", [], text)
        else:
            text = (
                f"Every feasible Z is singular: {describe_cones(face)}. So X can grow without "
                "changing the constraints or the objective. Bound it, or remove what does nothing."
            )
            yield Finding("no-interior", [], text)


class ModelWording(Wording):
    primal = "the model"
    dual = "its dual"

    def name_constraints(self, positions: list[int], other_parts: Sequence[str] = ()) -> str:
        return join([*(f"constraints[{k}]" for k in positions), *other_parts])

    def sides_stated(self, primal: SideStatus, dual: SideStatus) -> dict[str, SideStatus]:
        """Leave the dual out, unless it is known to fail where the model has an optimum."""
        has_value = primal.status not in ("infeasible", "unbounded")
        has_gap = None not in (primal.value, dual.value) and primal.value != dual.value
        if has_value and (has_gap or dual.status not in ("attained", "undecided")):
            return super().sides_stated(primal, dual)
        return {self.primal: primal}

    def state_both(self, primal: SideStatus, dual: SideStatus) -> str:
        if self.dual not in self.sides_stated(primal, dual):
            return f"The model {describe_state(primal)}."
        return f"The model {describe_state(primal)}, and its dual {describe_state(dual)}."

    def findings_of_dual(self, face: Face, is_harmful: bool) -> Iterator[Finding]:
        """Yield nothing unless it does harm: a healthy model may have a cone of solutions."""
        if is_harmful and not face.is_empty:
            loose = join(list(dict.fromkeys(cone.label for cone in face.confined)))
            text = (
                f"The dual has no interior, because the variables can run off at no cost, which "
                f"only slackens {loose}. Bound the variables there."
            )
            yield Finding("no-interior", [], text)

    def explain_matrices(self, is_of_dual: bool) -> Iterator[str]:
        cones, multipliers = "ZX" if is_of_dual else "XZ"
        yield f"In that run {cones} holds the model's cones, and {multipliers} their multipliers."


def describe_value(side: SideStatus) -> str:
    return "an optimum" if side.value is None else f"the value {side.value:.15g}"


def describe_state(side: SideStatus) -> str:
    """Return the words that complete "The model …"."""
    if side.status == "attained":
        return f"attains {describe_value(side)}"
    if side.status == "unattained":
        return f"approaches {describe_value(side)}, which is not attained"
    if side.status == "undecided" and side.value is not None:
        return f"has {describe_value(side)}, which it may or may not attain"
    return f"is {side.status}"


def describe_cones(face: Face) -> str:
    return join(list(dict.fromkeys(map(_describe_cone, face.confined))))


def _describe_cone(cone: Confined) -> str:
    label, kind, rank, size, *_ = cone
    if kind is ConeKind.SECOND_ORDER:
        return f"a norm in {label} is at its bound"
    if kind is ConeKind.INEQUALITIES:
        where = f" in {size - rank} of its {size} entries" if size > 1 else ""
        return f"{label} holds with equality{where}"
    return f"{label} has rank at most {rank} of {size}" if rank else f"{label} is a zero matrix"


def join(items: Sequence[str]) -> str:
    """List some items in words, and count the rest."""
    if len(items) > _MOST_NAMED + 1:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED:,} more"]
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
