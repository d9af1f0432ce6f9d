"""The starts of a basin: laying a grid on a plane, and running all of its cells or its edges."""

from __future__ import annotations

import functools
import hashlib
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import flows
from analysis._geometry.plane import Grid, Plane, check_window, checked_shape
from analysis._geometry.problem_plane import (
    central_flow,
    checked_entries,
    choose_view,
    points_to_draw,
    side_for,
    usual_window,
)
from analysis._geometry.views import slice_and_grid
from analysis._sweeps.chunks import Arrays, Series
from analysis._sweeps.edges import Cells, run_along_edges, strides_for
from analysis._sweeps.results import Basin
from analysis._sweeps.running import SweepPlan, run_sweep, workers_of_sweep
from flows import Ends, InputError, Problem
from flows._core.checks import check_progress
from flows._core.records import Record
from flows._core.results import AnyRun
from flows._ensemble import by_tableau
from flows._ensemble.many import batching_of_maps
from flows._map.iterate import map_run
from flows._numbers.arrays import Integers, Mask, Points
from flows._problems.kind import StartLike
from flows._problems.method import Method

_USUAL_ON_A_SLICE, _USUAL_ON_A_PROBLEM = 400, 81
"""The default starts a side. With 81, every lattice spans the window, down from one of 11 × 11."""
_LARGEST_ON_A_PROBLEM = 2049
"""With more starts a side the edges alone take hours, where each start is a run of its own."""
_MOST_SINGLE_RUNS, _MOST_SINGLE_WORK = 200, 350**3
"""Of the starts that the tableau leaves in doubt, at most so many are run singly.
The work of each goes with the cube of its steps, since its digits grow with them."""
_BLOCK = 1 << 16
"""The search for a cell that holds a start looks at so many cells together."""


class BasinGrid(NamedTuple):
    """A grid on a plane, with what a basin records of the two."""

    plane: Plane
    grid: Grid
    settings: Record
    drawn: Arrays
    """The arrays that a picture of the basin needs, and could not get from the settings."""

    def starts(self, cells: range | Integers, part: range) -> Sequence[StartLike] | Points:
        """Return the points at a part of these cells."""
        return self.plane.starts(self.grid.places(cells[part.start : part.stop]))

    def sweep(
        self, plan: SweepPlan, run: Callable[..., Ends], cells: range | Integers
    ) -> SweepPlan:
        """Return the plan of the runs from these cells."""
        series = Series(0, run, functools.partial(self.starts, cells), len(cells))
        return plan._replace(series=[series], shape=(len(cells),))

    def is_a_start(self) -> Mask:
        return self.plane.is_start(self.grid.places()).reshape(self.grid.shape)

    def has_a_start(self) -> bool:
        cells = self.grid.cells
        blocks = (cells[first : first + _BLOCK] for first in cells[::_BLOCK])
        return any(self.plane.is_start(self.grid.places(block)).any() for block in blocks)

    def basin(self, settings: Record, ends: Arrays) -> Basin:
        horizontal, vertical = self.grid.axes()
        return Basin(settings, ends | {"horizontal": horizontal, "vertical": vertical} | self.drawn)


def grid_on_slice(
    name: str, fixed: float | None, window: Sequence[float] | None, size: int | Sequence[int] | None
) -> BasinGrid:
    """Lay a grid on the named slice of the example."""
    cut, grid = slice_and_grid(name, fixed, window, _USUAL_ON_A_SLICE if size is None else size)
    settings = {"plane": name, "fixed": cut.fixed} | _settings_of(grid)
    return BasinGrid(cut, grid, settings, {})


def _settings_of(grid: Grid) -> Record:
    return {"window": list(grid.window), "size": list(grid.shape[::-1])}


