"""Panels for a general problem: its dual feasible region, and centrality against the gap."""

from collections.abc import Sequence

import numpy as np

from analysis._geometry.histories import event_marks, log10
from analysis._geometry.scene import Frame, Guide, Limits, Mark, Panel, Track, around, magnified
from analysis._geometry.sections import (
    Section,
    coordinate_section,
    feasible_polygon,
    telling_section,
)
from flows import FlowRun, Point, Problem
from flows._internal import AnyRun, fired_events, form_of, is_dense
from flows._support import Array

_POINTS_PER_STEP = 6
"""Of the integrator: enough for a curve to look smooth."""
_LARGEST_INTERPOLATED = 900
"""Entries of X. Each point between steps is a whole matrix, of which only u is drawn."""
_LEAST_DECADES = 1.1
"""Of centrality on show, so that the axis has two powers of ten on it."""
_HEADROOM = 0.07
"""Above the central path, as a share of the height below it."""


def _points_to_draw(run: AnyRun) -> list[Point]:
    if not isinstance(run, FlowRun) or not is_dense(run):
        return list(run.points)
    if len(run.gap) < 2 or run.limit.X.size > _LARGEST_INTERPOLATED:
        return list(run.points)
    steps = np.arange(len(run.t))
    times = np.interp(np.arange(0, steps[-1], 1 / _POINTS_PER_STEP), steps, run.t)
    return [*run(times), run.limit]


def _path_of_u(run: AnyRun) -> Array:
    return np.array([point.u for point in _points_to_draw(run)])


def dual_panel(
    problem: Problem,
    central_path: FlowRun | None,
    runs: Sequence[AnyRun],
    limits: Limits,
    entries: Sequence[int] | None,
) -> Panel:
    """The runs' u on a plane, which is along `entries` of u if they are given."""
    candidates = [*runs, central_path] if central_path else runs
    best = min(candidates, key=lambda run: (run.outcome != "optimal", run.gap[-1]))
    if problem.m == 1:
        return _with_one_constraint(problem, runs, best, limits)

    paths = [_path_of_u(run) for run in runs]
    if problem.m == 2 or entries:
        section = coordinate_section(paths[0][0], entries or (1, 2))
    else:
        jams = [run.limit.u for run in runs if run.outcome == "jammed"]
        section = telling_section(paths, jams, best.limit.u)
    tracks = []
    for run, path in zip(runs, paths, strict=True):
        events = [Mark(each.name, section.projected(each.point.u)) for each in fired_events(run)]
        tracks.append(Track(run, section.projected(path), events=tuple(events)))
    best_limit = section.projected(best.limit.u)
    shown = np.vstack([best_limit, *(track.path for track in tracks)])

    frame = limits.over(Frame(around(shown, margin=0.25)))
    panel = Panel("dual feasible region", section.labels, frame, tracks)
    panel.optimum = best_limit if best.outcome == "optimal" else None
    panel.inset = magnified(panel)
    panel.notes = [section.note] if section.note else []

    # A start is interior, but its projection need not be.
    perhaps_interior = [tracks[0].path[0]]
    if central_path:
        curve = section.projected(_path_of_u(central_path))
        panel.guides = [Guide("central", "central path", [curve])]
        perhaps_interior.append(curve[0])
    for point in perhaps_interior:
        panel.feasible = feasible_polygon(problem, section, point, frame.window, panel.inset)
        if panel.feasible is not None:
            return panel
    panel.title = "the dual vector u"
    panel.notes = ["No interior is in this plane, onto which the runs are projected."]
    return panel


def _with_one_constraint(
    problem: Problem, runs: Sequence[AnyRun], best: AnyRun, limits: Limits
) -> Panel:
    """The region is an interval, so the gap is the second coordinate."""

    def place(point: Point) -> Array:
        return np.array([point.u[0], point.gap])

    tracks = []
    for run in runs:
        path = np.array([place(point) for point in _points_to_draw(run)])
        events = [Mark(each.name, place(each.point)) for each in fired_events(run)]
        tracks.append(Track(run, path, events=tuple(events)))
    best_limit = np.array([best.limit.u[0], 0])
    shown = np.vstack([best_limit, *(track.path for track in tracks)])

    frame = limits.over(Frame(around(shown, margin=0.15)))
    line = Section(np.zeros(1), np.array([[1.0], [0.0]]), ("u", "gap"))
    panel = Panel("dual feasible region", line.labels, frame, tracks)
    panel.optimum = best_limit if best.outcome == "optimal" else None
    panel.inset = magnified(panel)

    edge = feasible_polygon(problem, line, tracks[0].path[0], frame.window, None)
    if edge is not None:
        low, high = edge[:, 0].min(), edge[:, 0].max()
        above = 2 * abs(frame.window[3]) + 1  # anywhere over the top of the window
        panel.feasible = np.array([(low, above), (low, 0), (high, 0), (high, above)])
    return panel


def centrality_panel(runs: Sequence[AnyRun], limits: Limits) -> Panel:
    """log(λmin(XZ)/μ) against log(gap). A run that converges goes left; a jam falls down."""
    tracks = []
    for run in runs:
        path = log10(np.c_[run.gap, form_of(run).centrality(run.history)])
        drawable = np.isfinite(path).all(axis=1)
        tracks.append(Track(run, path[drawable], events=event_marks(run, path)))
    a_decade_from_the_start = tracks[0].path[:1] - 1
    shown = np.vstack([*(track.path for track in tracks), a_decade_from_the_start])
    left, right, bottom, _ = around(shown, margin=0.06)
    bottom = min(bottom, -_LEAST_DECADES)
    window = limits.over(Frame((left, right, bottom, -_HEADROOM * bottom))).window
    central = Guide("central", "central path", [np.array([(window[0], 0), (window[1], 0)])])
    labels = "gap", r"centrality $\lambda_{\min}(XZ)/\mu$"
    return Panel("centrality", labels, Frame(window), tracks, guides=[central], powers=True)
