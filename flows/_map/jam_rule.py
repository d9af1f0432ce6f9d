"""The rule that declares a jam. docs/numerics.md has the argument.

`ShrinkingSteps` is its core, written without branches so that compiled ensembles run it too.
`JamRule` adds, for a single run, the tests that a collapse of several slacks needs. One collapsing
slack sets the only small scale, so what its steps do now they do for ever. With two, the direction
also depends on their ratio, and if that drifts the run may yet recover.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending, Verdict, boundary_of
from flows._core.map_system import AnyMapSystem, Measurement
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Mask, Number, Truth

SMALL_STEP = 1e-6
"""A step that moves the point by less than this, relative to the gap, may begin a jam."""
RECOVERY = 1e-4
"""A slack that rises this far above its lowest value (in its logarithm) may be a recovery."""
SHRINKAGE = 1e-3
"""How far the steps must shrink while no slack recovers."""
COLLAPSE = 1e-7
"""At a jam, a slack whose logarithm still falls by this much a step is on its way to zero."""
BLOCK = 16
"""Steps. Slacks that collapse by turns repeat their pattern within so many."""
_FEWEST_STEPS = 3
_STEADY = 1e-11
"""A slack falls by a steady factor if the drops in its logarithm differ by less than this."""
_DRIFT = 100 * _STEADY
"""Two such drops differ, beyond doubt, if they do by this much."""
_POWERS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)
"""A direction may change character where one slack passes another raised to one of these."""


class ShrinkingSteps(NamedTuple):
    """A stretch of tiny steps in which no slack has grown."""

    length: Number
    first_motion: Number
    """How far the stretch's first step moved the point, relative to its gap."""
    lowest: tuple[Number, ...]
    """The least that the logarithm of each slack has been."""

    @staticmethod
    def before(measured: Measurement) -> "ShrinkingSteps":
        zero = 0 * measured.gap  # in the run's own kind of number
        return ShrinkingSteps(zero, zero + 1, (*measured.primal, *measured.dual))

    def extended(self, measured: Measurement, motion: Number, xp: Arithmetic) -> "ShrinkingSteps":
        """The stretch with one more step; or if that does not belong to it, a new one."""
        pairs = list(zip((*measured.primal, *measured.dual), self.lowest, strict=True))
        growth = functools.reduce(xp.maximum, [now - low for now, low in pairs])
        is_tiny = (motion <= self.first_motion) & (self.first_motion <= SMALL_STEP)
        goes_on = is_tiny & (growth <= RECOVERY)
        return ShrinkingSteps(
            xp.where(goes_on, self.length + 1, 0 * self.length),
            xp.where(goes_on, self.first_motion, motion),
            tuple(xp.where(goes_on & (low < now), low, now) for now, low in pairs),
        )

    def is_jam(self, motion: Number, tolerance: float) -> Truth:
        """Whether the steps shrink geometrically, with a negligible sum still to come.

        Steps that shrank 1000-fold in k steps have a ratio q with q/(1 − q) < k/6.9. Small steps
        alone prove nothing: NT takes them too, but always while some slack grows, which ends the
        stretch.
        """
        shrunk = (self.length >= _FEWEST_STEPS) & (motion <= SHRINKAGE * self.first_motion)
        return shrunk & (motion * self.length <= 6 * tolerance)


def collapsing(before: Measurement, after: Measurement, xp: Arithmetic) -> tuple[Truth, Truth]:
    """Whether a jam is on the primal boundary, and whether on the dual."""

    def falls(old: Sequence[Number], new: Sequence[Number]) -> Truth:
        drops = [a - b for a, b in zip(old, new, strict=True)]
        return functools.reduce(xp.maximum, drops) > COLLAPSE

    return falls(before.primal, after.primal), falls(before.dual, after.dual)


def logs_of(measured: Measurement) -> Array:
    return np.array([*measured.primal, *measured.dual], dtype=float)


