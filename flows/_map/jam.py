"""Is it a jam? These are the guards that a map passes before it is declared jammed.

`JamRule` sees the collapse of the slacks. `repels` rules out a saddle that the run will leave, the
test of fading rules out steps that the rule itself lets die out, and `follow_on` rules out a
safeguard of the user's that would free the run. docs/numerics.md has the argument.

The tests take one run, or many as lanes. Each number is then an array, with a last axis for them.
"""

import collections
import copy
import decimal
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending, Verdict, boundary_of
from flows._core.errors import NoDirection
from flows._core.map_system import AnyMapSystem, Measurement
from flows._core.records import Moves
from flows._map.step import Position, TakeStep
from flows._numbers.arithmetic import Arithmetic, Unresolved
from flows._numbers.arrays import Array, Integers, Mask, Number, Truth

# The rule that declares a jam.
#
# `ShrinkingSteps` is its core, written without branches so that compiled ensembles run it too.
# `JamRule` adds the tests that a collapse of several slacks needs. One collapsing slack sets the
# only small scale, so what its steps do now they do for ever. With two, the direction also depends
# on their ratio, and if that drifts the run may yet recover. A one-sided method has a test of its
# own in place of those, `_leaves_behind`.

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
_PACE = 1 / 5
"""In a one-sided jam the slacks fall at this share of the quickest one's rate, or more."""
_POWERS = np.array([1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3])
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
    """The steps in a period: 1 if the slacks fall at each step, `BLOCK` if they fall by turns."""
    lanes: Truth
    """The lanes in which it is a jam."""

    def drops(self) -> Array:
        return logs_of(self.before) - logs_of(self.after)

    def falling(self) -> Mask:
        """Say of each slack whether it is one of those that collapse."""
        return self.drops() > COLLAPSE

    def verdict(self, system: AnyMapSystem) -> Verdict:
        faces = itertools.compress(system.faces, self.falling())
        primal, dual = collapsing(self.before, self.after, system.xp)
        return Ending.JAM.jam(boundary_of(bool(primal), bool(dual)), tuple(dict.fromkeys(faces)))


class JamRule:
    """The jam rule watches a run from its first iterate. `MapSystem` explains the arguments."""

    def __init__(
        self, first: Measurement, tolerance: float, scale_free: bool, moves: Moves, xp: Arithmetic
    ) -> None:
        self.is_one_sided = moves != "both"
        self.tolerance = tolerance
        self.scale_free = scale_free
        self.xp = xp
        self.by_step = self.by_block = ShrinkingSteps.before(first)
        self.is_at_rest: Truth = False
        """Whether the steps have shrunk so that their sum still to come is negligible."""
        self.recent = collections.deque([first], maxlen=3)
        self.block: list[tuple[Measurement, Number]] = []
        self.highest = first
        """The highest value of each slack in the last whole block."""
        self.blocks_in_step: Number = 0
        """For how many blocks the tiny slacks of a one-sided method have all kept pace."""

    def collapses(self, measured: Measurement, motion: Number) -> list[Collapse]:
        """Take the next iterate, and return the collapses that are jams there.

        One by turns may yet be a saddle's, which `repels` finds out.
        """
        self.recent.append(measured)
        self.block.append((measured, motion))
        self.by_step = self.by_step.extended(measured, motion, self.xp)
        self.is_at_rest = self.by_step.is_jam(motion, self.tolerance)
        found = []
        if self.xp.any(self.is_at_rest):
            found.append(Collapse(self.recent[-2], measured, 1, self._lasts()))
        if len(self.block) == BLOCK:
            found.append(self._ends_block())
        return found and [each for each in found if self.xp.any(each.lanes)]

    def _lasts(self) -> Mask:
        """Say where the steps are at rest in a collapse that nothing is set to interrupt."""
        logs = np.array([logs_of(each)[:, self.is_at_rest] for each in self.recent])
        earlier, drops = -np.diff(logs, axis=0)
        falling = drops > COLLAPSE
        lasts = falling.any(axis=0)
        if self.is_one_sided and not self.scale_free:
            lasts &= _leaves_behind(-logs[-1], falling) & (falling.sum(axis=0) == 1)
        elif not self.scale_free:
            is_steady = ~np.any(falling & (abs(drops - earlier) > _STEADY), axis=0)
            lasts &= is_steady | (falling.sum(axis=0) == 1)
            lasts &= ~_will_pass(-logs[-1], drops, falling & lasts)
        everywhere = np.array(self.is_at_rest)
        everywhere[self.is_at_rest] = lasts
        return everywhere

    def _ends_block(self) -> Collapse:
        """Apply the rule for single steps to the highest values in blocks of steps.

        In a corner, slacks may collapse by turns, each rising on another's step. That locks their
        ratio, and the highest value of each still falls, whereas that of a recovering slack rises.
        """
        measurements, motions = zip(*self.block, strict=True)
        self.block = []
        before = self.highest

        def highest(sides: Iterable[Sequence[Number]]) -> list[Number]:
            return [functools.reduce(self.xp.maximum, logs) for logs in zip(*sides, strict=True)]

        self.highest = measurements[-1]._replace(
            primal=highest(each.primal for each in measurements),
            dual=highest(each.dual for each in measurements),
        )
        motion = sum(motions)
        self.by_block = self.by_block.extended(self.highest, motion, self.xp)
        is_at_rest = self.by_block.is_jam(motion, self.tolerance)
        jam = Collapse(before, self.highest, BLOCK, is_at_rest)
        take_turns = self.by_step.length < BLOCK / 2  # some slack has risen lately
        if not self.is_one_sided and not self.xp.any(is_at_rest & take_turns):
            return jam._replace(lanes=False)
        drops, falling = jam.drops(), jam.falling()
        if self.is_one_sided:
            keep_pace = falling & (drops > _PACE * drops.max(axis=0))
            is_in_step = _leaves_behind(-logs_of(self.highest), keep_pace)
            self.blocks_in_step = np.where(is_in_step, self.blocks_in_step + 1, 0)
            lasts = self.blocks_in_step >= _FEWEST_STEPS
        else:  # they must fall at one rate
            lasts = take_turns & np.all(~falling | (drops > drops.max(axis=0) / 2), axis=0)
        return jam._replace(lanes=np.asarray(is_at_rest & falling.any(axis=0) & lasts))


