"""The map's loop, at one precision."""

import collections
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows._core.endings import OPTIMAL, Ending, Verdict
from flows._core.errors import FloatOnly, NoDirection, SeemsInfeasible, float_only
from flows._core.event import SearchedEvent, Watched
from flows._core.map_system import MAX_DIGITS, AnyMapSystem, M, MapSystem, S
from flows._core.records import History
from flows._map.events import MapWatch, Visit
from flows._map.jam import BLOCK, Followed, Horizon, JamRule, Shares, follow_on, repels
from flows._map.step import Position, Step, TakeStep
from flows._numbers.arithmetic import Unresolved
from flows._numbers.arrays import Number
from flows._numbers.noise import is_noisy

# The clock of a map: how much flow time a step stands for.
#
# Along a flow that aims at XZ = σμI, the gap shrinks like e^(−(1 − σ)t). A step of length α
# multiplies it by 1 − (1 − σ)α. So the step takes the time
#
#     t = −log(1 − (1 − σ)α)/(1 − σ),
#
# which without centring is −log(1 − α). That is infinite at the full step, which separate steps, a
# solver's rule and a user's field all take or pass. So from a share of the gap that (16) never
# removes, the time grows only in proportion to the length.

_MOST_REMOVED = 0.99
"""A step is taken to remove at most this share of the gap, unless λ is larger."""


def flow_time(length: float, centering: float, step_fraction: float) -> float:
    """Return the flow time that a step stands for.

    `step_fraction` is 1 for a rule that has none.
    """
    rate = 1 - centering
    if rate <= 0:  # a solver may aim at a larger gap
        return length
    most = step_fraction if _MOST_REMOVED < step_fraction < 1 else _MOST_REMOVED
    removed = rate * length
    return (-math.log1p(-min(removed, most)) + max(removed - most, 0)) / rate


class Stepper(NamedTuple):
    """How a run takes its steps."""

    take_step: TakeStep
    step_fraction: float
    """The λ of the long step, which its clock needs. It is 1 for any other rule."""
    horizon: Horizon | None
    """How far a jam is followed on, if the rule or the direction is a user's."""
    has_gap_clock: bool
    """Whether `flow_time` applies. If not, a step takes as much time as it is long."""

    @property
    def shares_may_fade(self) -> bool:
        """Whether a step may go any share of the way to the boundary, and not always λ of it."""
        return self.step_fraction == 1


class Iterates:
    """What is kept of the iterates so far, and of the steps between them."""

    def __init__(self, system: AnyMapSystem, first: object, stepper: Stepper) -> None:
        self.system = system
        self.stepper = stepper
        self.kept = [system.kept(first)]
        self.last: Any = first
        """The latest state, in full, or None once the run has been cut short of it."""
        self.times = [0.0]
        self.steps: list[tuple[Number, ...]] = []
        """For each step: its two rates, its σ, and its two lengths."""

    @property
    def count(self) -> int:
        return len(self.steps)

    def add(self, step: Step) -> None:
        centering, primal, dual, _ = step.taken
        self.kept.append(self.system.kept(step.state))
        self.last = step.state
        duration = float({"primal": primal, "dual": dual}.get(self.system.moves, min(primal, dual)))
        if self.stepper.has_gap_clock:
            duration = flow_time(duration, float(centering), self.stepper.step_fraction)
        self.times.append(self.times[-1] + duration)
        self.steps.append((*step.rates, centering, primal, dual))

    def cut(self, iteration: int) -> None:
        if iteration < self.count:
            self.last = None
        del self.kept[iteration + 1 :], self.times[iteration + 1 :], self.steps[iteration:]

    def record(self) -> tuple[History, object]:
        """Return the history and the points. Each row has the step taken from it, but the last."""
        history, points = self.system.record(self.kept, self.last)
        *rates, centering, primal, dual = np.array([*self.steps, (math.nan,) * 5], dtype=float).T
        binding = [("primal" if of_X >= of_Z else "dual") for of_X, of_Z, *_ in self.steps]
        clocks = {"iteration": np.arange(len(self.times)), "t": np.array(self.times)}
        with np.errstate(all="ignore"):
            ways = abs(1 / np.array(rates))  # a rate of −0 is an infinite step too
        steps = {
            "alpha_primal": ways[0],
            "alpha_dual": ways[1],
            "primal_step": primal,
            "dual_step": dual,
            "binding": np.array([*binding, ""]),
            "centering": centering,
        }
        return clocks | history | steps, points


class MapAttempt(NamedTuple):
    verdict: Verdict
    iterates: Iterates
    found: list[tuple[int, str]]
    """The iteration and the name of each event."""
    searched: tuple[SearchedEvent, ...]
    unread: list[str]
    """The events that may have crossed unseen."""
    followed: Followed | None
    """How far a jam was followed on, if it was."""

    @property
    def iterations(self) -> int:
        return self.iterates.count

    @property
    def reach(self) -> int:
        """The last iteration that was computed."""
        return self.followed.iteration if self.followed else self.iterations

    @property
    def lacks_digits(self) -> bool:
        """Whether more digits would take the run further, or follow its jam further."""
        if self.followed:
            return self.followed.lacks_digits
        return self.verdict.ending is Ending.MAP_NEEDS_DIGITS


