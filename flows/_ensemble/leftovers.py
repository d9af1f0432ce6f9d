"""The starts that lanes leave without a verdict, which single runs then finish."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from flows._core.endings import Ending
from flows._core.errors import InputError, UndefinedAtStart
from flows._core.results import AnyRun, FlowRun, to_go_of, verdict_of
from flows._ensemble.batch import HARD, STIFF
from flows._ensemble.ends import UNDECIDED, EndsBuilder, is_jammed
from flows._example.charts import ESCAPE
from flows._flow.integrate import HORIZON
from flows._flow.stopping import SAME_STATE
from flows._numbers.arrays import Integers, Mask, Points
from flows._numbers.libraries import scipy
from flows._problems.kind import StartLike

SingleRun: TypeAlias = Callable[[StartLike], AnyRun]

_MOST_MISSES, _MOST_MISSES_AT_T_END = 6, 1
"""After so many single runs whose fate no other lane shares, no more are compared. At `t_end` a
lane has a true reason already, so it is not worth as many."""

_SAME_JAM = 1 - 1e-4
"""A single run that ends below this share of a lane's last gap has gone on from the lane's jam."""


def put_single(
    builder: EndsBuilder, index: int, single: SingleRun, start: StartLike
) -> AnyRun | None:
    try:
        run = single(start)
    except UndefinedAtStart as error:  # one such start must not cost the others
        builder.put_failure(index, str(error))
        return None
    except InputError as error:
        raise InputError(f"starts[{index}]: {error}") from None
    except Exception as error:
        error.add_note(f"in the run from starts[{index}]")
        raise
    builder.put_run(index, run)
    return run


def follow_up_jams(builder: EndsBuilder, single: SingleRun, starts: Points) -> None:
    """Repeat all the jams of a user's direction one by one, if the first of them does not last.

    A lane ends at a jam. Only a single run follows it on, and so can meet a safeguard.
    """
    jammed = np.flatnonzero(is_jammed(builder.codes))
    if not len(jammed):
        return
    if to_go_of(single(starts[jammed[0]]))[-1] < _SAME_JAM * builder.to_go[jammed[0]]:
        for index in jammed.tolist():
            put_single(builder, index, single, starts[index])


class SharedFates(NamedTuple):
    """A lane cannot tell a sink or a cycle. One single run tells it for all that came there."""

    single: SingleRun
    rtol: float
    t_end: float | None
    may_stay: bool
    """Whether the flow may stay inside for ever. One whose gap only falls cannot."""

    def __call__(self, builder: EndsBuilder, starts: Points, left: Integers) -> None:
        """Settle those of the flows `left` that need no single run of their own."""
        if self.t_end is None:
            is_sound = (builder.codes[left] == STIFF) | (builder.duration[left] > HORIZON)
            self._share_fates(builder, starts, left[is_sound])
        else:
            arrived = left[builder.codes[left] == UNDECIDED]
            builder.duration[arrived] = self.t_end
            builder.put_undecided(arrived, Ending.END_TIME.verdict(t_end=self.t_end).reason)
            self._share_fates(builder, starts, arrived)
        escaped = left[(builder.codes[left] == HARD) & (builder.gap[left] > ESCAPE)]
        builder.put_undecided(escaped, Ending.ESCAPES.verdict(gap=ESCAPE).reason)

    def _share_fates(self, builder: EndsBuilder, starts: Points, waiting: Integers) -> None:
        """Give a single run's fate to the `waiting` lanes that end where it stays."""
        waiting = np.random.default_rng(0).permutation(waiting)  # neighbours are too alike
        misses = 0
        most = _MOST_MISSES if self.t_end is None else _MOST_MISSES_AT_T_END
        while self.may_stay and len(waiting) > 1 and misses < most:
            index, waiting = waiting[0], waiting[1:]
            run = put_single(builder, index, self.single, starts[index])
            if run and (shared := on_attractor(run, builder.limit[waiting], self.rtol)).any():
                builder.put_undecided(waiting[shared], run.reason)
                builder.put_cycle(waiting[shared].tolist(), run)
                waiting = waiting[~shared]
            else:
                misses += 1


# Lanes that have ended on the same sink or cycle as a single run, and so share its fate.

_SAMPLES = 1500
"""A spline of degree 5 through so many points of a cycle is as accurate as the run."""
_PROJECTIONS = 3
"""Each squares the error of the nearest place on the cycle."""


def on_attractor(run: AnyRun, points: Points, rtol: float) -> Mask:
    """Say which points lie, within the error of a run at `rtol`, where this run stays for ever."""
    verdict = verdict_of(run)
    if not isinstance(run, FlowRun) or not verdict.ending.stays_inside:
        return np.zeros(len(points), bool)
    if "period" in verdict.details:
        nearest = _nearest_on_cycle(run, verdict.details["period"], points)
    elif "kind" in verdict.details and verdict.details["kind"].attracts:
        nearest = run.limit
    else:
        return np.zeros(len(points), bool)
    return abs(points - nearest).max(axis=1) <= SAME_STATE * rtol * abs(run.limit).max()


def _nearest_on_cycle(run: FlowRun, period: float, points: Points) -> Points:
    times = np.linspace(run.time - period, run.time, _SAMPLES)
    samples = run(times)
    curve = scipy.interpolate.make_interp_spline(times, samples, k=5)
    _, nearest = scipy.spatial.KDTree(samples).query(points)
    places = times[nearest]
    for _ in range(_PROJECTIONS):
        tangent = curve(places, nu=1)
        along = ((points - curve(places)) * tangent).sum(axis=1) / (tangent**2).sum(axis=1)
        places = np.clip(places + along, times[0], times[-1])
    return curve(places)
