"""What is true of a problem, as plain data in its user's terms."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flows._support import Record


class SideStatus(NamedTuple):
    """How one side of a problem stands."""

    status: str = "undecided"
    """One of "attained", "unattained", "infeasible", "unbounded" and "undecided"."""
    value: float | None = None
    """In the convention of the problem's objective, to the digits that are known."""
    interior: bool | None = None
    """Whether it has a strictly feasible point."""
    exact: bool = False
    """Whether the status and the interior rest on certificates that were checked exactly."""


class ConeKind(enum.Enum):
    SEMIDEFINITE = enum.auto()
    DIAGONAL = enum.auto()
    INEQUALITIES = enum.auto()
    SECOND_ORDER = enum.auto()


class Confined(NamedTuple):
    """A cone whose every feasible point is on its boundary."""

    label: str
    kind: ConeKind
    rank: int
    size: int


class Face(NamedTuple):
    """The outcome of a side's facial reduction."""

    rounds: int
    is_empty: bool
    constraints: list[int]
    """The positions of those that its certificates use. The dual has none."""
    confined: list[Confined]
    equalities: list[str]


class SideStructure(NamedTuple):
    known: SideStatus = SideStatus()
    face: Face | None = None
    stopped: str | None = None
    """Completes "undecided, because …"."""
    turns_on_rounding: bool = False


class Structure(NamedTuple):
    primal: SideStructure
    dual: SideStructure
    looks_rounded: bool = False
    values_differ: bool = False
    borderline: list[int] | None = None
    """If a reduction rests on numbers that were moved within their rounding: their constraints."""
    is_nearby: bool = False
    """Whether all this is of a model that was found in floats, within rounding of the data."""
    nearby: Structure | None = None
    """If the verdict turns on rounding: what is true of such a model."""
    coefficients: Mapping[int, float] = {}
    """The largest of each constraint."""
    values: dict[str, np.ndarray] | None = None
    """Those of a model's variables, at an optimum."""
    running_off: Sequence[str] = ()
    """Those of an unbounded model's variables that grow without limit."""
    certificate: Callable[[], Record] | None = None
    """Writes the certificates out, which takes a while for a large problem."""
