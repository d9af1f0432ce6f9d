"""`integrate_many` and `iterate_many`."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from flows._core.errors import InputError, UndefinedAtStart, check_fraction, check_progress
from flows._core.event import Events, Watched
from flows._core.records import Progress
from flows._core.results import AnyRun
from flows._directions.direction import DirectionLike, kind_of
from flows._directions.kind import Kind
from flows._ensemble import flow_lanes, lanes, map_lanes, routes
from flows._ensemble.ends import UNDECIDED, Ends, Tally
from flows._flow.integrate import EXPLICIT_STEPS, check_rtol, integrate
from flows._map.iterate import iterate
from flows._map.loop import EXHAUSTED
from flows._numbers.arrays import EPS, Array, Integers, Points
from flows._problems.choice import pose
from flows._problems.posed import Posed, StartLike
from flows._sdp.problem import Problem


def integrate_many(
    direction: DirectionLike,
    starts: Iterable[StartLike],
    *,
    problem: Problem | None = None,
    centering: float = 0.0,
    gap_tol: float | None = None,
    rtol: float | None = None,
    events: Events = (),
    progress: Progress | None = None,
) -> Ends:
    """The end of `integrate` from each start, with the same verdicts.

    On the example, `starts` has shape (n, 3) and the runs advance together, compiled if they are
    many; `rtol` is then 1e-10 by default. With `problem`, `starts` is a list and they run one by
    one. So they do with `events`, and `Ends.events` then holds the events of each run.
    """
    posed, progress = pose(problem), check_progress(progress)
    chosen = posed.direction(direction)
    kind = kind_of(chosen)
    sigma, tolerance = kind.centering(centering), posed.checked_gap_tol(gap_tol)
    watched = Watched(events, posed.form, tolerance).all
    batch_rtol = check_rtol(1e-10 if rtol is None else rtol)
    single = functools.partial(
        integrate, chosen, problem=problem, centering=centering, gap_tol=gap_tol, events=watched
    )
    checked = posed.starts(starts)
    frozen = (
        _frozen(kind, sigma)
        if posed.compiles and len(checked) >= routes.FEWEST and not watched
        else None
    )
    if frozen is None:
        return one_by_one(functools.partial(single, rtol=rtol), checked, "time", posed, progress)

    settings = flow_lanes.Settings(sigma, tolerance, batch_rtol, float(EXPLICIT_STEPS))
    route = routes.flow_route(frozen, len(checked), settings)
    retry = functools.partial(single, rtol=min(batch_rtol, posed.rtol))
    return _in_chunks(route, retry, np.asarray(checked), "time", progress).ends()


def iterate_many(
    direction: DirectionLike,
    starts: Iterable[StartLike],
    *,
    problem: Problem | None = None,
    like: str | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    events: Events = (),
    progress: Progress | None = None,
) -> Ends:
    """The end of `iterate` from each start, with the same verdicts. See `integrate_many`."""
    posed, progress = pose(problem), check_progress(progress)
    chosen = posed.direction(direction)
    kind = kind_of(chosen)
    sigma, tolerance = kind.centering(centering), posed.checked_gap_tol(gap_tol)
    watched = Watched(events, posed.form, tolerance).all
    fraction, limit = (
        check_fraction(0.9 if step_fraction is None else step_fraction),
        posed.checked_iterations(max_iterations),
    )
    single = functools.partial(
        iterate,
        chosen,
        problem=problem,
        like=like,
        step_fraction=step_fraction,
        centering=centering,
        separate_steps=separate_steps,
        gap_tol=gap_tol,
        max_iterations=limit,
        events=watched,
    )
    checked = posed.starts(starts)
    frozen = (
        _frozen(kind, sigma)
        if posed.compiles and len(checked) >= routes.FEWEST and not (watched or like)
        else None
    )
    if frozen is None:
        return one_by_one(single, checked, "iterations", posed, progress)

    settings = map_lanes.Settings(fraction, sigma, tolerance, float(limit))
    route = routes.map_route(frozen, len(checked), bool(separate_steps), settings)
    ends = _in_chunks(route, single, np.asarray(checked), "iterations", progress)
    for index in np.flatnonzero(ends.codes == UNDECIDED).tolist():
        ends.reasons.setdefault(index, EXHAUSTED.format(limit))
    return ends.ends()


def _frozen(direction: Kind, centering: float | None) -> Kind | None:
    if frozen := direction.frozen(centering):
        return frozen if frozen.rounding_on_example() == EPS else None
    warnings.warn(
        f"JAX cannot trace {direction.name}, so its starts run one by one, hundreds of times "
        "slower; a field written with jax.numpy and without `if` is compiled",
        stacklevel=3,
    )
    return None


def one_by_one(
    single: Callable[[StartLike], AnyRun],
    starts: Sequence[StartLike] | Points,
    length: str,
    posed: Posed,
    progress: Progress | None,
) -> Ends:
    ends = Tally(len(starts), length, len(posed.limit_columns))
    for index, start in enumerate(starts):
        _put_single(ends, index, single, start)
        if progress:
            progress((index + 1) / len(starts))
    return ends.ends()


def _put_single(
    ends: Tally, index: int, single: Callable[[StartLike], AnyRun], start: StartLike
) -> None:
    try:
        ends.put_run(index, single(start))
    except UndefinedAtStart as error:  # one such start must not cost the others
        ends.put_failure(index, str(error))
    except InputError as error:
        raise InputError(f"starts[{index}]: {error}") from None
    except Exception as error:
        error.add_note(f"in the run from starts[{index}]")
        raise


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_chunks(
    route: routes.Route,
    retry: Callable[[StartLike], AnyRun],
    starts: Array,
    length: str,
    progress: Progress | None,
) -> Tally:
    ends = Tally(len(starts), length, 3)

    def fill(first: int) -> Integers:
        """Finish one chunk in place, and return the starts that it could not decide."""
        span = slice(first, first + lanes.WIDTH)
        status, x, y, u, ends.gap[span], ends.duration[span] = route(starts[span])
        ends.codes[span], ends.limit[span], ends.objective[span] = status, np.c_[x, y, u], x + y
        return first + np.flatnonzero(status < 0)

    firsts = range(0, len(starts), lanes.WIDTH)
    if len(firsts) > 1:
        route(starts[:1])  # so that the threads do not each compile
    workers = ThreadPoolExecutor(cores())
    try:
        for first, hard in zip(firsts, workers.map(fill, firsts), strict=True):
            for index in hard:
                _put_single(ends, index, retry, starts[index])
            if progress:
                progress(min((first + lanes.WIDTH) / len(starts), 1))
    finally:
        workers.shutdown(cancel_futures=True)
    return ends
