"""Runs as a picture shows them: their quantities, their far excursions, and those that coincide."""

from collections.abc import Sequence

import numpy as np

from analysis._geometry.scene import Curve, Mark
from analysis._words import name_of_run, way_of_moving
from flows import FlowRun, MapRun, Point
from flows._core.results import AnyRun, fired_events, is_dense, verdict_of
from flows._numbers.arrays import Array, Points


def log10(values: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.log10(values)


def log_slack(run: AnyRun, side: str) -> Array:
    logs = run.log_slacks
    if run.boundary and not isinstance(run, MapRun) and not run.settings["boundary_tol"]:
        # The flow touched the boundary, and what is left of that slack is rounding.
        touching = logs[-1].argmin()
        logs[-1, touching] = -np.inf
    chosen = {"primal": logs[:, :1], "dual": logs[:, 1:], "least": logs}[side]
    return chosen.min(axis=1) / np.log(10)


def log_steps(run: AnyRun) -> Array | None:
    if not isinstance(run, MapRun):
        return None
    return log10(np.minimum(run.history["primal_step"], run.history["dual_step"])[:-1])


def event_marks(run: AnyRun, path: Curve) -> tuple[Mark, ...]:
    """Place a run's events on a path with a row for each of its points, or for the first ones."""
    marks = []
    rows = np.arange(len(run.t))
    for event in fired_events(run):
        row = getattr(event, "iteration", None)
        row = np.interp(abs(event.time), abs(run.t), rows) if row is None else row
        if row <= len(path) - 1:
            place = [np.interp(row, rows[: len(path)], column) for column in path.T]
            marks.append(Mark(event.name, np.array(place)))
    return tuple(marks)


_FAR = 1e6
"""An undecided run that grows to so many times its start's size is on its way to infinity."""
_DRAWN = 1e3
"""A run is drawn up to so many times its start's size: past any window, yet safe to render."""


def _sizes(run: AnyRun) -> Points:
    sizes = abs(run.points).max(axis=1)
    return sizes / sizes[0]


def runs_off(run: AnyRun) -> bool:
    """Say whether a run on the example is on its way to infinity."""
    if run.outcome != "undecided":
        return False
    return verdict_of(run).ending.runs_off or not _sizes(run)[-1] < _FAR


def points_to_draw(run: AnyRun) -> Points:
    if not runs_off(run):
        return run.points
    beyond = np.flatnonzero(~(_sizes(run) < _DRAWN))
    return run.points[: beyond[0] + 1] if len(beyond) else run.points


def points_to_hold(run: AnyRun) -> Points:
    """Return those points of a run that the window must show."""
    return run.points[:1] if runs_off(run) else run.points


_SAME = 1e-5
"""Two runs look the same within this relative distance: below a pixel, and above their error."""
_SHARES_OF_TIME = (0.05, 0.2, 0.6)
_ITERATES = 5


def _as_vector(point: Array | Point) -> Array:
    return np.append(point.X, point.u) if isinstance(point, Point) else np.asarray(point)


def _are_the_same(first: AnyRun, second: AnyRun) -> bool:
    if way_of_moving(first.settings) != way_of_moving(second.settings):
        return False
    pairs = list(zip(first.points[:1], second.points[:1], strict=True))
    if isinstance(first, FlowRun) and isinstance(second, FlowRun):
        if not (is_dense(first) and is_dense(second)):
            return False
        if first.time * second.time < 0:
            return False  # one runs backward
        time = min(first.time, second.time, key=abs)
        pairs += [(first(share * time), second(share * time)) for share in _SHARES_OF_TIME]
    else:
        pairs += zip(first.points[:_ITERATES], second.points[:_ITERATES], strict=False)
    vectors = [(_as_vector(one), _as_vector(other)) for one, other in pairs]
    return first.outcome == second.outcome and all(
        a.shape == b.shape and abs(a - b).max() <= _SAME * abs(a).max() for a, b in vectors
    )


def find_coinciding(runs: Sequence[AnyRun]) -> dict[str, str]:
    """Return, for each direction whose runs all repeat those of an earlier one, that one's name."""
    by_name: dict[str, list[AnyRun]] = {}
    for run in runs:
        by_name.setdefault(name_of_run(run), []).append(run)
    found: dict[str, str] = {}
    distinct: list[str] = []
    for name, own in by_name.items():
        for earlier in distinct:
            if len(own) == len(by_name[earlier]) and all(map(_are_the_same, own, by_name[earlier])):
                found[name] = earlier
                break
        else:
            distinct.append(name)
    return found
