"""Whether an ensemble would be quick, for callers who can do with fewer starts if it is not."""

import enum

from flows._core.errors import UnusableTrace
from flows._directions.direction import Direction, kind_of
from flows._ensemble import flow_lanes, routes
from flows._numbers.arrays import Points

_TRIAL_STEPS = 200.0
_MOST_HARD = 3
"""Of a hundred or so trial starts. Each of its kind can take a second or more in a single run."""


class Pace(enum.Enum):
    IN_LANES = enum.auto()
    ONE_BY_ONE = enum.auto()
    MANY_HARD = enum.auto()
    """The lanes leave many flows to single runs, and those are slow ones."""


def pace_of_maps(direction: Direction) -> Pace:
    try:
        kind_of(direction).batched()
    except UnusableTrace:
        return Pace.ONE_BY_ONE
    return Pace.IN_LANES


def pace_of_flows(
    direction: Direction,
    trial: Points,
    *,
    centering: float,
    gap_tol: float,
    rtol: float,
    t_end: float | None,
) -> Pace:
    """By running the `trial` starts in lanes."""
    try:
        batched = kind_of(direction).batched()
    except UnusableTrace:
        return Pace.ONE_BY_ONE
    settings = flow_lanes.Settings(centering or None, gap_tol, rtol, _TRIAL_STEPS, t_end)
    hard = routes.hard_flows(batched, trial, settings) if len(trial) else 0
    return Pace.MANY_HARD if hard > _MOST_HARD else Pace.IN_LANES
