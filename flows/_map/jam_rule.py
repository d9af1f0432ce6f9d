"""The rule that declares a jam. docs/numerics.md has the argument.

`ShrinkingSteps` is its core, written without branches so that compiled ensembles run it too.
`JamRule` adds, for a single run, the tests that a collapse of several slacks needs. One collapsing
slack sets the only small scale, so what its steps do now they do for ever. With two, the direction
also depends on their ratio, and if that drifts the run may yet recover.
"""

import collections
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending, Verdict, boundary_of
from flows._core.map_system import AnyMapSystem, Measurement
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Truth

SMALL_STEP = 1e-6
"""A step that moves the point by less than this, relative to the gap, may begin a jam."""
RECOVERY = 1e-4
"""A slack that rises this far above its lowest value (in its logarithm) may be a recovery."""
SHRINKAGE = 1e-3
"""How far the steps must shrink while no slack recovers."""
COLLAPSE = 1e-7
"""At a jam, a slack whose logarithm still falls by this much a step is on its way to zero."""
BLOCK = 16
_STEADY = 1e-11
_POWERS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)
"""A direction may change character where one slack passes another raised to one of these."""


class ShrinkingSteps(NamedTuple):
    """A stretch of tiny steps in which no slack has grown."""

    length: Number
    first_motion: Number
    lowest: tuple[Number, ...]

    @staticmethod
    def before(measured: Measurement) -> "ShrinkingSteps":
        return ShrinkingSteps(
            0 * measured.gap, 0 * measured.gap + 1, (*measured.primal, *measured.dual)
        )

    def extended(self, measured: Measurement, motion: Number, xp: Arithmetic) -> "ShrinkingSteps":
        pairs = list(zip((*measured.primal, *measured.dual), self.lowest, strict=True))
        growth = functools.reduce(xp.maximum, [now - low for now, low in pairs])
        goes_on = (
            (growth <= RECOVERY) & (motion <= self.first_motion) & (self.first_motion <= SMALL_STEP)
        )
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
        shrunk = (self.length >= 3) & (motion <= SHRINKAGE * self.first_motion)
        return shrunk & (motion * self.length <= 6 * tolerance)


def collapsing(before: Measurement, after: Measurement, xp: Arithmetic) -> tuple[Truth, Truth]:
    """Whether a jam is on the primal boundary, and whether on the dual."""

    def falls(old: Sequence[Number], new: Sequence[Number]) -> Truth:
        drops = [a - b for a, b in zip(old, new, strict=True)]
        return functools.reduce(xp.maximum, drops) > COLLAPSE

    return falls(before.primal, after.primal), falls(before.dual, after.dual)


def _logs(measured: Measurement) -> Array:
    return np.array([*measured.primal, *measured.dual], dtype=float)


class JamRule:
    def __init__(self, system: AnyMapSystem, first: Measurement) -> None:
        self.system = system
        self.by_step = self.by_block = ShrinkingSteps.before(first)
        self.recent = collections.deque([first], maxlen=3)
        self.block: list[tuple[Measurement, Number]] = []
        self.highest = first

    def sees_jam(
        self, measured: Measurement, motion: Number
    ) -> tuple[Measurement, Measurement] | None:
        """At a jam, two block between which the collapsing slacks fall."""
        self.recent.append(measured)
        self.by_step = self.by_step.extended(measured, motion, self.system.xp)
        if self.by_step.is_jam(motion, self.system.tolerance) and self._lasts():
            return self.recent[-2], measured
        self.block.append((measured, motion))
        return self._ends_block() if len(self.block) == BLOCK else None

    def verdict(self, before: Measurement, after: Measurement) -> Verdict:
        faces = itertools.compress(self.system.faces, _logs(before) - _logs(after) > COLLAPSE)
        sides = map(bool, collapsing(before, after, self.system.xp))
        return Ending.JAM.jam(boundary_of(*sides), tuple(dict.fromkeys(faces)))

    def _lasts(self) -> bool:
        """Whether the last steps' collapse is one that nothing is set to interrupt."""
        logs = np.array([_logs(each) for each in self.recent])
        earlier, drops = -np.diff(logs, axis=0)
        falling = drops > COLLAPSE
        if self.system.scale_free or falling.sum() < 2:
            return bool(falling.any())
        if abs(drops - earlier)[falling].max() > _STEADY:
            return False
        pairs = itertools.combinations(zip(-logs[-1, falling], drops[falling], strict=True), 2)
        return not any(
            np.sign(depth - power * other_depth) * (drop - power * other_drop) < -100 * _STEADY
            for (depth, drop), (other_depth, other_drop) in pairs
            for power in _POWERS
        )

    def _ends_block(self) -> tuple[Measurement, Measurement] | None:
        """The same rule for the highest values in blocks of steps.

        In a corner, slacks may collapse by turns, each rising on another's step. That locks their
        ratio, and the highest value of each still falls, whereas that of a recovering slack rises.
        """
        block, motions = zip(*self.block, strict=True)
        _, _, primal, dual, _ = zip(*block, strict=True)
        highest = block[-1]._replace(primal=list(map(max, *primal)), dual=list(map(max, *dual)))
        before, self.highest, self.block = self.highest, highest, []
        self.by_block = self.by_block.extended(highest, sum(motions), self.system.xp)
        drops = _logs(before) - _logs(highest)
        drops = drops[drops > COLLAPSE]
        by_turns = self.by_step.length < BLOCK / 2 and len(drops) and drops.min() > drops.max() / 2
        jammed = by_turns and self.by_block.is_jam(sum(motions), self.system.tolerance)
        return (before, highest) if jammed else None
