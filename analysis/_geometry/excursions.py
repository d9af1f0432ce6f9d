"""Runs that go far away, which a picture shows only in part."""

import numpy as np

from flows._core.results import AnyRun, verdict_of
from flows._numbers.arrays import Points

_FAR = 1e6
"""Times the size of its start. An undecided run that gets so far is on its way to infinity."""
_DRAWN = 1e3
"""Times the size of its start: far outside any window, and still safe for every renderer."""


def _sizes(run: AnyRun) -> Points:
    sizes = abs(run.points).max(axis=1)
    return sizes / sizes[0]


def runs_off(run: AnyRun) -> bool:
    """Of a run on the example."""
    if run.outcome != "undecided":
        return False
    return verdict_of(run).ending.runs_off or not _sizes(run)[-1] < _FAR


def points_to_draw(run: AnyRun) -> Points:
    if not runs_off(run):
        return run.points
    beyond = np.flatnonzero(~(_sizes(run) < _DRAWN))
    return run.points[: beyond[0] + 1] if len(beyond) else run.points


def points_to_hold(run: AnyRun) -> Points:
    """Those that the window must show."""
    return run.points[:1] if runs_off(run) else run.points
