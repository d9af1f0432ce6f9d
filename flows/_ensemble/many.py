"""`integrate_many` and `iterate_many`."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from flows._core.errors import InputError, UndefinedAtStart, check_fraction
from flows._core.results import Run
from flows._directions.direction import Direction, DirectionLike, resolve
from flows._ensemble.ends import UNDECIDED, Ends
from flows._example.starts import check_starts
from flows._flow.integrate import EXAMPLE_RTOL, EXPLICIT_STEPS, check_rtol, integrate
from flows._map.iterate import EXHAUSTED, check_max_iterations, iterate
from flows._numbers.arrays import Array
from flows._problems.posed import Progress, check_gap_tol
from flows._sdp.problem import Problem

_STIFF_STEPS = 3000
_WORTH_A_STIFF_BATCH = 32
"""Fewer stiff starts than this in a chunk do not repay compiling the implicit solver."""


def integrate_many(
    direction: DirectionLike,
    starts: Any,
    *,
    problem: Problem | None = None,
    centering: float = 0.0,
    gap_tol: float | None = None,
    rtol: float | None = None,
    progress: Progress | None = None,
) -> Ends:
    """The end of `integrate` from each start, with the same verdicts.

    On the example, `starts` has shape (n, 3) and the runs are compiled, in float64, for all cores;
    `rtol` is then 1e-10 by default. With `problem`, `starts` is a list and they run one by one.
    """
    chosen = resolve(direction, general=problem is not None)
    sigma, tolerance = chosen._centering(centering), check_gap_tol(gap_tol, problem)
    batch_rtol = check_rtol(1e-10 if rtol is None else rtol)
    single = functools.partial(
        integrate, chosen, problem=problem, centering=centering, gap_tol=gap_tol
    )
    starts = list(starts) if problem is not None else check_starts(starts)
    if problem is not None or not _compiles(chosen, starts):
        return one_by_one(functools.partial(single, rtol=rtol), starts, False, problem, progress)

    from flows._ensemble import flow_lanes, lanes

    pool = functools.partial(flow_lanes.pool, chosen, chosen._fingerprint())
    settings = flow_lanes.Settings(sigma, tolerance, batch_rtol, float(EXPLICIT_STEPS))

    def compiled(chunk: Array) -> Array:
        rows = pool("Dopri8")(chunk, settings)
        stiff = np.flatnonzero(rows[0] == lanes.STIFF)
        if len(stiff) >= _WORTH_A_STIFF_BATCH:
            rows[:, stiff] = pool("Kvaerno5")(
                chunk[stiff], settings._replace(max_steps=float(_STIFF_STEPS))
            )
        return rows

    retry = functools.partial(single, rtol=min(batch_rtol, EXAMPLE_RTOL))
    return _in_chunks(compiled, retry, starts, False, progress)


def iterate_many(
    direction: DirectionLike,
    starts: Any,
    *,
    problem: Problem | None = None,
    step_fraction: float = 0.9,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    progress: Progress | None = None,
) -> Ends:
    """The end of `iterate` from each start, with the same verdicts. See `integrate_many`."""
    chosen = resolve(direction, general=problem is not None)
    sigma, tolerance = chosen._centering(centering), check_gap_tol(gap_tol, problem)
    fraction, limit = check_fraction(step_fraction), check_max_iterations(max_iterations, problem)
    single = functools.partial(
        iterate,
        chosen,
        problem=problem,
        step_fraction=fraction,
        centering=centering,
        separate_steps=separate_steps,
        gap_tol=gap_tol,
        max_iterations=limit,
    )
    starts = list(starts) if problem is not None else check_starts(starts)
    if problem is not None or not _compiles(chosen, starts):
        return one_by_one(single, starts, True, problem, progress)

    from flows._ensemble import map_lanes

    pool = map_lanes.pool(chosen, chosen._fingerprint(), bool(separate_steps))
    settings = map_lanes.Settings(fraction, sigma, tolerance, float(limit))
    ends = _in_chunks(lambda chunk: pool(chunk, settings), single, starts, True, progress)
    for index in np.flatnonzero(ends._codes == UNDECIDED).tolist():
        ends._reasons.setdefault(index, EXHAUSTED.format(limit))
    return ends


def _compiles(direction: Direction, starts: Any) -> bool:
    if not len(starts):
        return False
    if direction._formula is not None:
        return True
    from flows._flow.diffrax_backend import can_trace

    if can_trace(direction):
        return True
    warnings.warn(
        f"JAX cannot trace {direction.name}, so its starts run one by one, hundreds of times "
        "slower; a field written with jax.numpy and without `if` is compiled",
        stacklevel=3,
    )
    return False


def one_by_one(
    single: Callable[[Any], Run],
    starts: Sequence[Any] | Array,
    is_map: bool,
    problem: Problem | None,
    progress: Progress | None,
) -> Ends:
    ends = Ends._empty(len(starts), is_map, 3 if problem is None else 0)
    for index, start in enumerate(starts):
        _put_single(ends, index, single, start)
        if progress:
            progress((index + 1) / len(starts))
    return ends


def _put_single(ends: Ends, index: int, single: Callable[[Any], Run], start: Any) -> None:
    try:
        ends._put_run(index, single(start))
    except UndefinedAtStart as error:  # one such start must not cost the others
        ends._put_failure(index, str(error))
    except InputError as error:
        raise InputError(f"starts[{index}]: {error}") from None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_chunks(
    compiled: Callable[[Array], Array],
    retry: Callable[[Any], Run],
    starts: Array,
    is_map: bool,
    progress: Progress | None,
) -> Ends:
    from flows._ensemble.lanes import WIDTH

    ends = Ends._empty(len(starts), is_map, 3)

    def fill(first: int) -> Array:
        """Finish one chunk in place, and return the starts that it could not decide."""
        span = slice(first, first + WIDTH)
        status, x, y, u, ends.gap[span], ends._duration[span] = compiled(starts[span])
        ends._codes[span], ends.limit[span], ends.objective[span] = status, np.c_[x, y, u], x + y
        return first + np.flatnonzero(status < 0)

    firsts = range(0, len(starts), WIDTH)
    if len(firsts) > 1:
        compiled(starts[:1])  # so that the threads do not each compile
    workers = ThreadPoolExecutor(cores())
    try:
        for first, hard in zip(firsts, workers.map(fill, firsts), strict=True):
            for index in hard:
                _put_single(ends, index, retry, starts[index])
            if progress:
                progress(min((first + WIDTH) / len(starts), 1))
    finally:
        workers.shutdown(cancel_futures=True)
    return ends
