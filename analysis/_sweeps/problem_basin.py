"""A basin on a plane of a problem: choosing its plane, and running its rounds."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

import flows
from analysis._geometry.problem_grid import ProblemGrid, shape_on_a_problem
from analysis._geometry.problem_plane import central_flow, checked_entries, choose_view
from analysis._sweeps.checkpoint import Checkpoint
from analysis._sweeps.chunks import Arrays, Series
from analysis._sweeps.edges import run_along_edges, strides_for
from analysis._sweeps.results import Basin
from analysis._sweeps.running import SweepPlan, run_sweep, workers_of_sweep
from flows import Ends, InputError, Problem
from flows._core.checks import check_choice, check_progress
from flows._core.records import Progress
from flows._core.results import AnyRun
from flows._core.runner import ExecutorLike
from flows._core.storage import PathLike, check_path
from flows._map.plan import map_run
from flows._numbers.arrays import Integers
from flows._problems.kind import StartLike
from flows._problems.method import Method
from flows._sdp.plane import SIDES

_USUAL_SIZE = 81
"""Starts a side. Every lattice then spans the whole window, down from one of 11 × 11."""


def grid_on(
    problem: Problem,
    method: Method,
    side: str | None,
    entries: Sequence[int] | None,
    start: StartLike | None,
    window: Sequence[float] | None,
    size: int | Sequence[int] | None,
) -> ProblemGrid:
    """Lay a grid on the plane that a portrait of the flow and the map from the start would show."""
    side = check_choice("side", side or "dual", SIDES)
    entries = None if entries is None else checked_entries(entries, problem, side)
    shape = shape_on_a_problem(_USUAL_SIZE if size is None else size)
    start = flows.central_start(problem) if start is None else start
    # The plane depends on the way in which the method steps, and not on where it stops.
    usual = Method(method.direction, method.rule, method.step_fraction, method.centering)
    runs: list[AnyRun] = [
        flows.integrate(method.direction, start, problem=problem, centering=method.centering),
        map_run(usual, problem, start),
    ]
    if runs[0].settings.get("infeasible_start"):
        raise InputError("the start of a basin must be feasible, since one of its sides is held")
    view = choose_view(problem, side, entries, runs, central_flow(problem))
    return ProblemGrid.of(view, runs, window, shape)


def basin_along_edges(
    plan: SweepPlan,
    run: Callable[..., Ends],
    on_plane: ProblemGrid,
    checkpoint: PathLike | None,
    executor: ExecutorLike,
    progress: Progress | None,
) -> Basin:
    """Run each round of a basin as a sweep of its own, with the same workers."""
    is_a_start = on_plane.is_a_start()
    if not is_a_start.any():
        raise InputError(f"the window {on_plane.grid.window} holds no start inside the interior")
    report = check_progress(progress) or (lambda fraction: None)
    store = None if checkpoint is None else Checkpoint(check_path(checkpoint))
    rounds = itertools.count()
    levels = len(strides_for(on_plane.grid.shape))

    def plan_for(cells: Integers) -> SweepPlan:
        series = Series(0, run, functools.partial(on_plane.starts, cells), len(cells))
        return plan._replace(series=[series], shape=(len(cells),))

    with workers_of_sweep(plan_for(np.flatnonzero(is_a_start)), executor) as workers:

        def run_level(level: int, cells: Integers) -> Arrays:
            folder = None if store is None else store.of_round(next(rounds))
            arrays = run_sweep(plan_for(cells), folder, workers, None)
            report(level / levels)
            return arrays

        arrays = run_along_edges(is_a_start, run_level)
    report(1)
    horizontal, vertical = on_plane.grid.axes()
    drawn = {"horizontal": horizontal, "vertical": vertical, "edge": on_plane.boundary()}
    if on_plane.optimum is not None:
        drawn["optimum"] = on_plane.optimum
    return Basin(plan.settings, arrays | drawn)
