"""Panels for a general problem: its dual feasible region, and centrality against the gap."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

import flows
from analysis._geometry.histories import log10
from analysis._geometry.scene import Curve, Frame, Guide, Panel, Track, Window, around, magnified
from flows import FlowRun, InputError, Point, Problem
from flows._internal import AnyRun, Array, Data, data_of, form_of, is_dense


class Backdrop(NamedTuple):
    """What all the panels of one problem share."""

    problem: Problem
    central: FlowRun | None
    """The flow along the central path, if there is one."""

    @classmethod
    def of(cls, problem: Problem) -> "Backdrop":
        try:
            flows.central_start(problem)
        except InputError:
            return cls(problem, None)
        return cls(problem, flows.integrate("nt", problem=problem, gap_tol=1e-9))


def dense_points(run: AnyRun) -> list[Point]:
    """Enough of a flow's points for a smooth curve."""
    if (
        not isinstance(run, FlowRun)
        or not is_dense(run)
        or len(run.gap) < 2
        or run.limit.X.size > 900
    ):
        return list(run.points)
    times = np.interp(np.arange(0, len(run.t) - 1, 1 / 6), np.arange(len(run.t)), run.t)
    return [*run(times), run.limit]


def _us(points: Iterable[Point]) -> Array:
    return np.array([point.u for point in points])


class _Plane(NamedTuple):
    origin: Array
    axes: Array
    labels: tuple[str, str]
    note: str

    def of(self, u: Array) -> Curve:
        return (u - self.origin) @ self.axes.T


def _plane(
    paths: list[Array], jams: list[Array], optimum: Array, chosen: Sequence[int] | None
) -> _Plane:
    m, start = len(optimum), paths[0][0]
    if m == 2 or chosen:
        i, j = (k - 1 for k in chosen or (1, 2))
        origin = start * ~np.isin(np.arange(m), (i, j))
        note = (
            ""
            if m == 2
            else "The region is its section through the start; runs are projected onto that plane."
        )
        return _Plane(origin, np.eye(m)[[i, j]], (f"$u_{{{i + 1}}}$", f"$u_{{{j + 1}}}$"), note)
    along = optimum - start if (optimum != start).any() else np.eye(m)[0]
    along = along / np.linalg.norm(along)
    offsets = np.vstack(paths) - optimum
    off = (jams[0] - optimum)[None] if jams else offsets
    off = off - np.outer(off @ along, along)
    across = np.linalg.svd(np.vstack([off, 1e-300 * np.roll(along, 1)]))[2][0]
    across = across - (across @ along) * along if abs(across @ along) < 0.9 else np.roll(along, 1)
    across *= (1 if (off @ across).sum() >= 0 else -1) / np.linalg.norm(across)
    note = (
        f"The region is its section by the plane through the start, the optimum and "
        f"{'the jam' if jams else 'the widest swing of the runs'}; runs are projected onto it."
    )
    return _Plane(
        optimum,
        np.array([along, across]),
        ("u, from the start to the optimum", "u, at right angles"),
        note,
    )


def _region(problem: Data, plane: _Plane, inside: Curve, windows: Sequence[Window]) -> Curve | None:
    """Where rays from an interior point leave the cone, with more of them through each window."""
    stacks = problem.layout.stacks
    Z = problem.C - problem.A.T @ (plane.origin + inside @ plane.axes)
    try:
        halves = [np.linalg.inv(np.linalg.cholesky(stack)) for stack in stacks(Z)]
    except np.linalg.LinAlgError:
        return None
    slopes = [
        [
            half @ each @ half.mT
            for half, each in zip(halves, stacks(problem.A.T @ axis), strict=True)
        ]
        for axis in plane.axes
    ]
    size = np.ptp(np.reshape(windows[0], (2, 2)), axis=1)
    count = 360 if problem.layout.length < 3000 else 60
    circle = np.exp(2j * np.pi * np.arange(count) / count).view(float).reshape(-1, 2)
    targets = [Frame(window).data(0.5 + 0.75 * circle) for window in windows[1:]]
    rays = np.vstack([circle * size, *(each - inside for each in targets)])

    def exits(rays: Curve) -> Curve:
        rates = [
            max(
                np.linalg.eigvalsh(a * first + b * second).max()
                for first, second in zip(*slopes, strict=True)
            )
            for a, b in rays
        ]
        return rays / np.maximum(rates, 0.02 * np.linalg.norm(rays / size, axis=1))[:, None]

    def ordered(edge: Curve) -> Curve:
        return edge[np.argsort(np.arctan2(*(edge / size).T))]

    edge = ordered(exits(rays))
    for _ in range(6):  # a chord across a corner would cut it off
        middles = (edge + np.roll(edge, 1, axis=0)) / 2
        bend = np.linalg.norm((np.roll(edge, 1, axis=0) - edge) / size, axis=1) > 0.004
        edge = ordered(np.vstack([edge, exits(middles[bend][:count])])) if bend.any() else edge
    return inside + edge


