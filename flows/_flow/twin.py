"""A second run beside the first, which shows when the flow has magnified its own error.

A solver's tolerance bounds the error of each step. Near a saddle, or wherever neighbouring paths
part, those errors then grow, until they decide where the run goes. The twin starts a few roundings
away and has a looser tolerance, so its errors are others. While the two runs agree, neither has
been led astray.
"""

import bisect
import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from flows._core.errors import UsersError
from flows._core.flow_system import FlowSystem, SolverFailed, SolverStep
from flows._numbers.arrays import EPS, Array

LOOSER = 8
"""The twin's tolerance over the run's. Their distance is then mostly the twin's own error."""
_NUDGE = 16 * EPS
"""Relative. It is more than the rounding of the start into the run's own coordinates."""
_STEPS_TO_SPARE = 50
"""A twin that needs twice the run's steps, and so many more, is stuck and says nothing."""


class Twin:
    """Takes its steps only when they are asked for, so a run that needs no twin pays nothing."""

    def __init__(
        self, system: Callable[[], FlowSystem], steps: Callable[[FlowSystem], Iterator[SolverStep]]
    ) -> None:
        self._coming = _steps_from_a_nudged_start(system, steps)
        self._taken: list[SolverStep] = []

    def state(self, place: float, steps_of_the_run: int) -> Array | None:
        """Return the twin's state at a value of the parameter, or None if it cannot get there."""
        while not self._taken or self._taken[-1].end < place:
            is_stuck = len(self._taken) > 2 * steps_of_the_run + _STEPS_TO_SPARE
            if is_stuck or (step := next(self._coming, None)) is None:
                return None
            self._taken.append(step)
        index = bisect.bisect_left(self._taken, place, key=lambda step: step.end)
        return self._taken[index].at(place)


def _steps_from_a_nudged_start(
    make: Callable[[], FlowSystem], steps: Callable[[FlowSystem], Iterator[SolverStep]]
) -> Iterator[SolverStep]:
    system = make()
    start = system.start
    # An entry that does not move at all is held exactly, and has no error to magnify.
    moves = system.velocity(start) != 0
    irregular = np.cos(math.e * np.arange(len(start)))
    system.start = start * (1 + _NUDGE * irregular * moves)
    # Once the twin has gone its own way, what it meets there is no concern of the run's.
    with contextlib.suppress(SolverFailed, UsersError):
        yield from steps(system)
