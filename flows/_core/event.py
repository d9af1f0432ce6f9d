"""Events: functions of a run whose zeros are reported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from flows._numbers.arrays import Number

EventFunction: TypeAlias = Callable[[float, Any], Number]
"""Of the time and the point: (x, y, u) on the example, and otherwise a `Point`."""


@dataclass(frozen=True, eq=False)
class Event:
    """The zeros of `function(t, point)`.

    `terminal` and `direction` mean what they do for `solve_ivp`: a direction of −1 counts only
    falling zeros, +1 only rising ones, and 0 both.
    """

    function: EventFunction
    name: str = "event"
    terminal: bool = False
    direction: int = 0

    def __call__(self, t: float, y: object, args: object = None, **solver_state: object) -> Number:
        return self.function(t, y)
