"""Quantities along a run, as decimal logarithms: a slack may be far below the range of floats."""

import numpy as np

from flows import MapRun
from flows._internal import AnyRun
from flows._support import Array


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