class Collapse(NamedTuple):
    """The highest values of the slacks in two successive periods of a jam."""

    before: Measurement
    after: Measurement
    period: int
    """In steps: 1 if the slacks fall at each step, and `BLOCK` if they fall by turns."""

    def falling(self) -> Mask:
        """Say of each slack whether it is one of those that collapse."""
        return logs_of(self.before) - logs_of(self.after) > COLLAPSE


class JamRule:
    def __init__(
        self, system: AnyMapSystem, first: Measurement, repels: Callable[[Collapse], bool]
    ) -> None:
        """`repels` says whether the collapse of the last two blocks is only a saddle's."""
        self.system = system
        self.repels = repels
        self.by_step = self.by_block = ShrinkingSteps.before(first)
        self.is_at_rest = False
        """Whether the steps have shrunk so that their sum still to come is negligible."""
        self.recent = collections.deque([first], maxlen=3)
        self.block: list[tuple[Measurement, Number]] = []
        self.highest = first
        """The highest value of each slack in the last whole block."""

    def sees_jam(self, measured: Measurement, motion: Number) -> Collapse | None:
        """Take the next iterate, and return the collapse if the run has jammed there."""
        self.recent.append(measured)
        self.by_step = self.by_step.extended(measured, motion, self.system.xp)
        self.is_at_rest = bool(self.by_step.is_jam(motion, self.system.tolerance))
        if self.is_at_rest and self._lasts():
            return Collapse(self.recent[-2], measured, 1)
        self.block.append((measured, motion))
        return self._ends_block() if len(self.block) == BLOCK else None

    def verdict(self, jam: Collapse) -> Verdict:
        faces = itertools.compress(self.system.faces, jam.falling())
        primal, dual = collapsing(jam.before, jam.after, self.system.xp)
        return Ending.JAM.jam(boundary_of(bool(primal), bool(dual)), tuple(dict.fromkeys(faces)))

    def _lasts(self) -> bool:
        """Whether the last steps' collapse is one that nothing is set to interrupt."""
        logs = np.array([logs_of(each) for each in self.recent])
        earlier, drops = -np.diff(logs, axis=0)
        falling = drops > COLLAPSE
        if self.system.scale_free or falling.sum() < 2:
            return bool(falling.any())
        if abs(drops - earlier)[falling].max() > _STEADY:
            return False
        depths = -logs[-1, falling]
        pairs = itertools.combinations(zip(depths, drops[falling], strict=True), 2)
        return not any(_will_pass(*first, *second) for first, second in pairs)

    def _ends_block(self) -> Collapse | None:
        """The same rule for the highest values in blocks of steps.

        In a corner, slacks may collapse by turns, each rising on another's step. That locks their
        ratio, and the highest value of each still falls, whereas that of a recovering slack rises.
        """
        measurements, motions = zip(*self.block, strict=True)
        self.block = []
        before = self.highest
        self.highest = measurements[-1]._replace(
            primal=list(map(max, *(each.primal for each in measurements))),
            dual=list(map(max, *(each.dual for each in measurements))),
        )
        motion = sum(motions)
        self.by_block = self.by_block.extended(self.highest, motion, self.system.xp)

        drops = logs_of(before) - logs_of(self.highest)
        drops = drops[drops > COLLAPSE]
        take_turns = self.by_step.length < BLOCK / 2  # some slack has risen lately
        at_one_rate = len(drops) > 0 and drops.min() > drops.max() / 2
        if take_turns and at_one_rate and self.by_block.is_jam(motion, self.system.tolerance):
            jam = Collapse(before, self.highest, BLOCK)
            return None if self.repels(jam) else jam
        return None


def _will_pass(depth: float, drop: float, other_depth: float, other_drop: float) -> bool:
    """Whether one slack is on course to pass a simple power of another.

    A depth is minus the logarithm of a slack, and a drop is what each step adds to it.
    """
    return any(
        np.sign(depth - power * other_depth) * (drop - power * other_drop) < -_DRIFT
        for power in _POWERS
    )