def _leaves_behind(depths: Array, falling: Mask) -> Truth:
    """Say whether the falling slacks are below every simple power of those that stand still.

    A one-sided method moves each slack in proportion to its weight in the step. So a tiny one
    stands still until the others have come down to it, and may then grow and free the run.
    """
    of_still = np.where(falling, 0, depths).max(axis=0)
    return np.where(falling, depths, np.inf).min(axis=0) > _POWERS.max() * of_still


def _will_pass(depths: Array, drops: Array, falling: Mask) -> Mask:
    """Say in which lanes one falling slack is on course to pass a simple power of another.

    A depth is minus the logarithm of a slack, and a drop is what each step adds to it.
    """
    slacks = np.flatnonzero(falling.any(axis=1))
    one, other = (slacks[each] for each in np.triu_indices(len(slacks), 1))
    powers = _POWERS[:, None, None]
    is_deeper = np.sign(depths[one] - powers * depths[other])
    closes_in = is_deeper * (drops[one] - powers * drops[other]) < -_DRIFT
    return np.any(closes_in & falling[one] & falling[other], axis=(0, 1))


# Whether a collapse of slacks by turns attracts, or is a saddle that the run will leave.
#
# docs/linear.md has such a saddle. Its steps and slacks are those of a jam for as long as the
# start's digits last, so only a second run, from a nudged point, can tell.

NUDGE = 1e-3
"""The test for a saddle moves an iterate by this share of the way to the boundary."""
_STRAYED = math.log(1e3)
"""A slack this much above the highest that it had in the same block is on its way back."""


def repels(system: AnyMapSystem, take_step: TakeStep, earlier: Position, jam: Collapse) -> bool:
    """Repeat the last two blocks of steps, which began at `earlier`, after a nudge."""
    system = copy.copy(system)  # it counts the results that rounding has spoilt
    move = system.move(earlier.state)
    rate = system.xp.maximum(move.primal_rate, move.dual_rate)
    nudged, _ = system.advance(earlier.state, move, system.xp.number(NUDGE), rate, rate)
    position = earlier._replace(state=nudged, twin=None)
    for highest in (jam.before, jam.after):
        for _ in range(BLOCK):
            position = take_step(system, position).after(position)
            if strays(logs_of(system.measure(position.state)), logs_of(highest), jam.falling()):
                return True
    return False


