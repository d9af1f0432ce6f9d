"""`basin` and `fraction_sweep`: which starts are run, and how their chunks fit together."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor

import numpy as np

import flows
from analysis._geometry.planes import Plane, check_total
from analysis._sweeps.chunks import Arrays, Task, run_chunks
from analysis._sweeps.results import NOT_A_START, Basin, FractionSweep
from flows import Direction, Ends, InputError, Problem
from flows._internal import (
    DirectionLike,
    PathLike,
    Posed,
    Progress,
    Record,
    accepted,
    check_count,
    check_fraction,
    check_seed,
    kind_of,
    listed,
    listed_fractions,
    pose,
    resolve,
    stored_arrays,
)

_MOST_REASONS = 20
_MOST_CHUNKS = 200_000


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
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Basin:
    """Run the flow, or with `step_fraction` the map, from every start of a slice of the example.

    Args:
        plane: "theta-slack" (θ × log₁₀(xy − 1)), "x-y" or "theta-u".
        fixed: the third coordinate: u, or for "theta-u" log₁₀(xy − 1).
        window: (left, right, bottom, top).
        size: starts along each side, or (columns, rows).
        checkpoint: a folder in which finished chunks are kept, and from which a call with the
            same settings resumes.
        executor: runs the chunks, in place of this process.
    """
    posed, chosen, grid = pose(None), resolve(direction), Plane.of(plane, fixed, window, size)
    options = _options([chosen], posed, centering, separate_steps, gap_tol, max_iterations)
    run: Callable[..., Ends]
    if step_fraction is not None:
        step_fraction = check_fraction(step_fraction)
        run = functools.partial(flows.iterate_many, chosen, step_fraction=step_fraction, **options)
    elif separate_steps or max_iterations is not None:
        raise InputError(
            "separate steps and max_iterations belong to the map: give a step fraction"
        )
    else:
        run = functools.partial(flows.integrate_many, chosen, centering=centering, gap_tol=gap_tol)
    settings = {
        "direction": chosen.name,
        "step_fraction": step_fraction,
        "plane": grid.kind,
        "fixed": grid.fixed,
        "window": list(grid.window),
        "size": list(grid.shape[::-1]),
    } | options
    parts = _parts(math.prod(grid.shape), chosen, posed)
    if not any(accepted(grid.points(part)).any() for part in parts):
        raise InputError(
            f"the window {grid.window} holds no start inside the interior and the supported range"
        )
    tasks = [functools.partial(_slice_chunk, run, grid, part) for part in parts]
    chunks = run_chunks(
        tasks, settings | _identity([chosen], posed), checkpoint, executor, progress
    )
    arrays = _assemble(chunks, [part.start for part in parts], grid.shape)
    return Basin(settings, arrays | dict(zip(("horizontal", "vertical"), grid.axes(), strict=True)))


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
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> FractionSweep:
    """Run each direction's map, for each λ, from one seeded sample of starts.

    The sample is `flows.example.sample_starts` (20,000 by default), or with `problem`
    `flows.sample_starts` at `distance` (8 by default). The rest is as for `basin`.
    """
    chosen, fractions = (listed(directions, problem), listed_fractions(step_fractions))
    posed = pose(problem)
    count = check_count("samples", posed.samples if samples is None else samples, 1, 10**30)
    shape = (len(chosen), len(fractions), count)
    check_total(math.prod(shape))
    if not fractions:
        raise InputError("give at least one step fraction")
    seed = check_seed(seed)
    if distance != 0.5 and posed.sample_settings(distance)["distance"] is None:
        raise InputError("distance is from the central path of a problem: give problem too")
    options = _options(chosen, posed, centering, separate_steps, gap_tol, max_iterations)
    sample = functools.partial(posed.sample, seed=seed, distance=distance)
    sample(range(1))  # refuses a problem without an interior before any chunk is sent out
    settings = (
        {
            "directions": [each.name for each in chosen],
            "step_fractions": fractions,
            "samples": count,
            "seed": seed,
        }
        | posed.sample_settings(distance)
        | options
    )
    tasks: list[Task] = []
    firsts = []
    for cell, (i, j) in enumerate(np.ndindex(shape[:2])):
        run = functools.partial(
            flows.iterate_many, chosen[i], problem=problem, step_fraction=fractions[j], **options
        )
        for part in _parts(count, chosen[i], posed):
            tasks.append(functools.partial(_sample_chunk, run, sample, part))
            firsts.append(cell * count + part.start)
    chunks = run_chunks(tasks, settings | _identity(chosen, posed), checkpoint, executor, progress)
    return FractionSweep(settings, _assemble(chunks, firsts, shape))


def _options(
    directions: list[Direction],
    posed: Posed,
    centering: float,
    separate_steps: bool,
    gap_tol: float | None,
    max_iterations: int | None,
) -> Record:
    sigmas = [kind_of(each).centering(centering) for each in directions]
    return {
        "centering": sigmas[0] or 0.0,
        "separate_steps": bool(separate_steps),
        "gap_tol": posed.checked_gap_tol(gap_tol),
        "max_iterations": posed.checked_iterations(max_iterations),
    }


def _identity(directions: list[Direction], posed: Posed) -> Record:
    """What a name does not tell: whether the function or the data behind it has changed."""
    return {
        "the definition of the direction": [posed.batching(kind_of(each))[1] for each in directions],
        "the problem's data": posed.digest(),
    }


def _parts(count: int, direction: Direction, posed: Posed) -> list[range]:
    size = posed.batching(kind_of(direction)).chunk_size
    if count > size * _MOST_CHUNKS:
        raise InputError(
            f"the sweep has {count:,} starts; for runs that are not "
            f"compiled the limit is {size * _MOST_CHUNKS:,}"
        )
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def _sample_chunk(
    run: Callable[..., Ends], sample: Callable[[range], object], part: range
) -> Arrays:
    return stored_arrays(run(sample(part)), _MOST_REASONS)


def _slice_chunk(run: Callable[..., Ends], grid: Plane, part: range) -> Arrays:
    points = grid.points(part)
    inside = accepted(points)
    arrays = stored_arrays(run(points[inside]), _MOST_REASONS)
    for name in arrays.keys() - {"reasons"}:
        values = arrays[name]
        arrays[name] = np.full(
            (len(points), *values.shape[1:]),
            np.nan if values.dtype == float else NOT_A_START,
            values.dtype,
        )
        arrays[name][inside] = values
    return arrays


def _assemble(
    chunks: Iterable[tuple[int, Arrays]], firsts: list[int], shape: tuple[int, ...]
) -> Arrays:
    whole: Arrays = {}
    reasons: set[str] = set()
    for index, arrays in chunks:
        reasons.update(arrays.pop("reasons").tolist())
        for name, values in arrays.items():
            if name not in whole:
                whole[name] = np.empty((math.prod(shape), *values.shape[1:]), values.dtype)
            whole[name][firsts[index] : firsts[index] + len(values)] = values
    shaped = {name: values.reshape(*shape, *values.shape[1:]) for name, values in whole.items()}
    return shaped | {"reasons": np.array(sorted(reasons)[:_MOST_REASONS], dtype=str)}
