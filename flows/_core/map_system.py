"""One step of the long-step map (16), and the rule that declares a jam.

Both are written once, without branches, against `MapSystem`. `iterate` runs them in a Python loop
on any problem, and `iterate_many` in a compiled loop on the example.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number

QUIET = 1e-6
"""A step that moves the point by less than this, relative to the gap, may begin a jam."""
GROWTH = 1e-4
"""A slack that rises this far above its lowest value (in its logarithm) may be a recovery."""
SHRINKAGE = 1e-3
"""How far the steps must shrink while no slack recovers."""
COLLAPSE = 1e-7
"""At a jam, a slack whose logarithm still falls by this much a step is on its way to zero."""


class Move(Protocol):
    """A direction at a point, and how soon it meets the boundary: 1/α_P and 1/α_D of (16)."""

    @property
    def primal_rate(self) -> Number: ...
    @property
    def dual_rate(self) -> Number: ...
    @property
    def resolved(self) -> Number: ...


class Reading(NamedTuple):
    gap: Number
    optimal: Number
    primal: Sequence[Number]  # logarithms of the slacks
    dual: Sequence[Number]


class MapSystem(Protocol):
    """A problem and a direction, in some arithmetic."""

    xp: Arithmetic
    tolerance: float
    """How far, relatively, the point may have left to go when a jam is declared."""
    faces: tuple[str, ...]
    """The part of the boundary on which each slack of a `Reading` vanishes."""
    scale_free: bool
    """Whether it is known that collapsing slacks go on collapsing, whatever their ratio."""
    unresolved: str
    """What went wrong when a move is not `resolved`."""

    def initial(self, start: Any) -> Any: ...
    def read(self, state: Any) -> Reading: ...
    def move(self, state: Any) -> Any: ...
    def advance(
        self, state: Any, move: Any, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[Any, Number]:
        """The state after steps of `fraction`/rate, and how far it moved relative to its gap."""
        ...

    def record(self, states: list[Any]) -> tuple[dict[str, Array], Any]:
        """The history's columns and the points of a run."""
        ...


class StepRule(NamedTuple):
    fraction: Number  # λ
    separate: bool
    capped: bool
    """No step longer than the full Newton step. Without options (16) never exceeds it anyway."""

    def rates(self, move: Move, xp: Arithmetic) -> tuple[Number, Number]:
        """λ over the primal and the dual step.

        Kept as quotients, the binding slack shrinks by exactly 1 − λ however close λ is to 1.
        """
        primal, dual = move.primal_rate, move.dual_rate
        if not self.separate:
            primal = dual = xp.maximum(primal, dual)
        if self.capped:
            primal, dual = xp.maximum(primal, self.fraction), xp.maximum(dual, self.fraction)
        return primal, dual


class Lull(NamedTuple):
    """A stretch of tiny steps in which no slack has grown."""

    length: Number
    first_motion: Number
    lowest: tuple[Number, ...]

    @staticmethod
    def before(reading: Reading) -> "Lull":
        return Lull(0 * reading.gap, 0 * reading.gap + 1, (*reading.primal, *reading.dual))

    def extended(self, reading: Reading, motion: Number, xp: Arithmetic) -> "Lull":
        pairs = list(zip((*reading.primal, *reading.dual), self.lowest, strict=True))
        growth = functools.reduce(xp.maximum, [now - low for now, low in pairs])
        goes_on = (growth <= GROWTH) & (motion <= self.first_motion) & (self.first_motion <= QUIET)
        return Lull(
            xp.where(goes_on, self.length + 1, 0 * self.length),
            xp.where(goes_on, self.first_motion, motion),
            tuple(xp.where(goes_on & (low < now), low, now) for now, low in pairs),
        )

    def is_jam(self, motion: Number, tolerance: float) -> Number:
        """Whether the steps shrink geometrically, with a negligible sum still to come.

        Steps that shrank 1000-fold in k steps have a ratio q with q/(1 − q) < k/6.9. Small steps
        alone prove nothing: NT takes them too, but always while some slack grows, which ends the
        lull. docs/numerics.md has the argument.
        """
        shrunk = (self.length >= 3) & (motion <= SHRINKAGE * self.first_motion)
        return shrunk & (motion * self.length <= 6 * tolerance)


def collapsing(before: Reading, after: Reading, xp: Arithmetic) -> tuple[Number, Number]:
    """Whether a jam is on the primal boundary, and whether on the dual."""

    def falls(old: Sequence[Number], new: Sequence[Number]) -> Number:
        drops = [a - b for a, b in zip(old, new, strict=True)]
        return functools.reduce(xp.maximum, drops) > COLLAPSE

    return falls(before.primal, after.primal), falls(before.dual, after.dual)