def grid_on_problem(
    problem: Problem,
    method: Method,
    side: str | None,
    entries: Sequence[int] | None,
    start: StartLike | None,
    window: Sequence[float] | None,
    size: int | Sequence[int] | None,
) -> BasinGrid:
    """Lay a grid on the plane that a portrait of the flow and the map from the start would show."""
    side = side_for([method.direction], side)
    entries = None if entries is None else checked_entries(entries, problem, side)
    shape = checked_shape(_USUAL_ON_A_PROBLEM if size is None else size)
    if max(shape) > _LARGEST_ON_A_PROBLEM:
        raise InputError(f"on a problem a size may be at most {_LARGEST_ON_A_PROBLEM:,}")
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
    plane = view.plane_to("place starts")

    optimum = view.place([view.best.limit])
    if window is None:
        # Runs may keep to a sliver, and a basin is about the starts to either side of them.
        shown = np.vstack([optimum, *(view.place(points_to_draw(run)) for run in runs)])
        grid = Grid(usual_window(plane.plane, shown, is_square=True), shape)
    else:
        grid = Grid(check_window(window), shape)

    held = np.append(view.side.held.X, view.side.held.u)
    settings = {
        "problem": problem.name,
        "plane": side,
        "labels": list(plane.labels),
        "section": view.section.description,
        "held": hashlib.sha256(held.tobytes()).hexdigest()[:12],
    }
    drawn = {"edge": plane.boundary(grid.window)}
    if view.best.outcome == "optimal":
        drawn["optimum"] = optimum[0]
    return BasinGrid(plane, grid, settings | _settings_of(grid), drawn)


def run_edges(plan: SweepPlan, run: Callable[..., Ends], on_plane: BasinGrid) -> Arrays:
    """Run a basin along its edges. Each round is a sweep of its own, with the same workers."""
    is_a_start = on_plane.is_a_start()
    report = check_progress(plan.progress) or (lambda fraction: None)
    rounds = itertools.count()
    levels = len(strides_for(on_plane.grid.shape))
    with workers_of_sweep(on_plane.sweep(plan, run, np.flatnonzero(is_a_start))) as workers:

        def run_level(level: int, cells: Integers) -> Arrays:
            own = plan.of_round(next(rounds))._replace(executor=workers, progress=None)
            arrays = run_sweep(on_plane.sweep(own, run, cells))
            report(level / levels)
            return arrays

        arrays = run_along_edges(is_a_start, run_level)
    report(1)
    return arrays


def run_to_depth(plan: SweepPlan, method: Method, problem: Problem, on_plane: BasinGrid) -> Arrays:
    """Run every cell of a map's basin on a small problem, and follow each run past the tolerance.

    The first round is by the tableau, and the second by single runs for what that leaves in doubt.
    """
    basin = Cells(on_plane.is_a_start())

    def run_round(number: int, cells: Integers, takes_tableau: bool) -> None:
        follow = by_tableau.followed_ends if takes_tableau else by_tableau.followed_singly
        batching = batching_of_maps(method, plan.domain, takes_tableau)
        own = plan.of_round(number)._replace(batching=[batching], takes_tableau=True)
        found = run_sweep(on_plane.sweep(own, functools.partial(follow, method, problem), cells))
        basin.put(cells, found)
        basin.was_run.flat[cells] = np.isfinite(found["depth"])

    if by_tableau.serves(method, problem, basin.is_a_start.sum()):
        run_round(0, np.flatnonzero(basin.is_a_start), takes_tableau=True)
    left = np.random.default_rng(0).permutation(np.flatnonzero(basin.is_a_start & ~basin.was_run))
    if basin.was_run.any():
        steps = basin.arrays["iterations"].flat[left].astype(float)  # until the doubt arose
        order = np.argsort(steps, kind="stable")
        left = left[order][np.cumsum(steps[order] ** 3) <= _MOST_SINGLE_WORK]
    if len(left):
        run_round(1, np.sort(left[:_MOST_SINGLE_RUNS]), takes_tableau=False)
    if "objective_error" in basin.arrays:  # such a run is not followed past its tolerance
        del basin.arrays["jam_gap"], basin.arrays["depth"]
    return basin.filled_in()
