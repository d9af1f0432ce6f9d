"""A trajectory as its accepted steps, and the twin that shows how its error has grown."""

import bisect
import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from flows._core.crossings import error_after
from flows._core.errors import UsersError
from flows._core.flow_system import FlowSystem, SolverFailed, SolverStep, Stop
from flows._numbers import zeros
from flows._numbers.arrays import EPS, Array

# A second run beside the first, which shows when the flow has magnified its own error.
#
# A solver's tolerance bounds the error of each step. Near a saddle, or wherever neighbouring paths
# part, those errors then grow, until they decide where the run goes. The twin starts a few
# roundings away and has a looser tolerance, so its errors are others. While the two runs agree,
# neither has been led astray.

LOOSER = 8
"""The twin's tolerance over the run's. Their distance is then mostly the twin's own error."""
_NUDGE = 16 * EPS
"""A twin's start has this relative error, more than rounding into the run's coordinates makes."""
_STEPS_TO_SPARE = 50
"""A twin that needs twice the run's steps, and so many more, is stuck and says nothing."""


class Twin:
    """A twin takes its steps only when asked, so a run that needs none pays nothing."""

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


_SMOOTH_TURN = math.radians(3)
"""A curve whose chords turn by less than this does not look like a polygon."""
_VISIBLE = 1e-4
"""A step shorter than this share of the point's size cannot be seen to bend."""
_ERRORS_SET_IN = 0.1
"""The start has no error, so the estimate grows from nothing over this share of the first step."""
WELL_INSIDE = 1e-6
"""With a smaller slack, errors are for the watch on the boundary to judge, and not the twin."""
_IN_TIME = 1e-9
"""The time is one of the unknowns, so it is known only to this relative error."""
_TWIN_MARGIN = 30
"""The errors of a run and of its twin may be alike by chance, so their distance counts so often."""
_RECORDED = 200
"""A run keeps at least so many points, where they are cheap: enough to draw a smooth curve."""


class Path:
    """The steps taken so far, read by time or by place: a value of the solver's own parameter."""

    def __init__(
        self, system: FlowSystem, clock: str, twin: Twin | None, is_backward: bool = False
    ) -> None:
        """Begin a path. A direction with a target XZ = σμI magnifies no error, and needs no `twin`.

        A system's own time always rises. With `is_backward`, the user's time is its negative.
        """
        self.is_backward = is_backward
        self.system = system
        self.twin = twin
        self.clock = clock
        self.steps: list[SolverStep] = []

    def _step_at(self, value: float, key: Callable[[SolverStep], float]) -> SolverStep:
        index = bisect.bisect_left(self.steps, value, key=key)
        return self.steps[min(index, len(self.steps) - 1)]

    def state(self, place: float) -> Array:
        if place == 0:
            return self.system.start
        step = self._step_at(place, lambda step: step.end)
        return step.last if place == step.end else step.at(place)

    def neighbours(self, place: float, state: Array) -> list[Array]:
        """Return pairs of states, as columns, that the run's error cannot tell from this one."""
        if place == 0:
            return []
        count = bisect.bisect_left(self.steps, place, key=lambda step: step.end) + 1
        share = min(place / (_ERRORS_SET_IN * self.steps[0].end), 1)
        pairs = self.system.neighbours(state, share * error_after(count))
        if (offset := self.offset_of_twin(place, state)) is not None:
            shift = np.zeros_like(state)
            shift[self.system.moving] = _TWIN_MARGIN * offset
            pairs.append(np.c_[state + shift, state - shift])
        return pairs

    def is_comparable(self, place: float, state: Array) -> bool:
        """Say whether a state is well inside, on a stretch where the parameter is the time.

        It is not the time on the last steps to a tangential contact.
        """
        return self._is_in_time(place, state) and self.system.least_slack(state) > WELL_INSIDE

    def _is_in_time(self, place: float, state: Array) -> bool:
        return math.isclose(self.system.time(state, "t"), place, rel_tol=_IN_TIME)

    def offset_of_twin(self, place: float, state: Array) -> Array | None:
        """Return how far the twin's moving entries are from this state's, if that is known."""
        if self.twin is None or not self.is_comparable(place, state):
            return None
        other = self.twin.state(place, len(self.steps))
        if other is None or not self._is_in_time(place, other):
            return None
        return (other - state)[self.system.moving]

    def times(self, states: Array) -> Array:
        """Return the user's time of each state."""
        elapsed = self.system.time(states, self.clock)
        return 0 - elapsed if self.is_backward else elapsed

    def place_of(self, time: float) -> float:
        """Return the place at which the system's own clock shows this time."""
        if time == 0:
            return 0.0
        clock = self.system.time
        step = self._step_at(time, lambda step: float(clock(step.last, self.clock)))
        is_in_step = step.start <= time <= step.end
        if is_in_step and math.isclose(clock(step.at(time), self.clock), time, rel_tol=16 * EPS):
            return time  # the parameter of a user's field is the time itself
        return zeros.root(lambda at: clock(step.at(at), self.clock) - time, step.start, step.end)

    def time_and_point(self, place: float) -> tuple[float, object]:
        if place == 0:
            return 0.0, self.system.first_point()
        state = self.state(place)
        [point] = self.system.points(state[:, None])
        return float(self.times(state)), point

    def states_until(self, stop: Stop) -> Array:
        """Return the states to record as columns, enough for a smooth curve if they are cheap."""
        steps = [step for step in self.steps if step.start < stop.at]
        columns = [self.system.start[:, None]]
        parts = math.ceil(_RECORDED / len(steps)) if steps and self.system.cheap else 1
        may_wind = self.system.cheap and not self.system.gap_only_falls
        for step in steps:
            end = min(step.end, stop.at)
            count = max(parts, self._parts_for_its_bend(step)) if may_wind else parts
            if count > 1:
                columns.append(step.at(np.linspace(step.start, end, count + 1)[1:-1]))
            columns.append(self.state(end)[:, None])
        if stop.state is not None:
            columns.append(stop.state[:, None])
        return np.hstack(columns)

    def _parts_for_its_bend(self, step: SolverStep) -> int:
        """Count the parts to draw a step in.

        An arc turns twice as far as the chords of its halves.
        """
        points = np.array(self.system.points(step.at(np.linspace(step.start, step.end, 3))))
        first, second = np.diff(points, axis=0)
        lengths = np.linalg.norm([first, second], axis=1)
        if not lengths.min() > _VISIBLE * abs(points).max():
            return 1
        angle = math.acos(np.clip(first @ second / lengths.prod(), -1, 1))
        return math.ceil(2 * angle / _SMOOTH_TURN)
