"""Whether a collapse of slacks by turns attracts, or is a saddle that the run will leave.

docs/linear.md has such a saddle. Its steps and slacks are those of a jam for as long as the start's
digits last, so only a second run, from a nudged point, can tell.
"""

import copy
import math

import numpy as np

from flows._core.map_system import AnyMapSystem
from flows._map.jam_rule import BLOCK, Collapse, logs_of
from flows._map.step import Position, TakeStep

_NUDGE = 1e-3
"""Of the way to the boundary."""
_STRAYED = math.log(1e3)
"""A slack this much above the highest that it had in the same block is on its way back."""


def repels(system: AnyMapSystem, take_step: TakeStep, earlier: Position, jam: Collapse) -> bool:
    """Repeat the last two blocks of steps, which began at `earlier`, after a nudge."""
    system = copy.copy(system)  # it counts the results that rounding has spoilt
    move = system.move(earlier.state)
    rate = system.xp.maximum(move.primal_rate, move.dual_rate)
    nudged, _ = system.advance(earlier.state, move, system.xp.number(_NUDGE), rate, rate)
    position = earlier._replace(state=nudged, twin=None)
    falling = jam.falling()
    for highest in (jam.before, jam.after):
        for _ in range(BLOCK):
            position = take_step(system, position).after(position)
            excess = logs_of(system.measure(position.state)) - logs_of(highest)
            if np.any(excess[falling] > _STRAYED):
                return True
    return False
