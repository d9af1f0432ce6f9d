"""Where a trace is compared with the function: at an ensemble's starts, and towards its ends."""

import numpy as np

from flows._example.starts import accepted
from flows._numbers.arrays import Integers, Points

_SHARE_OF_RUNS = 1 / 100
_FEWEST_RUNS, _MOST_RUNS = 12, 128
"""A plain call costs about as much as a whole run in a lane, so this is a few per cent."""
_LEFT_TO_GO = (0.5, 1e-3, 1e-8)
"""Shares of the straight way from a start to its end. The end itself is on the boundary, where
rounding decides; the way there is inside, since the region is convex."""


def _chosen(points: Points) -> Integers:
    """Rows that are evenly spread, and those with the least and the greatest x, y and u."""
    count = int(np.clip(_SHARE_OF_RUNS * len(points), _FEWEST_RUNS, _MOST_RUNS))
    spread = np.linspace(0, len(points) - 1, count).astype(int)
    extremes = [find(column) for column in points.T for find in (np.argmin, np.argmax)]
    return np.union1d(spread, extremes)


def at_starts(starts: Points) -> Points:
    return starts[_chosen(starts)]


def towards_ends(starts: Points, ends: Points) -> Points:
    rows = _chosen(ends)
    way_back = starts[rows] - ends[rows]
    points = np.vstack([ends[rows] + left * way_back for left in _LEFT_TO_GO])
    return points[accepted(points)]
