"""One step of a map as its loop sees it, and the fast route for the long step on the example."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from flows._core.errors import NoDirection
from flows._core.map_system import AnyMapSystem, ScalarMove
from flows._numbers.arithmetic import Arithmetic, Unresolved
from flows._numbers.arrays import Number
from flows._rules.built_in import NEVER_MEETS_THE_BOUNDARY
from flows._rules.iterate import LastStep


class Position(NamedTuple):
    """All that the next step depends on."""

    number: int
    state: Any
    last: LastStep | None
    first_state: Any
    twin: "Position | None" = None
    """Where a run from a nudged iterate has got to, if rounding has given cause for one."""


class Step(NamedTuple):
    state: Any
    motion: Number
    """How far the point moved, relative to its gap."""
    rates: tuple[Number, Number]
    """The rates 1/α_P and 1/α_D of (16), for the direction that was followed."""
    taken: LastStep
    twin: Position | None = None

    def share(self) -> Number:
        """Return the share of its way to the boundary that a side went; the larger of the two."""
        return max(self.taken.primal * self.rates[0], self.taken.dual * self.rates[1])

    def after(self, position: Position) -> Position:
        return Position(
            position.number + 1, self.state, self.taken, position.first_state, self.twin
        )


TakeStep: TypeAlias = Callable[[AnyMapSystem, Position], Step]
"""A function that takes a step, or raises `Unresolved` if the arithmetic can vouch for none."""


# The fast route for `LongStep` on the example, through its scalar formulas.
#
# It takes the same steps as the rule does through the example's matrices, and is tested against
# that. It does not branch on numbers, so ensembles run it too.


@dataclass(frozen=True)
class ScalarLongStep:
    """A `TakeStep`."""

    fraction: Number  # λ
    separate: bool
    centering: Number | None

    def rates(self, move: ScalarMove, xp: Arithmetic) -> tuple[Number, Number]:
        """Return λ over the primal step, and λ over the dual one.

        Kept as quotients, the binding slack shrinks by exactly 1 − λ however close λ is to 1.
        """
        primal, dual = move.primal_rate, move.dual_rate
        if not self.separate:
            primal = dual = xp.maximum(primal, dual)
        if self.separate or self.centering is not None:  # then no step is longer than 1
            primal, dual = xp.maximum(primal, self.fraction), xp.maximum(dual, self.fraction)
        return primal, dual

    def __call__(self, system: AnyMapSystem, position: Position) -> Step:
        move = system.move(position.state)
        if not move.resolved:
            raise Unresolved(system.unresolved)
        primal, dual = self.rates(move, system.xp)
        if not primal:
            raise NoDirection(NEVER_MEETS_THE_BOUNDARY)
        state, motion = system.advance(position.state, move, self.fraction, primal, dual)
        lengths = self.fraction / primal, self.fraction / dual
        taken = LastStep._make((self.centering or 0.0, *lengths, None))  # nothing here reads μ
        return Step(state, motion, (move.primal_rate, move.dual_rate), taken)
