"""What a diagnosis finds, as plain data in its user's terms."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from flows._core.records import Record

Values: TypeAlias = dict[str, np.ndarray]
"""A point of a model: the value of each variable, by its name."""


def largest_entry(values: Values) -> float:
    """Return the largest modulus among the entries of all the variables."""
    return max(abs(each).max(initial=0) for each in values.values())


class SideStatus(NamedTuple):
    """What is known of one side of a problem."""

    status: str = "undecided"
    """One of "attained", "unattained", "infeasible", "unbounded" and "undecided"."""
    value: float | None = None
    """The optimal value in the convention of the problem's objective, to the digits known."""
    interior: bool | None = None
    """Whether the side has a strictly feasible point."""
    exact: bool = False
    """Whether the status and the interior rest on certificates that were checked exactly."""


class ConeKind(enum.Enum):
    SEMIDEFINITE = enum.auto()
    DIAGONAL = enum.auto()
    INEQUALITIES = enum.auto()
    SECOND_ORDER = enum.auto()


class Confined(NamedTuple):
    """A cone of the user's whose every feasible point is on its boundary."""

    label: str
    kind: ConeKind
    rank: int
    size: int
    null_vectors: Sequence[str] = ()
    """A basis of the null space that every feasible matrix has, if a few short vectors are one."""
    variable: str | None = None
    """The name of the user's variable that is the matrix, if one is."""


class Face(NamedTuple):
    """The least face of the cone that holds a side's feasible points, in the user's terms."""

    rounds: int
    """The rounds of facial reduction that reach it, which bound the singularity degree."""
    is_empty: bool
    constraints: list[int]
    """The positions of the constraints that its exposing vectors combine. The dual has none."""
    other_parts: Sequence[str] = ()
    """The parts of a model besides its constraints that they combine."""
    confined: Sequence[Confined] = ()
    equalities: Sequence[str] = ()


class SideStructure(NamedTuple):
    known: SideStatus = SideStatus()
    face: Face | None = None
    stopped: str | None = None
    """Why the work on this side stopped, in words that complete "undecided, because …"."""
    rounds: int = 0
    """The rounds of facial reduction that were made, also if it stopped before it had a face."""


class Structure(NamedTuple):
    """All that facial reduction has shown of a problem."""

    primal: SideStructure
    dual: SideStructure
    looks_rounded: bool = False
    turns_on_rounding: bool = False
    """Whether the search stopped because its next step turned on the last digits of the data."""
    values_differ: bool = False
    borderline: list[int] | None = None
    """If a reduction rests on numbers that were moved within their rounding: their constraints."""
    is_nearby: bool = False
    """Whether all this is of a model that was found in floats, within rounding of the data."""
    nearby: Structure | None = None
    """If the verdict turns on rounding: what is true of such a model."""
    coefficients: Mapping[int, float] = {}
    """The largest coefficient of each constraint."""
    sign: float = 1.0
    """The sign is −1 if the user's objective is maximised."""
    feasible_point: Values | None = None
    values: Values | None = None
    """An optimal point of a model."""
    ray: Values | None = None
    """The direction in which the variables of an unbounded model run off in the end."""
    certificate: Callable[[], Record] | None = None
    """A function that writes the certificates out, which takes a while for a large problem."""

    @property
    def is_true_ray(self) -> bool:
        """Whether `ray` is one. After several rounds the variables run off only along a curve."""
        return self.dual.rounds == 1

    @property
    def shows_no_optimum(self) -> bool:
        statuses = {self.primal.known.status, self.dual.known.status}
        return self.values_differ or bool(statuses & {"unattained", "infeasible", "unbounded"})


class Rescaling(NamedTuple):
    """A change of a problem's units."""

    constraints: Mapping[int, float] = {}
    """The constraints at these positions are divided by these numbers."""
    variables: Mapping[str, np.ndarray] = {}
    """A unit for a variable, or a vector d, which stands for the congruence by diag(d)."""
    everything: float = 1.0
    """The unit of every variable, by which every constraint and the objective are divided."""


class Violation(NamedTuple):
    part: int | str
    """The position of a constraint, or the name of another part of the model."""
    amount: float
    relative: float
    """The amount, over the size of the constraint's terms."""

    @property
    def label(self) -> str:
        return self.part if isinstance(self.part, str) else f"constraints[{self.part}]"


class Evaluation(NamedTuple):
    """What a model's own expressions give at a point."""

    objective: float
    size_of_terms: float
    """The size of the objective's terms, which may cancel."""
    violations: list[Violation]

    @property
    def worst(self) -> Violation | None:
        return max(self.violations, key=lambda each: each.relative, default=None)


class Finding(NamedTuple):
    kind: str
    """One of "no-interior", "conflict", "duality-gap", "scaling", "borderline", "not-symmetric"."""
    constraints: list[int]
    """Positions in `model.constraints` or in `Problem.A`, counted from 0."""
    text: str


class SolverRow(NamedTuple):
    status: str
    """A status in CVXPY's words; or "dual_infeasible", "failed", "crashed" or "timed_out"."""
    objective: float | None
    right: bool | None
    """Whether the solver's answer is right, or None if we do not know the truth."""


class Text(NamedTuple):
    """A diagnosis in words, section by section."""

    opening: str = ""
    findings: Sequence[str] = ()
    solvers: Sequence[str] = ()
    cause: str = ""
    evidence: Sequence[str] = ()
    instead_of_cause: Sequence[str] | None = None
    """If the cause and its evidence would add nothing when printed, these lines replace them."""

    def sentences(self) -> list[str]:
        return [self.opening, *self.findings, *self.solvers, *self.evidence]
