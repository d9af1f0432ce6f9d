"""Has it stopped? These guards recognise a flow that will never reach the boundary or the optimum.

Such a flow comes to rest, creeps towards an equilibrium, goes round a cycle, winds about inside, or
is caught on a singularity of its field.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._core.flow_system import FlowSystem, SolverStep
from flows._flow.path import Path
from flows._numbers import zeros
from flows._numbers.arrays import Array, Number
from flows._numbers.rest_points import Stability, equilibrium_near


class Found(NamedTuple):
    system: FlowSystem
    state: Array
    distance: float
    """The distance from the state at which the search began, relative to that state's size."""
    kind: Stability
    growth: float
    """The rate at which it repels, or 0."""

    def place(self, uncertainty: float = 0.0) -> str:
        """Write the point for a message, with no more decimals than are certain."""
        [point] = self.system.points(self.state[:, None])
        decimals = -math.ceil(math.log10(uncertainty)) if uncertainty else None
        return self.system.text_of(point, decimals)


class Equilibria:
    def __init__(self, system: FlowSystem) -> None:
        self.system = system

    @functools.cached_property
    def _tangents(self) -> Array | None:
        return self.system.tangents()

    def near(self, state: Array) -> Found | None:
        """Find an equilibrium by Newton's method, unless the problem is too large for that."""
        if (basis := self._tangents) is None:
            return None
        moving = self.system.moving
        here, clocks = state[moving], state[moving.stop :]
        size = abs(here).max()

        # The search measures its differences and errors by the size of its coordinates.
        origin = np.full(basis.shape[1], size)

        def state_at(coordinates: Array) -> Array:
            return np.append(here + basis @ (coordinates - origin), clocks)

        def field(coordinates: Array) -> Array:
            return self.system.velocity_as_written(state_at(coordinates))[moving] @ basis

        if (found := equilibrium_near(field, origin)) is None:
            return None
        distance = abs(found.point - origin).max() / size
        return Found(self.system, state_at(found.point), distance, found.stability, found.growth)


# Recognising a flow that tends to an equilibrium like a power of the time.
#
# That is how a flow nears an equilibrium with a zero eigenvalue, and it would take ages to come
# within the solver's tolerance. But its moves between the times t/8, t/4, t/2 and t then shrink by
# a steady factor q, so what is left to go is q/(1 − q) times the last of them.

_RATIOS = (0.3, 0.95)
"""The range of q, which is 2^(−1/(k − 1)) for the speed (x − x*)ᵏ, so that k is from 1.6 to 14."""
_STEADY = 0.01
"""The last move must be q times the one before, to this relative accuracy."""
_AS_PREDICTED = 0.1
"""Newton's method must find the predicted equilibrium, to this share of what is left to go."""


def creeps(path: Path, equilibria: Equilibria) -> Verdict | None:
    """Say to which equilibrium the path creeps, if it does."""
    moving, end = path.system.moving, path.steps[-1].end
    states = np.array([path.state(end / share) for share in (8, 4, 2, 1)])
    first, second, last = np.diff(states[:, moving], axis=0)
    ratio = float(np.linalg.norm(second) / np.linalg.norm(first))
    if not _RATIOS[0] < ratio < _RATIOS[1]:
        return None
    if not np.linalg.norm(last - ratio * second) < _STEADY * np.linalg.norm(last):
        return None

    left_to_go = last * ratio / (1 - ratio)
    predicted = states[-1].copy()
    predicted[moving] += left_to_go
    found = equilibria.near(predicted)
    if found is None or found.growth or not path.is_comparable(end, found.state):
        return None
    if abs(found.state - predicted).max() > _AS_PREDICTED * abs(left_to_go).max():
        return None
    # So flat a field pins its zero down no better than the prediction does.
    return Ending.CREEPS.verdict(place=found.place(_STEADY * abs(left_to_go).max()))


# Recognising a flow that stays inside for ever: it comes to rest, or goes round and round.
#
# Both are judged in the coordinates of the state, to a small multiple of the solver's tolerance.

SAME_STATE = 300
"""Two states are the same within so many times rtol, the error of some hundreds of steps."""
_CLEAR = 1e3
"""An orbit's size, and its least slack, must be so many times the error of a state."""
_ERROR_OF_A_TURN = 10
"""The solver may miss a closed orbit by so many times rtol and the orbit's size in one turn."""
_LARGE_ORBIT = 1e-3
"""On an orbit below this share of the state's size, the solver's noise hides even a fast spiral."""
_DIES_OUT = 0.98
"""A miss that is less than this share of the last turn's is on its way to zero."""
_LOOKS_PER_DOUBLING = 8
_FEWEST_CREEPING_STEPS = 16
_SURE_TO_LEAVE = 40
"""After so many e-foldings, even a rounding error would have carried a flow off a saddle."""


