"""Following a user's method on past a jam, to see whether a safeguard of its own frees it.

The jam rule assumes that a method will go on as it has begun. That is true of ours, but a user's
rule or direction may change its ways after some iterations, or once its steps are short enough.
"""

import collections
import copy
import decimal
import math
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._core.errors import NoDirection
from flows._core.map_system import AnyMapSystem
from flows._map.jam_rule import BLOCK, RECOVERY, SMALL_STEP, Collapse, logs_of
from flows._map.step import Position, TakeStep
from flows._numbers.algebra import Unresolved
from flows._numbers.arrays import Array, Number


class Horizon(NamedTuple):
    """How far a method is followed: past so many iterations, and to steps that are so short."""

    iterations: int
    step: float
    ending: Ending
    """That of a jam which lasts."""


OF_A_RULE = Horizon(iterations=100, step=1e-100, ending=Ending.JAM_OF_A_RULE)
"""No finite run can speak for all of a black box. Solvers give up long before this."""

OF_A_DIRECTION = Horizon(iterations=0, step=1e-25, ending=Ending.JAM)
"""A direction sees only the point, and one written for float64 cannot tell a smaller slack."""


class Followed(NamedTuple):
    """What became of a method when it was followed on from a jam."""

    stays_jammed: bool
    iteration: int
    """The last one that was reached."""
    step: Number
    """The shorter of the last two lengths."""
    lacks_digits: bool

    def noted_in(self, jam: Verdict, horizon: Horizon) -> Verdict:
        """Return the verdict of a jam with how far it was followed."""
        step = f"{decimal.Decimal(str(self.step)):.0e}"  # it may be below the range of floats
        details = {**jam.details, "iteration": self.iteration, "step": step}
        return jam._replace(ending=horizon.ending, details=details)


def follow_on(
    system: AnyMapSystem,
    take_step: TakeStep,
    position: Position,
    jam: Collapse,
    horizon: Horizon,
    limit: int,
) -> Followed:
    """Take further steps from a jam, up to the horizon or to the iteration `limit`.

    The method has got out if the point moves again, or if a slack is rising when the steps end.
    """
    system = copy.copy(system)  # it counts the results that rounding has spoilt
    recent = collections.deque([logs_of(jam.after)] * 2 * BLOCK, maxlen=2 * BLOCK)
    moved = 0.0
    lacks_digits = has_seen_horizon = False

    def is_recovering() -> bool:
        return _rises(np.array(recent), jam.period) or _rises(np.array(recent), BLOCK)

    while position.number < limit and (not has_seen_horizon or is_recovering()):
        try:
            step = take_step(system, position)
            measured = system.measure(step.state)
        except NoDirection:
            moved = math.inf  # the run goes on to meet this itself, and to say what it is
            break
        except (Unresolved, ArithmeticError):
            lacks_digits = True
            break
        has_seen_horizon = _is_at(horizon, position, step.motion)
        position = step.after(position)
        recent.append(logs_of(measured))
        moved += float(step.motion)
        if not moved < SMALL_STEP:
            break
    stays_jammed = bool(moved < SMALL_STEP) and not is_recovering()
    return Followed(stays_jammed, position.number, min(_lengths(position)), lacks_digits)


def _lengths(position: Position) -> tuple[Number, ...]:
    return (position.last.primal, position.last.dual) if position.last else (math.inf,)


def _is_at(horizon: Horizon, position: Position, motion: Number) -> bool:
    """Say whether a position has reached the horizon's iteration, by steps below its length.

    A side that has reached its own optimum may go on taking long steps, and does not count.
    If both do, it is the direction that dies out, and the point's `motion` counts instead.
    """
    short = [length for length in _lengths(position) if length < SMALL_STEP]
    is_short = bool(max(short, default=motion) < horizon.step)
    return position.number >= horizon.iterations and is_short


def _rises(logs: Array, stride: int) -> bool:
    """Say whether some slack was higher in the last `stride` steps than in as many before them."""
    earlier, later = logs[-2 * stride : -stride], logs[-stride:]
    return bool(np.any(later.max(axis=0) > earlier.max(axis=0) + RECOVERY))
