"""Quantities along a run, as decimal logarithms: a slack may be far below the range of floats."""

import numpy as np

from analysis._geometry.scene import Curve, Mark
from flows import MapRun
from flows._core.results import AnyRun, fired_events
from flows._numbers.arrays import Array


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
    """The run's events on a path that has a row for each of its points, or for the first ones."""
    marks = []
    rows = np.arange(len(run.t))
    for event in fired_events(run):
        row = getattr(event, "iteration", None)
        row = np.interp(abs(event.time), abs(run.t), rows) if row is None else row
        if row <= len(path) - 1:
            place = [np.interp(row, rows[: len(path)], column) for column in path.T]
            marks.append(Mark(event.name, np.array(place)))
    return tuple(marks)