def take_steps(
    system: MapSystem[S, M],
    stepper: Stepper,
    limit: int,
    watched: Watched,
    report: Callable[[float], None] | None,
) -> MapAttempt:
    first = system.initial()
    iterates = Iterates(system, first, stepper)
    watch = MapWatch(watched, system)

    followed: Followed | None = None

    def step_until_the_end(state: S) -> Verdict:
        nonlocal followed
        got_out_at = 0
        measured = system.measure(state)
        position = Position(0, state, None, state)
        block_ends = collections.deque([position], maxlen=3)
        jam_rule = JamRule(measured, system.tolerance, system.scale_free, system.moves, system.xp)
        shares = Shares()

        def visit() -> Visit:
            return Visit(position.number, iterates.times[-1], state, measured)

        watch.begin(visit())
        while not measured.optimal:
            if position.number == limit:
                return Ending.MAX_ITERATIONS.verdict(count=limit)
            if position.number.bit_count() <= 1:  # at iterations 0, 1, 2, 4, 8 and so on
                _check_delivered_digits(system, state)

            step = stepper.take_step(system, position)
            position = step.after(position)
            state = step.state
            measured = system.measure(state)
            iterates.add(step)
            if position.number % BLOCK == 0:
                block_ends.append(position)
            if report:
                report(float(measured.gap))

            # At a tie the run's own verdict wins, unless the event had crossed earlier.
            stop = watch.visit(visit()) if watch.events else None
            if stop and not (measured.optimal and stop.iteration == iterates.count):
                iterates.cut(stop.iteration)
                return stop.verdict
            if measured.optimal:
                break
            jam = None
            for collapse in jam_rule.collapses(measured, step.motion):
                is_steady = collapse.period == 1
                if is_steady or not repels(system, stepper.take_step, block_ends[0], collapse):
                    jam = collapse
                    break
            if stepper.shares_may_fade:
                shares.steps.append(float(step.share()))
                if verdict := shares.stop_inside(jam_rule.is_at_rest):
                    return verdict
            if not jam or not shares.hold_up() or position.number <= got_out_at:
                continue
            if not measured.certain:
                raise Unresolved(system.unresolved)
            verdict = jam.verdict(system)
            if stepper.horizon:
                # A safeguard that has set in once may be one that comes round again.
                horizon = stepper.horizon._replace(
                    iterations=got_out_at + stepper.horizon.iterations
                )
                ahead = follow_on(system, stepper.take_step, position, jam, horizon, limit)
                if not ahead.stays_jammed:
                    got_out_at = ahead.iteration
                    continue
                followed, verdict = ahead, ahead.noted_in(verdict, horizon)
            watch.reach_limit(visit(), verdict.faces)
            return verdict
        return OPTIMAL

    try:
        verdict = step_until_the_end(first)
    except Unresolved as error:
        verdict = _verdict_of(error, iterates.count, system.xp.digits)
    except ArithmeticError:  # Python's floats raise where NumPy's would give infinity
        verdict = _verdict_of(Unresolved(system.unresolved), iterates.count, system.xp.digits)
    found, searched = watch.up_to(iterates.count)
    return MapAttempt(verdict, iterates, found, searched, watch.unread_at(iterates.count), followed)


def _verdict_of(error: Unresolved, iteration: int, digits: int | None) -> Verdict:
    when = f"at iteration {iteration}, "
    if isinstance(error, FloatOnly):
        return Ending.FLOAT64_ONLY.verdict(cause=str(error))
    if isinstance(error, SeemsInfeasible):
        return Ending.SEEMS_INFEASIBLE.verdict(when=when, side=error.side, bound=error.bound)
    if isinstance(error, NoDirection):
        return Ending.NO_DIRECTION.verdict(when=when, cause=str(error))
    return Ending.MAP_NEEDS_DIGITS.verdict(
        arithmetic="float64" if digits is None else f"{digits} digits",
        iteration=iteration,
        cause=str(error),
        more=60 if digits is None else min(3 * digits, MAX_DIGITS),
    )


def _check_delivered_digits(system: MapSystem[S, M], state: S) -> None:
    """Raise an error if a user's function returns many digits that it computed with few.

    So the move is recomputed at points a little way along it, and must vary smoothly there.
    """
    if system.is_built_in or system.xp.digits is None:
        return
    move = system.move(state)
    rate = system.xp.maximum(move.primal_rate, move.dual_rate)

    def move_at(fraction: Number) -> tuple[Number, ...]:
        near, _ = system.advance(state, move, fraction, rate, rate)
        other = system.move(near)
        _, motion = system.advance(near, other, system.xp.number(0.5), 2 * rate, 2 * rate)
        return other.primal_rate / rate, other.dual_rate / rate, motion

    if move.resolved and rate and is_noisy(move_at, system.xp, system.rounding(state)):
        raise FloatOnly(float_only(system.name))
