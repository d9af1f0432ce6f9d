"""`basin` and `fraction_sweep`: which starts are run."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Literal

import flows
from analysis._geometry.planes import Plane, check_total, fixed_coordinate
from analysis._sweeps.chunks import Series
from analysis._sweeps.results import Basin, FractionSweep
from analysis._sweeps.running import SweepPlan, run_sweep
from analysis._words import own_names
from flows import Direction, Ends, InputError, Problem
from flows._internal import (
    DirectionLike,
    ProblemKind,
    accepted,
    kind_of,
    listed,
    listed_fractions,
    problem_kind,
    resolve,
)
from flows._support import (
    PathLike,
    Progress,
    Record,
    also_accepts,
    check_count,
    check_fraction,
    check_range,
    check_seed,
)

_BLOCK = 1 << 16
"""Points of a slice that are made at a time, to look for one that is a start."""


def basin(
    direction: DirectionLike,
    *,
    step_fraction: float | None = None,
    plane: str = "theta-slack",
    fixed: float | None = None,
    window: Sequence[float] | None = None,
    size: int | tuple[int, int] = 400,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | Literal["auto"] | None = None,
    progress: Progress | None = None,
    u: float | None = None,
    log_slack: float | None = None,
    t_end: float | None = None,
) -> Basin:
    """Run the flow, or with `step_fraction` the map, from every start of a slice of the example.

    Args:
        plane: "theta-slack" (θ × log₁₀(xy − 1)), "x-y" or "theta-u".
        fixed: the third coordinate: u, or for "theta-u" log₁₀(xy − 1). It may also be given by its
            own name, `u` or `log_slack`.
        window: (left, right, bottom, top).
        size: starts along each side, or (columns, rows).
        t_end: the time at which flows stop; those that have no verdict by then are undecided.
        checkpoint: a folder in which finished chunks are kept, and from which a call with the
            same settings resumes, once it has recomputed some of their runs and found them equal.
        executor: runs the chunks, in place of this process. With "auto", built-in directions on a
            general problem run in a process for each core, and all else runs here.
    """
    domain = problem_kind(None)
    chosen = resolve(direction)
    grid = Plane.of(plane, fixed_coordinate(plane, fixed, u=u, log_slack=log_slack), window, size)
    options = _options([chosen], domain, centering, separate_steps, gap_tol, max_iterations)
    run: Callable[..., Ends]
    of_flows: Record = {} if t_end is None else {"t_end": check_range("t_end", t_end, 0)}
    if step_fraction is not None and of_flows:
        raise InputError("t_end belongs to the flow: give no step fraction")
    if step_fraction is not None:
        step_fraction = check_fraction(step_fraction)
        run = functools.partial(flows.iterate_many, chosen, step_fraction=step_fraction, **options)
    elif separate_steps or max_iterations is not None:
        raise InputError(
            "separate steps and max_iterations belong to the map: give a step fraction"
        )
    else:
        run = functools.partial(
            flows.integrate_many, chosen, centering=centering, gap_tol=gap_tol, **of_flows
        )
    rows, columns = grid.shape
    settings = {
        "direction": chosen.name,
        "step_fraction": step_fraction,
        "plane": grid.kind,
        "fixed": grid.fixed,
        "window": list(grid.window),
        "size": [columns, rows],
        **options,
        **of_flows,
        **own_names([chosen]),
    }
    count = math.prod(grid.shape)
    blocks = (range(first, min(first + _BLOCK, count)) for first in range(0, count, _BLOCK))
    if not any(accepted(grid.points(block)).any() for block in blocks):
        raise InputError(
            f"the window {grid.window} holds no start inside the interior and the supported range"
        )
    plan = SweepPlan(domain, [chosen], [Series(0, run, grid.points, count)], settings, grid.shape)
    arrays = run_sweep(plan, checkpoint, executor, progress)
    horizontal, vertical = grid.axes()
    return Basin(settings, arrays | {"horizontal": horizontal, "vertical": vertical})


@also_accepts(step_fraction="step_fractions")
def fraction_sweep(
    directions: DirectionLike | Sequence[DirectionLike] = ("hkm", "aho", "nt"),
    step_fractions: float | Sequence[float] = (0.5, 0.9, 0.99),
    *,
    samples: int | None = None,
    seed: int = 0,
    problem: Problem | None = None,
    distance: float = 0.5,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | Literal["auto"] | None = None,
    progress: Progress | None = None,
) -> FractionSweep:
    """Run each direction's map, for each λ, from one seeded sample of starts.

    The sample is `flows.example.sample_starts` (20,000 by default), or with `problem`
    `flows.sample_starts` at `distance` (8 by default). The rest is as for `basin`.
    """
    chosen = listed(directions, problem)
    fractions = listed_fractions(step_fractions)
    domain = problem_kind(problem)
    count = check_count("samples", domain.samples if samples is None else samples, 1, 10**30)
    shape = (len(chosen), len(fractions), count)
    check_total(math.prod(shape))
    if not fractions:
        raise InputError("give at least one step fraction")
    seed = check_seed(seed)
    if distance != 0.5 and domain.sample_settings(distance)["distance"] is None:
        raise InputError("distance is from the central path of a problem: give problem too")
    options = _options(chosen, domain, centering, separate_steps, gap_tol, max_iterations)
    sample = functools.partial(domain.sample, seed=seed, distance=distance)
    sample(range(1))  # refuses a problem without an interior before any chunk is sent out
    settings = {
        "directions": [each.name for each in chosen],
        "step_fractions": fractions,
        "samples": count,
        "seed": seed,
        **domain.sample_settings(distance),
        **options,
        **own_names(chosen),
    }
    series = []
    for position, direction in enumerate(chosen):
        for fraction in fractions:
            run = functools.partial(
                flows.iterate_many, direction, problem=problem, step_fraction=fraction, **options
            )
            series.append(Series(position, run, sample, count))
    plan = SweepPlan(domain, chosen, series, settings, shape)
    return FractionSweep(settings, run_sweep(plan, checkpoint, executor, progress))


def _options(
    directions: list[Direction],
    domain: ProblemKind,
    centering: float,
    separate_steps: bool,
    gap_tol: float | None,
    max_iterations: int | None,
) -> Record:
    sigmas = [kind_of(each).centering(centering) for each in directions]
    return {
        "centering": sigmas[0] or 0.0,
        "separate_steps": bool(separate_steps),
        "gap_tol": domain.checked_gap_tol(gap_tol),
        "max_iterations": domain.checked_iterations(max_iterations),
    }
