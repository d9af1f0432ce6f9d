"""The map's loop for lanes. It has the tests of `take_steps`, and leaves any doubt to that.

A twin is simply another run, with a verdict of its own. That of the run stands if the two have
taken the same steps all the way to the same end.
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending
from flows._core.map_system import Measurement
from flows._directions.direction import kind_of
from flows._map import jam
from flows._map.error_growth import PARTED
from flows._map.iterate import horizon_of
from flows._map.jam import BLOCK, SMALL_STEP, Collapse, Followed, Horizon, JamRule, Shares
from flows._numbers.arrays import Array, Integers, Mask, Truth
from flows._numbers.floats import NUMPY, double_precision
from flows._numbers.libraries import ONE_THREAD
from flows._problems.method import Method
from flows._sdp.runs.map import ProblemMap
from flows._tableau.lanes import Case, Lanes, Steps, alike_cases
from flows._tableau.steps import steps_of

_LONG, _FEW, _OVERHEAD = 128, 0.05, 200
"""A lane that has ended still costs time. So after so many steps, once only this share of the lanes
is live, those begin again by themselves. Any step costs as much as so many lanes do."""
_SAME_JAM, _SAME_OBJECTIVE = 1e-6, 1e-9
"""Twins must agree on a jam's gap to the first, relatively. On the objective they must agree as
well as on the gap, or else to the second."""
_ROUNDING = 1e-18, 1e-12
"""A motion between these may be mere rounding, which hides a jam. So a run that has one near its
last iteration is not undecided, but in doubt."""


class Limits(NamedTuple):
    gap_tol: float
    max_iterations: int
    depth: float
    """A run that is optimal is followed on to this relative gap, if that is smaller."""


END = np.dtype(
    [
        ("is_settled", bool),  # if not, only `iterations` means anything: where the doubt arose
        ("is_optimal", bool),
        ("primal", bool),  # whether it has jammed with X singular
        ("dual", bool),
        ("gap", float),
        ("to_go", float),
        ("objective", float),  # C • X
        ("iterations", np.int64),
        ("reason", object),
        ("jam_gap", float),  # as in a basin
        ("depth", float),  # the relative gap that the twins reached together
    ]
)


def run_cases(method: Method, cases: Sequence[Case], limits: Limits) -> np.ndarray:
    """Run a method's map on each case, and return an array of `END`s."""
    ends = np.zeros(len(cases), END)
    with ONE_THREAD, double_precision(), np.errstate(all="ignore"):
        for positions, cones in alike_cases(cases):
            while len(positions):
                chosen = [cases[k] for k in positions]
                loop = _Loop(method, Lanes(kind_of(method.direction), chosen, cones), limits)
                ends[positions] = loop.run()
                positions = positions[loop.live.reshape(2, -1).any(axis=0)]
    return ends


def _agree(values: Array) -> Mask:
    """Say for each run whether its twin has the same value."""
    own, other = np.split(values, 2, axis=-1)
    return abs(own - other) <= PARTED * abs(own)