class Recurrence:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.system = path.system
        self.equilibria = Equilibria(path.system)
        self.error = SAME_STATE * self.system.rtol
        self.verdict: Verdict | None = None
        self._next_look = 0
        self._last_look = 0.0
        """A count of steps, and a time: a stiff solver at rest takes few steps, and long ones."""
        self._next_creeping_look = 0.0
        self._near_since: float | None = None
        self._section: _Section | None = None

    def watch(self, step: SolverStep) -> None:
        """Take the path's newest step, and set `verdict` once there is one."""
        self.verdict = (
            self.verdict or self._at_rest(step) or self._creeps(step) or self._closed_orbit(step)
        )

    def _is_clear_of_the_boundary(self, state: Array) -> bool:
        return self.system.least_slack(state) > _CLEAR * self.error

    def _at_rest(self, step: SolverStep) -> Verdict | None:
        moving = self.system.moving
        here = step.last[moving]
        size = abs(here).max()
        is_slow = abs(here - step.first[moving]).max() < _CLEAR * self.error * size
        time = float(self.system.time(step.last, "t"))
        is_due = len(self.path.steps) >= self._next_look or time > 2 * self._last_look
        if not is_slow or not is_due:
            return None
        if not self._is_clear_of_the_boundary(step.last):
            return None

        # A flow that only passes by costs a search at ever longer intervals.
        count = len(self.path.steps)
        self._next_look = count + 1 + count // _LOOKS_PER_DOUBLING
        self._last_look = time
        found = self.equilibria.near(step.last)
        if found is None or found.distance > self.error:
            self._near_since = None
            return None
        self._near_since = time if self._near_since is None else self._near_since
        if found.growth and found.growth * (time - self._near_since) < _SURE_TO_LEAVE:
            return None
        return Ending.AT_REST.verdict(kind=found.kind, place=found.place())

    def _creeps(self, step: SolverStep) -> Verdict | None:
        """Look each time that the time has doubled."""
        if len(self.path.steps) < _FEWEST_CREEPING_STEPS or step.end < self._next_creeping_look:
            return None
        self._next_creeping_look = 2 * step.end
        if not self._is_clear_of_the_boundary(step.last):
            return None
        return creeps(self.path, self.equilibria)

    def _closed_orbit(self, step: SolverStep) -> Verdict | None:
        """Look for a closed orbit.

        A section is laid anew after 2, 4, 8, … steps, to fit any period.
        """
        count = len(self.path.steps)
        section = self._section
        if section is not None and section.returns_in(step) and (verdict := self._judge(section)):
            return verdict
        if count.bit_count() == 1:
            normal = self.system.velocity(step.last)[self.system.moving]
            self._section = _Section(step.last, normal, self.system.moving, count)
        return None

    def _judge(self, section: "_Section") -> Verdict | None:
        """Decide from the last returns to a section whether the orbit closes, or only nearly."""
        *_, before, back = section.returns
        error = self.error * abs(back[self.system.moving]).max()
        *earlier, last = np.diff(section.returns[-3:], axis=0)[:, self.system.moving]
        miss = abs(last).max()
        if miss > error or section.size < _CLEAR * error or not self._stays_clear(section):
            return None

        # On a spiral the miss is the same in each turn, and in proportion to the size. On the way
        # to a cycle it shrinks, and on the cycle it is the solver's noise.
        is_large = section.size > _LARGE_ORBIT * abs(back[self.system.moving]).max()
        if is_large and miss <= _ERROR_OF_A_TURN * self.system.rtol * section.size:
            ending = Ending.CYCLES
        elif not earlier or miss < _DIES_OUT * abs(earlier[0]).max():
            return None
        else:
            is_noise = abs(last - earlier[0]).max() > miss and miss <= self.error * section.size
            ending = Ending.CYCLES if is_large and is_noise else Ending.WINDS

        began, ended = self.system.time(np.c_[before, back], self.path.clock)
        [point] = self.system.points(back[:, None])
        place = self.system.text_of(point)
        return ending.verdict(period=float(ended - began), place=place, miss=miss)

    def _stays_clear(self, section: "_Section") -> bool:
        since = self.path.steps[section.first_step :]
        return all(self._is_clear_of_the_boundary(step.last) for step in since)


class _Section:
    """Poincaré's: the plane through a state that is at right angles to the flow."""

    def __init__(self, state: Array, normal: Array, moving: slice, first_step: int) -> None:
        self.state = state
        self.normal = normal
        self.moving = moving
        self.first_step = first_step
        self.returns = [state]
        self.size = 0.0
        """How far from the state the flow has been since."""

    def _height(self, state: Array) -> Number:
        return self.normal @ (state - self.state)[self.moving]

    def returns_in(self, step: SolverStep) -> bool:
        """Say whether a step crosses the plane in the same sense, and if so keep where."""
        self.size = max(self.size, abs(step.last - self.state)[self.moving].max())
        if not self._height(step.first) < 0 <= self._height(step.last):
            return False
        place = zeros.root(lambda at: self._height(step.at(at)), step.start, step.end)
        self.returns.append(step.at(place))
        return True


# Recognising a flow that a solver cannot follow, since it is caught on a singularity of its field.
#
# Where a field jumps and pushes back from both sides, the equation has no solution in the usual
# sense. A solver then takes tiny steps to and fro for ever. One that only crosses a jump is slowed
# for a few dozen steps, and goes on.

_STEPS_BETWEEN_LOOKS = 64
_STALLED = 0.1
"""Steps that together take more than this share of the time so far are making their way."""


class Stalling:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._was_caught = False

    def after_step(self) -> Verdict | None:
        """Return a verdict once the flow has been found on a singularity twice running."""
        steps = self.path.steps
        if len(steps) % _STEPS_BETWEEN_LOOKS:
            return None
        is_stalled = steps[-1].end - steps[-_STEPS_BETWEEN_LOOKS].start < _STALLED * steps[-1].end
        verdict = self.singularity() if is_stalled else None
        was_caught, self._was_caught = self._was_caught, verdict is not None
        return verdict if was_caught else None

    def singularity(self) -> Verdict | None:
        """Name the singularity at the end of the path, if it has one there, well inside."""
        if not self.path.steps:
            return None
        step = self.path.steps[-1]
        if not self.path.is_comparable(step.end, step.last):
            return None
        return self.path.system.singularity(step.last)