def dual_panel(
    backdrop: Backdrop, runs: Sequence[AnyRun], window: Window | None, chosen: Sequence[int] | None
) -> Panel:
    problem, central = data_of(backdrop.problem), backdrop.central
    paths, guide = [_us(dense_points(run)) for run in runs], central and _us(dense_points(central))
    best = min(
        [*runs, *filter(None, [central])], key=lambda run: (run.outcome != "optimal", run.gap[-1])
    )
    if problem.m == 1:
        return _with_one_constraint(problem, runs, best, window)
    jams = [run.limit.u for run in runs if run.outcome == "jammed"]
    plane = _plane(paths, jams, best.limit.u, chosen)
    tracks = [Track(run, plane.of(path)) for run, path in zip(runs, paths, strict=True)]
    optimum = plane.of(best.limit.u) if best.outcome == "optimal" else None
    shown = np.vstack([plane.of(best.limit.u), *(track.path for track in tracks)])
    panel = Panel(
        "dual feasible region",
        plane.labels,
        Frame(window or around(shown, 0.25)),
        tracks,
        optimum=optimum,
    )
    panel.inset, panel.notes = magnified(panel), [plane.note] * bool(plane.note)
    for inside in (tracks[0].path[0], *([] if guide is None else [plane.of(np.asarray(guide)[0])])):
        if panel.feasible is None:
            panel.feasible = _region(
                problem, plane, inside, [panel.frame.window, *filter(None, [panel.inset])]
            )
    if panel.feasible is None:
        panel.title, panel.notes = (
            "the dual vector u",
            ["No interior is in this plane, onto which the runs are projected."],
        )
    if guide is not None:
        panel.guides = [Guide("central", "central path", [plane.of(np.asarray(guide))])]
    return panel


def _with_one_constraint(
    problem: Data, runs: Sequence[AnyRun], best: AnyRun, window: Window | None
) -> Panel:
    """The region is an interval, so the gap is the second coordinate."""
    tracks = [
        Track(run, np.array([(point.u[0], point.gap) for point in dense_points(run)]))
        for run in runs
    ]
    optimum = np.array([best.limit.u[0], 0]) if best.outcome == "optimal" else None
    frame = Frame(
        window or around(np.vstack([(best.limit.u[0], 0), *(track.path for track in tracks)]), 0.15)
    )
    line = _Plane(np.zeros(1), np.array([[1.0], [0.0]]), ("u", "gap"), "")
    edge = _region(problem, line, tracks[0].path[0], [frame.window])
    panel = Panel("dual feasible region", line.labels, frame, tracks, optimum=optimum)
    if edge is not None:
        top = 2 * abs(frame.window[3]) + 1
        panel.feasible = np.c_[np.repeat([edge[:, 0].min(), edge[:, 0].max()], 2), (top, 0, 0, top)]
    panel.inset = magnified(panel)
    return panel


def centrality_panel(runs: Sequence[AnyRun], window: Window | None = None) -> Panel:
    """A run that converges goes left. One that jams falls straight down."""
    tracks = []
    for run in runs:
        path = log10(np.c_[run.gap, form_of(run).centrality(run.history)])
        tracks.append(Track(run, path[np.isfinite(path).all(axis=1)]))
    left, right, bottom, _ = around(
        np.vstack([track.path for track in tracks] + [tracks[0].path[:1] - 1]), 0.06
    )
    frame = Frame(window or (left, right, min(bottom, -1.1), -0.07 * min(bottom, -1.1)))
    central = Guide(
        "central", "central path", [np.array([(frame.window[0], 0), (frame.window[1], 0)])]
    )
    labels = "gap", r"centrality $\lambda_{\min}(XZ)/\mu$"
    return Panel("centrality", labels, frame, tracks, guides=[central], powers=True)