class _Loop:
    def __init__(self, method: Method, lanes: Lanes, limits: Limits) -> None:
        self.method = method
        self.choose_steps = steps_of(method)
        self.lanes = lanes
        self.limits = limits
        self.live = np.ones(len(lanes), bool)
        self.together = np.ones(len(lanes) // 2, bool)
        self.ends = np.zeros(len(lanes), END)
        self.ends["jam_gap"], self.ends["reason"] = np.nan, None
        self.block_ends = collections.deque([lanes.take(np.arange(len(lanes)))], maxlen=3)
        self.shares = None if method.long_step else Shares()
        horizon = horizon_of(method)
        self.following = horizon and _FollowingOn(horizon, len(lanes))

    def run(self) -> np.ndarray:
        """Return the ends of the runs. A few long ones may be left live, to be begun again."""
        lanes = self.lanes
        measured = lanes.measure()
        jam_rule = JamRule(
            measured, ProblemMap.tolerance, ProblemMap.scale_free, lanes.direction.moves, NUMPY
        )
        self._give_up(np.logical_not(measured.certain))
        self._test_optimality()
        limit = self.limits.max_iterations
        while self.live.any() and lanes.number < limit:
            if lanes.number >= _LONG and self.live.sum() < _FEW * (len(lanes) - _OVERHEAD):
                return self._confirmed()
            steps = self.choose_steps(lanes, self.live)
            self._give_up(~np.isfinite(steps.lengths.sum(axis=0)))
            motion = lanes.take_step(self.live, steps)
            measured = lanes.measure()
            if lanes.number % BLOCK == 0:
                self.block_ends.append(lanes.take(np.arange(len(lanes))))
            self._give_up(np.logical_not(measured.certain))
            self._compare_twins(steps)
            self._test_optimality()
            self._test_jams(jam_rule, measured, steps, motion)
            if lanes.number > limit - BLOCK:
                self._give_up((motion > _ROUNDING[0]) & (motion < _ROUNDING[1]))

        exhausted = self._settle(self.live)
        self.live[:] = False
        self.ends["reason"][exhausted] = Ending.MAX_ITERATIONS.verdict(count=limit).reason
        return self._confirmed()

    def _give_up(self, doubtful: Truth) -> None:
        """Stop those of these lanes that are live, and their twins."""
        either = (doubtful & self.live).reshape(2, -1).any(axis=0)
        if either.any():
            stopped = np.tile(either, 2)
            self.ends["iterations"][stopped & ~self.ends["is_settled"]] = self.lanes.number
            self.live &= ~stopped

    def _settle(self, ended: Mask) -> Integers:
        """Record the present iterate for those of these lanes that have no outcome yet."""
        new = np.flatnonzero(ended & ~self.ends["is_settled"])
        self.ends["is_settled"][new] = True
        self.ends["gap"][new] = self.lanes.gap[new]
        self.ends["to_go"][new] = self.lanes.to_go[new]
        self.ends["objective"][new] = self.lanes.objective(new)
        self.ends["iterations"][new] = self.lanes.number
        return new

    def _compare_twins(self, steps: Steps) -> None:
        """Give up twins that part, unless both are optimal already and may yet both converge."""
        both_live = self.live.reshape(2, -1).all(axis=0)
        agree = _agree(steps.lengths).all(axis=0) & _agree(self.lanes.to_go)
        self.together &= agree | ~both_live
        self._give_up(~np.tile(self.together, 2) & ~self.ends["is_optimal"])

    def _test_optimality(self) -> None:
        lanes, (gap_tol, _, depth) = self.lanes, self.limits
        np.copyto(self.ends["depth"], lanes.gap, where=self.live & np.tile(self.together, 2))
        live = np.flatnonzero(self.live & (lanes.is_infeasible or lanes.may_be_optimal(gap_tol)))
        if not len(live):
            return
        now = lanes.optimality(live)

        def where(truths: Mask) -> Mask:
            return np.bincount(live[truths], minlength=len(lanes)).astype(bool)

        self._give_up(where(lanes.cannot_go_on(live, now, gap_tol)))
        is_optimal = where(lanes.are_optimal(live, now, gap_tol)) & self.live
        self.ends["is_optimal"][self._settle(is_optimal)] = True
        converged = where(lanes.are_optimal(live, now, depth)) if depth < gap_tol else is_optimal
        self.ends["jam_gap"][converged] = 0
        self.live &= ~converged

    def _test_jams(self, rule: JamRule, measured: Measurement, steps: Steps, motion: Array) -> None:
        collapses = rule.collapses(measured, motion)
        eligible = self.live.copy()
        if self.shares:
            self.shares.steps.append((steps.lengths * steps.rates).max(axis=0))
            may_stop_inside = rule.is_at_rest | (self.lanes.number >= jam.LONG_RUN)
            self._give_up(self.shares.are_negligible() & may_stop_inside)
            eligible &= self.shares.hold_up()
        if following := self.following:
            eligible &= ~following.lanes
            self._follow_on(following, measured, steps, motion)

        for collapse in collapses:
            jammed = collapse.lanes & eligible & self.live
            if collapse.period == BLOCK and jammed.any():
                jammed[jammed] = ~self._repels(collapse, np.flatnonzero(jammed))
                jammed &= self.live
            eligible &= ~jammed
            sides = np.array(jam.collapsing(collapse.before, collapse.after, NUMPY))
            if following:
                following.begin(jammed, collapse.period, sides, self.lanes.number)
            else:
                self._end_in_jam(jammed, sides)

    def _end_in_jam(self, jammed: Mask, sides: Mask) -> Integers:
        new = self._settle(jammed)
        self.ends["primal"][new], self.ends["dual"][new] = sides[:, new]
        self.ends["jam_gap"][jammed] = self.lanes.gap[jammed]
        self.live &= ~jammed
        return new

    def _repels(self, collapse: Collapse, chosen: Integers) -> Mask:
        """Do for some lanes what `jam.repels` does for a single run."""
        lanes, live = self.block_ends[0].take(chosen), np.ones(len(chosen), bool)
        changes, rates = lanes.newton(live, self.method.own_centering)
        lanes.advance(live, changes, np.tile(jam.NUDGE / rates.max(axis=0), (2, 1)), 1.0)
        falling = collapse.falling()[:, chosen]
        has_failed = np.zeros(len(self.lanes), bool)
        for highest in (collapse.before, collapse.after):
            logs = jam.logs_of(highest)[:, chosen]
            for _ in range(BLOCK):
                lanes.take_step(live, self.choose_steps(lanes, live))
                measured = lanes.measure()
                has_failed[chosen] |= live & np.logical_not(measured.certain)
                live &= measured.certain & ~jam.strays(jam.logs_of(measured), logs, falling)
        self._give_up(has_failed)
        return ~live

    def _follow_on(
        self, following: "_FollowingOn", measured: Measurement, steps: Steps, motion: Array
    ) -> None:
        is_last = self.lanes.number == self.limits.max_iterations
        stays = following.add(measured, steps, motion, self.lanes.number, is_last) & self.live
        for lane in self._end_in_jam(stays, following.sides):
            followed = Followed(True, self.lanes.number, steps.lengths[:, lane].min(), False)
            verdict = followed.noted_in(Ending.JAM.verdict(), following.horizon)
            self.ends["reason"][lane] = verdict.reason
            self.ends["iterations"][lane] = following.jammed_at[lane]

    def _confirmed(self) -> np.ndarray:
        """Return the ends of the runs, settled only where their twins confirm them."""
        own, twin = np.split(self.ends, 2)
        for field in ("is_settled", "is_optimal", "primal", "dual"):
            own["is_settled"] &= own[field] == twin[field]
        of_gap = np.where(own["is_optimal"], PARTED, _SAME_JAM) * own["to_go"]
        of_objective = of_gap + _SAME_OBJECTIVE * (1 + abs(own["objective"]))
        own["is_settled"] &= abs(own["to_go"] - twin["to_go"]) <= of_gap
        own["is_settled"] &= abs(own["objective"] - twin["objective"]) <= of_objective
        is_confirmed = _agree(self.ends["jam_gap"]) & (self.together | (own["jam_gap"] == 0))
        own["jam_gap"][~is_confirmed] = np.nan
        own["depth"] /= 1 + abs(own["objective"])
        return own


class _FollowingOn:
    """The lanes that go on past a jam of a user's method, as in `jam.follow_on`."""

    def __init__(self, horizon: Horizon, count: int) -> None:
        self.horizon = horizon
        self.lanes = np.zeros(count, bool)
        self.jammed_at, self.got_out_at, self.period = np.zeros((3, count), int)
        self.sides = np.zeros((2, count), bool)
        self.moved = np.zeros(count)
        self.recent: collections.deque[Array] = collections.deque(maxlen=2 * BLOCK)
        self.lengths: Array = np.ones((2, count))

    def begin(self, jammed: Mask, period: int, sides: Mask, number: int) -> None:
        self.lanes |= jammed
        self.jammed_at[jammed], self.period[jammed] = number, period
        self.sides[:, jammed] = sides[:, jammed]
        self.moved[jammed] = 0

    def add(
        self, measured: Measurement, steps: Steps, motion: Array, number: int, is_last: bool
    ) -> Mask:
        """Take the next iterate, and return the lanes whose jam has lasted to the horizon."""
        logs = jam.logs_of(measured)
        self.recent.extend([logs] * (1 if self.recent else 2 * BLOCK))
        self.moved += motion
        got_out = self.lanes & ~(self.moved < SMALL_STEP)
        self.got_out_at[got_out] = number
        self.lanes &= ~got_out

        is_short = self.horizon.is_short(self.lengths[0], self.lengths[1], motion, NUMPY)
        is_far = number > self.got_out_at + self.horizon.iterations
        self.lengths = steps.lengths
        arrived = self.lanes & ((is_short & is_far) | is_last)
        if arrived.any():
            arrived &= np.logical_not(jam.recovers(self.recent, self.period))
        return arrived