def strays(logs: Array, highest: Array, falling: Mask) -> Truth:
    """Say whether a slack that fell in the run itself is on its way back in the nudged one."""
    return np.any(falling & (logs - highest > _STRAYED), axis=0)


# Telling steps that the boundary cuts short from steps that the rule itself lets die out.
#
# In a jam each step goes a fair share of the way to the boundary, and is short because that way is.
# A rule whose share itself falls towards zero brings the point to rest inside the region.

_LOOK_BACK = 4
"""A rule's shares may follow a pattern of up to so many steps."""
_HOLDS_UP = 0.999
_NEGLIGIBLE_SHARE = 1e-4
LONG_RUN = 1000
_SUMMABLE = 0.4
"""Shares that fall to this each time that the count of steps doubles have a finite sum."""


class Shares:
    """The share of the way to the boundary that each step of a run has gone."""

    def __init__(self) -> None:
        self.steps: list[Number] = []

    def _largest(self, end: int) -> Number:
        recent = np.array(self.steps[max(end - _LOOK_BACK, 0) : max(end, 0)])
        return recent.max(axis=0, initial=0.0)

    def hold_up(self) -> Truth:
        """Say whether the last steps have gone as large a share as those before them."""
        count = len(self.steps)
        return self._largest(count) >= _HOLDS_UP * self._largest(count - _LOOK_BACK)

    def are_negligible(self) -> Truth:
        return self._largest(len(self.steps)) < _NEGLIGIBLE_SHARE

    def stop_inside(self, is_at_rest: Truth) -> Verdict | None:
        """Return a verdict if the shares have died out, at once or over a long run."""
        count = len(self.steps)
        if not is_at_rest and count % LONG_RUN:
            return None
        share = self._largest(count)
        is_summable = is_at_rest or share < _SUMMABLE * self._largest(count // 2)
        if is_summable and self.are_negligible() and not (share and self.hold_up()):
            return Ending.STOPS_INSIDE.verdict(share=float(share))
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
    """The ending of a jam that lasts to this horizon."""

    def is_short(self, primal: Number, dual: Number, motion: Number, xp: Arithmetic) -> Truth:
        """Say whether steps of these lengths are below the horizon's.

        A side that has reached its own optimum may go on taking long steps, and does not count.
        If both do, it is the direction that dies out, and the point's `motion` counts instead.
        """
        longer, shorter = xp.maximum(primal, dual), xp.minimum(primal, dual)
        of_one_side = xp.where(shorter < SMALL_STEP, shorter, motion)
        return xp.where(longer < SMALL_STEP, longer, of_one_side) < self.step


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

    while position.number < limit and (not has_seen_horizon or recovers(recent, jam.period)):
        try:
            step = take_step(system, position)
            measured = system.measure(step.state)
        except NoDirection:
            moved = math.inf  # the run goes on to meet this itself, and to say what it is
            break
        except (Unresolved, ArithmeticError):
            lacks_digits = True
            break
        is_short = horizon.is_short(*_lengths(position), step.motion, system.xp)
        has_seen_horizon = position.number >= horizon.iterations and bool(is_short)
        position = step.after(position)
        recent.append(logs_of(measured))
        moved += float(step.motion)
        if not moved < SMALL_STEP:
            break
    stays_jammed = bool(moved < SMALL_STEP) and not recovers(recent, jam.period)
    return Followed(stays_jammed, position.number, min(_lengths(position)), lacks_digits)


def _lengths(position: Position) -> tuple[Number, Number]:
    return (position.last.primal, position.last.dual) if position.last else (math.inf, math.inf)


def recovers(recent: Sequence[Array], period: int | Integers) -> Truth:
    """Say whether some slack was higher in the last block, or period, than in the one before it."""
    logs = np.array(recent)

    def rises(stride: int) -> Truth:
        earlier, later = logs[-2 * stride : -stride], logs[-stride:]
        return np.any(later.max(axis=0) > earlier.max(axis=0) + RECOVERY, axis=0)

    return rises(BLOCK) | ((period == 1) & rises(1))
