"""One step of a map, as its loop sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from flows._core.map_system import AnyMapSystem
from flows._numbers.arrays import Number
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
    """1/α_P and 1/α_D of (16), for the direction that was followed."""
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
"""It raises `Unresolved` if there is no step that the arithmetic can vouch for."""
