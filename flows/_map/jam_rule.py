"""The jam rule over a single run, with the tests that a collapse of several slacks needs.

One collapsing slack sets the only small scale, so what its steps do now they do for ever. With two,
the direction also depends on their ratio, and if that drifts the run may yet recover.
"""

import collections
import itertools

import numpy as np

from flows._core.map_system import COLLAPSE, Lull, MapSystem, Reading
from flows._numbers.arrays import Array, Number

BLOCK = 16
_STEADY = 1e-11
_POWERS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)
"""A direction may change character where one slack passes another raised to one of these."""


def _logs(reading: Reading) -> Array:
    return np.array([*reading.primal, *reading.dual], dtype=float)


class JamWatch:
    def __init__(self, system: MapSystem, first: Reading) -> None:
        self.system = system
        self.by_step = self.by_block = Lull.before(first)
        self.recent = collections.deque([first], maxlen=3)
        self.block: list[tuple[Reading, Number]] = []
        self.highest = first

    def sees_jam(self, reading: Reading, motion: Number) -> tuple[Reading, Reading] | None:
        """At a jam, two readings between which the collapsing slacks fall."""
        self.recent.append(reading)
        self.by_step = self.by_step.extended(reading, motion, self.system.xp)
        if self.by_step.is_jam(motion, self.system.tolerance) and self._lasts():
            return self.recent[-2], reading
        self.block.append((reading, motion))
        return self._ends_block() if len(self.block) == BLOCK else None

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

    def _ends_block(self) -> tuple[Reading, Reading] | None:
        """The same rule for the highest values in blocks of steps.

        In a corner, slacks may collapse by turns, each rising on another's step. That locks their
        ratio, and the highest value of each still falls, whereas that of a recovering slack rises.
        """
        readings, motions = zip(*self.block, strict=True)
        _, _, primal, dual = zip(*readings, strict=True)
        highest = readings[-1]._replace(primal=list(map(max, *primal)), dual=list(map(max, *dual)))
        before, self.highest, self.block = self.highest, highest, []
        self.by_block = self.by_block.extended(highest, sum(motions), self.system.xp)
        drops = _logs(before) - _logs(highest)
        drops = drops[drops > COLLAPSE]
        by_turns = self.by_step.length < BLOCK / 2 and len(drops) and drops.min() > drops.max() / 2
        jammed = by_turns and self.by_block.is_jam(sum(motions), self.system.tolerance)
        return (before, highest) if jammed else None
