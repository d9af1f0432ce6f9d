"""Lanes that have ended on the same sink or cycle as a single run, and so share its fate."""

import numpy as np

from flows._core.results import AnyRun, FlowRun, verdict_of
from flows._flow.stopping import SAME_STATE
from flows._numbers.arrays import Array, Mask, Points
from flows._numbers.libraries import scipy

_SAMPLES = 1500
"""A spline of degree 5 through so many points of a cycle is as accurate as the run."""
_PROJECTIONS = 3
"""Each squares the error of the nearest place on the cycle."""


def cycle_of(run: AnyRun) -> Array | None:
    """Return what tells a run's cycle from others: its period, and its greatest x, y and u."""
    period = verdict_of(run).details.get("period")
    if not period or not isinstance(run.points, np.ndarray):
        return None
    last_turn = abs(run.t) >= abs(run.t[-1]) - period
    return np.append(period, run.points[last_turn].max(axis=0))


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
