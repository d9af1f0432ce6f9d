"""The seam between the ways of moving and the problems that they move on.

A `ProblemKind` is a problem with its defaults. Given a direction and a start it makes a `Setup`,
which makes the system of a flow or of a map.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import check_progress, check_range
from flows._core.errors import users_errors
from flows._core.flow_system import FlowSystem
from flows._core.map_system import AnyMapSystem
from flows._core.records import AnyForm, Progress, Record
from flows._directions.direction import BUILT_IN, Direction, DirectionLike
from flows._directions.kind import Kind
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Points
from flows._numbers.floats import double_precision
from flows._rules.iterate import Rule
from flows._sdp.points import Point

LEAST_GAP_TOL = 1e-100

StartLike: TypeAlias = ArrayLike | Point | tuple[object, ...]
"""A start is (x, y, u) on the example; otherwise a `Point`, (X, u) or (X, u, Z)."""


@dataclass(frozen=True)
class Setup(ABC):
    """The arguments that every way of moving shares, checked once."""

    direction: Kind
    centering: float | None
    gap_tol: float
    start: StartLike
    has_scalar_route = False
    """Whether its map takes the long step by scalar formulas, and not as any other rule."""

    @abstractmethod
    def flow(self, rtol: float, boundary_tol: float, max_step: float) -> FlowSystem: ...
    @abstractmethod
    def map(self, xp: Arithmetic) -> AnyMapSystem: ...
    @abstractmethod
    def step_cost(self) -> float:
        """About how many microseconds one step of the map takes with 100 digits."""

    def float64_step_cost(self) -> float:
        """Estimate a step's microseconds in float64, which on a small problem are overhead."""
        return 1000.0

    @abstractmethod
    def gap_scale(self) -> float:
        """Return what `gap_tol` is relative to, at the start."""

    @abstractmethod
    def rounding(self) -> float:
        """Return the relative error of the direction's values, which float32 would raise."""

    def attainable(self, rtol: float) -> float:
        """Raise a tolerance to the direction's own rounding, below which it only shortens steps."""
        return max(rtol, min(4 * self.rounding(), 1e-2))

    def least_digits(self) -> int | None:
        """Return the digits that keep the start inside the region, if float64's are too few."""
        return None

    def settings(self) -> Record:
        settings: Record = {"centering": self.centering or 0.0, "gap_tol": self.gap_tol}
        if self.direction.name in BUILT_IN and not self.direction.is_built_in:
            settings["own_names"] = [self.direction.name]  # it only shares a built-in's name
        if self.direction.moves != "both":
            settings["one_sided"] = [self.direction.name]
        return settings

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Set the numerical environment of a run.

        NaN is handled where it arises, so not warned of.
        """
        with users_errors(), double_precision(), np.errstate(all="ignore"):
            yield

    def reporter(self, progress: Progress | None) -> Callable[[float], None] | None:
        """Turn the gaps of a run into fractions of the way, in digits, from the first one."""
        if progress is None or not check_progress(progress):
            return None
        goal = self.gap_tol * self.gap_scale()
        at_first: float | None = None

        def report(gap: float) -> None:
            nonlocal at_first
            to_go = math.log(max(float(gap) / goal, 1))
            if at_first is None:
                at_first = to_go
            progress(1 - min(to_go / at_first, 1) if at_first else 1.0)

        return report


class Batching(NamedTuple):
    """How a sweep runs a direction."""

    chunk_size: int
    """The starts in a chunk, which take from a fraction of a second to a few seconds."""
    fingerprint: str | None = None
    """The fingerprint of the direction's trace, if it has one."""
    is_in_python: bool = False
    """Whether its runs spend their time in Python, so that only processes can share them."""


class ProblemKind(ABC):
    form: AnyForm
    clocks: tuple[str, ...]
    limit_columns: tuple[str, ...]
    """What tables of ends keep of each limit."""
    gap_tol: float
    rtol: float
    max_iterations: int
    samples: int
    """The default size of a sample of starts."""
    compiles: bool
    """Whether ensembles have a compiled form."""

    @abstractmethod
    def direction(self, direction: DirectionLike) -> Direction: ...
    @abstractmethod
    def setup(
        self,
        direction: Direction,
        start: StartLike | None,
        centering: float,
        gap_tol: float | None,
        rule: Rule | None = None,
    ) -> Setup:
        """Check a start, for the direction's flow or for its map with a step `rule`."""

    @abstractmethod
    def starts(self, starts: Iterable[StartLike]) -> Sequence[StartLike] | Points: ...
    @abstractmethod
    def sample(self, indices: range, seed: int, distance: float) -> Sequence[StartLike] | Points:
        """Return part of a seeded sample of starts."""

    @abstractmethod
    def sample_settings(self, distance: float) -> Record: ...
    @abstractmethod
    def batching(self, direction: Kind) -> Batching: ...

    @abstractmethod
    def digest(self) -> str:
        """Return a short text that changes with the problem's data."""

    def checked_gap_tol(self, gap_tol: float | None) -> float:
        return check_gap_tol(self.gap_tol if gap_tol is None else gap_tol)


def check_gap_tol(gap_tol: float) -> float:
    return check_range("gap_tol", gap_tol, LEAST_GAP_TOL, closed=True)
