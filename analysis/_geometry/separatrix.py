"""The edge of the starts that jam, on a slice of the example."""

import numpy as np

import flows
from analysis._geometry.guides import edge_of
from analysis._geometry.scene import Frame, Guide
from analysis._geometry.views import Slice
from flows import Direction, example
from flows._core.errors import warn
from flows._core.flow_system import can_touch
from flows._core.records import Record
from flows._directions.direction import kind_of
from flows._ensemble.many import map_ends
from flows._ensemble.routes import Pace, pace_of_flows, pace_of_maps
from flows._example.starts import accepted
from flows._numbers.arrays import Mask, Points
from flows._problems.method import Method

_FLOW_TOLERANCES: Record = {"gap_tol": 1e-4, "rtol": 1e-7}
"""Flows are followed only so far, and so finely, since the curve takes thousands of them."""
_EXACT_GRID, _FINE_GRID, _COARSE_GRID = 201, 41, 13
"""Points along each side: for a formula, for runs in lanes, and for runs that go one by one."""
_EXACT_BISECTIONS, _BISECTIONS = 8, 5


def separatrix(
    direction: Direction,
    cut: Slice,
    frame: Frame,
    method: Method | None,
    centering: float,
    t_end: float | None,
    insists: bool,
) -> list[Guide]:
    """Find the edge of the starts that jam, for a method's map, or with None for the flow.

    `insists` has it however slow it is.
    """
    label = "edge of the starts whose flow jams"
    if method is None and not can_touch(kind_of(direction).invariant):
        return []
    if method is None and direction is flows.aho and not centering and t_end is None:
        curves = edge_of(cut, frame, example.aho_jams, _EXACT_GRID, _EXACT_BISECTIONS)
        return [Guide("separatrix", label, curves)]

    def jams(points: Points) -> Mask:
        starts = _moved_inward(points, frame)
        usable = accepted(starts)
        if method is None:
            ends = flows.integrate_many(
                direction, starts[usable], centering=centering, t_end=t_end, **_FLOW_TOLERANCES
            )
        else:
            ends = map_ends(method, None, starts[usable])
        found = np.zeros(len(starts), bool)
        found[usable] = ends.outcome == "jammed"
        return found

    if method is None:
        label += f" above gap {_FLOW_TOLERANCES['gap_tol']:g}"
        label += "" if t_end is None else f" by t = {t_end:g}"
        grid = cut.points_inside(frame.grid(_COARSE_GRID))
        trial = _moved_inward(grid.reshape(-1, 3), frame)
        trial = trial[accepted(trial)]
        pace = pace_of_flows(direction, trial, centering=centering, t_end=t_end, **_FLOW_TOLERANCES)
    else:
        way = f"λ = {method.step_fraction:g}" if method.long_step else method.rule_label
        label = f"edge of the starts whose map ({way}) jams"
        pace = pace_of_maps(direction) if method.long_step else Pace.ONE_BY_ONE
    if pace is Pace.MANY_HARD and not insists:
        warn(f"the separatrix of {direction.name} would take minutes; ask for it to have it")
        return []
    nodes = _FINE_GRID if pace is Pace.IN_LANES else _COARSE_GRID
    return [Guide("separatrix", label, edge_of(cut, frame, jams, nodes, _BISECTIONS))]


def _moved_inward(points: Points, frame: Frame) -> Points:
    """Half the grid may lie on the boundary, where runs are very slow. A pixel or two avoids it."""
    left, right, bottom, top = frame.window
    margin = min(right - left, top - bottom, 2) / 200
    x, y, u = points.T
    lift = np.sqrt(np.maximum((1 + margin) / (x * y), 1))
    return np.c_[x * lift, y * lift, u.clip(margin - 1, 1 - margin)]
