"""Is it a jam? These are the guards that a map passes before it is declared jammed.

`JamRule` sees the collapse of the slacks. `repels` rules out a saddle that the run will leave, the
test of fading rules out steps that the rule itself lets die out, and `follow_on` rules out a
safeguard of the user's that would free the run. docs/numerics.md has the argument.
"""

import collections
import copy
import decimal
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending, Verdict, boundary_of
from flows._core.errors import NoDirection
from flows._core.map_system import AnyMapSystem, Measurement
from flows._map.step import Position, Step, TakeStep
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Mask, Number, Truth

# The rule that declares a jam. docs/numerics.md has the argument.
#
# `ShrinkingSteps` is its core, written without branches so that compiled ensembles run it too.
# `JamRule` adds, for a single run, the tests that a collapse of several slacks needs. One
# collapsing slack sets the only small scale, so what its steps do now they do for ever. With two,
# the direction also depends on their ratio, and if that drifts the run may yet recover.

SMALL_STEP = 1e-6
"""A step that moves the point by less than this, relative to the gap, may begin a jam."""
RECOVERY = 1e-4
"""A slack that rises this far above its lowest value (in its logarithm) may be a recovery."""
SHRINKAGE = 1e-3
"""How far the steps must shrink while no slack recovers."""
COLLAPSE = 1e-7
"""At a jam, a slack whose logarithm still falls by this much a step is on its way to zero."""
BLOCK = 16
"""Slacks that collapse by turns repeat their pattern within so many steps."""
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
        """Return the stretch with one more step; or if that does not belong to it, a new one."""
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
        """Say whether the steps shrink geometrically, with a negligible sum still to come.

        Steps that shrank 1000-fold in k steps have a ratio q with q/(1 − q) < k/6.9. Small steps
        alone prove nothing: NT takes them too, but always while some slack grows, which ends the
        stretch.
        """
        shrunk = (self.length >= _FEWEST_STEPS) & (motion <= SHRINKAGE * self.first_motion)
        return shrunk & (motion * self.length <= 6 * tolerance)


def collapsing(before: Measurement, after: Measurement, xp: Arithmetic) -> tuple[Truth, Truth]:
    """Say whether a jam is on the primal boundary, and whether on the dual."""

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
    """This is in steps: 1 if the slacks fall at each step, and `BLOCK` if they fall by turns."""

    def falling(self) -> Mask:
        """Say of each slack whether it is one of those that collapse."""
        return logs_of(self.before) - logs_of(self.after) > COLLAPSE


class JamRule:
    def __init__(
        self, system: AnyMapSystem, first: Measurement, repels: Callable[[Collapse], bool]
    ) -> None:
        """Begin to watch a run.

        `repels` says whether the last blocks' collapse is only a saddle's.
        """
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
        """Say whether the last steps' collapse is one that nothing is set to interrupt."""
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
        """Apply the rule for single steps to the highest values in blocks of steps.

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
    """Say whether one slack is on course to pass a simple power of another.

    A depth is minus the logarithm of a slack, and a drop is what each step adds to it.
    """
    return any(
        np.sign(depth - power * other_depth) * (drop - power * other_drop) < -_DRIFT
        for power in _POWERS
    )


# Whether a collapse of slacks by turns attracts, or is a saddle that the run will leave.
#
# docs/linear.md has such a saddle. Its steps and slacks are those of a jam for as long as the
# start's digits last, so only a second run, from a nudged point, can tell.

_NUDGE = 1e-3
"""This is a share of the way to the boundary."""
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


# Telling steps that the boundary cuts short from steps that the rule itself lets die out.
#
# In a jam each step goes a fair share of the way to the boundary, and is short because that way is.
# A rule whose share itself falls towards zero brings the point to rest inside the region.

_LOOK_BACK = 4
"""A rule's shares may follow a pattern of up to so many steps."""
_HOLDS_UP = 0.999
_NEGLIGIBLE_SHARE = 1e-4
_LONG_RUN = 1000
_SUMMABLE = 0.4
"""Shares that fall to this each time that the count of steps doubles have a finite sum."""


class Shares:
    """The share of the way to the boundary that each step of a run has gone."""

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def add(self, step: Step) -> None:
        self.steps.append(step._replace(state=None, twin=None))

    def _largest(self, end: int) -> float:
        recent = self.steps[max(end - _LOOK_BACK, 0) : end]
        return max((float(step.share()) for step in recent), default=0.0)

    def hold_up(self) -> bool:
        """Say whether the last steps have gone as large a share as those before them."""
        count = len(self.steps)
        return self._largest(count) >= _HOLDS_UP * self._largest(count - _LOOK_BACK)

    def stop_inside(self, is_at_rest: bool) -> Verdict | None:
        """Return a verdict if the shares have died out, at once or over a long run."""
        count = len(self.steps)
        if not is_at_rest and count % _LONG_RUN:
            return None
        share = self._largest(count)
        is_summable = is_at_rest or share < _SUMMABLE * self._largest(count // 2)
        if is_summable and share < _NEGLIGIBLE_SHARE and not (share and self.hold_up()):
            return Ending.STOPS_INSIDE.verdict(share=share)
        return None


# Following a user's method on past a jam, to see whether a safeguard of its own frees it.
#
# The jam rule assumes that a method will go on as it has begun. That is true of ours, but a user's
# rule or direction may change its ways after some iterations, or once its steps are short enough.


class Horizon(NamedTuple):
    """How far a method is followed: past so many iterations, and to steps that are so short."""

    iterations: int
    step: float
    ending: Ending
    """It is that of a jam which lasts."""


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
