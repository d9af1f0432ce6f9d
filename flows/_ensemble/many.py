"""`integrate_many` and `iterate_many`: runs that advance together, or else one by one."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from flows._core.checks import check_progress
from flows._core.endings import Ending
from flows._core.errors import UnusableTrace, warn
from flows._core.event import Events, Watched
from flows._core.records import Moves, Progress, Record
from flows._core.runner import run_in_threads
from flows._directions.direction import DirectionLike, kind_of
from flows._directions.kind import Batched, Kind
from flows._ensemble import batch, batched_flow, batched_map, by_tableau, routes
from flows._ensemble.ends import UNDECIDED, Ends, EndsBuilder
from flows._ensemble.leftovers import SharedFates, SingleRun, follow_up_jams, put_single
from flows._example.slack_point import from_point
from flows._example.starts import accepted
from flows._flow.integrate import check_rtol, check_t_end, integrate
from flows._flow.solvers import EXPLICIT_STEPS
from flows._map.iterate import map_run
from flows._numbers.arrays import EPS, Integers, Points
from flows._numbers.floats import NUMPY
from flows._problems.kind import Batching, ProblemKind, StartLike
from flows._problems.method import Method, problem_kind
from flows._rules.built_in import LongStep
from flows._rules.choice import RuleLike, either
from flows._sdp.problem import Problem

_CHUNK_OF_A_RULE = 16
"""A sweep's chunk has so many starts of the example, if they cannot advance together."""
_SHARE_OF_RUNS = 1 / 100
_FEWEST_RUNS, _MOST_RUNS = 12, 128
"""A plain call costs about as much as a whole run in a lane, so this is a few per cent."""
_LEFT_TO_GO = (0.5, 1e-3, 1e-8)
"""A trace is checked with these shares left of the straight way from a start to its end. That way
is inside the convex region, while the end is on the boundary, where rounding decides."""


def _chosen(points: Points) -> Integers:
    """Choose rows that are evenly spread, and those with the least and the greatest x, y and u."""
    count = int(np.clip(_SHARE_OF_RUNS * len(points), _FEWEST_RUNS, _MOST_RUNS))
    spread = np.linspace(0, len(points) - 1, count).astype(int)
    extremes = [find(column) for column in points.T for find in (np.argmin, np.argmax)]
    return np.union1d(spread, extremes)


def at_starts(starts: Points) -> Points:
    return starts[_chosen(starts)]


def towards_ends(starts: Points, ends: Points) -> Points:
    rows = _chosen(ends)
    way_back = starts[rows] - ends[rows]
    points = np.vstack([ends[rows] + left * way_back for left in _LEFT_TO_GO])
    return points[accepted(points)]


_BATCH_RTOL = 1e-10
"""A batch's rtol is ten times a single run's. Lanes leave their close calls to single runs."""


def integrate_many(
    direction: DirectionLike,
    starts: Iterable[StartLike],
    *,
    problem: Problem | None = None,
    centering: float = 0.0,
    gap_tol: float | None = None,
    rtol: float | None = None,
    events: Events = (),
    boundary_tol: float | None = None,
    t_end: float | None = None,
    clock: str | None = None,
    backend: str | None = None,
    solver: str | None = None,
    max_steps: int | None = None,
    progress: Progress | None = None,
    max_step: float | None = None,
) -> Ends:
    """Follow the flow from each of many starts, with the verdicts that `integrate` gives.

    On the example, `starts` has shape (n, 3) and the runs advance together, compiled if they are
    many; `rtol` is then 1e-10 by default. With `problem`, `starts` is a list and they run one by
    one. So they do with any argument from `events` on, but `t_end` and `progress`; all are those
    of `integrate`. `Ends.events` then holds the events of each run.

    Returns:
        `Ends`, which hold an array each of the outcomes, gaps, limits and times.

    Examples:
        >>> import flows
        >>> flows.integrate_many("aho", flows.example.sample_starts(100))
        <Ends: 67 optimal, 33 jammed, 0 undecided>
    """
    domain = problem_kind(problem)
    check_progress(progress)
    chosen = domain.direction(direction)
    sigma, moves = kind_of(chosen).centering(centering), kind_of(chosen).moves
    tolerance = domain.checked_gap_tol(gap_tol)
    batch_rtol = check_rtol(_BATCH_RTOL if rtol is None else rtol)
    t_end = check_t_end(t_end)
    of_single_runs = _given(
        events=Watched(events, domain.form, tolerance).all or None,
        boundary_tol=boundary_tol,
        clock=clock,
        backend=backend,
        solver=solver,
        max_steps=max_steps,
        max_step=max_step,
    )
    single = functools.partial(
        integrate,
        chosen,
        problem=problem,
        centering=centering,
        gap_tol=gap_tol,
        t_end=t_end,
        **of_single_runs,
    )
    checked = domain.starts(starts)

    def together(batched: Batched) -> EndsBuilder:
        settings = batched_flow.FlowParameters(
            sigma, tolerance, batch_rtol, float(EXPLICIT_STEPS), t_end
        )
        retry = functools.partial(single, rtol=rtol and min(batch_rtol, domain.rtol))
        route = routes.flow_route(batched, len(checked), settings, retry)
        may_stay = not kind_of(chosen).only_descends
        share_fates = SharedFates(retry, batch_rtol, t_end, may_stay)
        return _in_chunks(route, retry, np.asarray(checked), "time", moves, progress, share_fates)

    is_batched = domain.compiles and not of_single_runs and (t_end is None or t_end > 0)
    if is_batched and (builder := _confirmed(together, kind_of(chosen), np.asarray(checked))):
        return builder.ends(checked)
    return _one_by_one(
        functools.partial(single, rtol=rtol), checked, "time", moves, domain, progress
    )


def iterate_many(
    direction: DirectionLike,
    starts: Iterable[StartLike],
    *,
    problem: Problem | None = None,
    rule: RuleLike | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
    gap_tol: float | None = None,
    max_iterations: int | None = None,
    digits: int | None = None,
    events: Events = (),
    progress: Progress | None = None,
    like: RuleLike | None = None,
) -> Ends:
    """Run a map from each of many starts, with the verdicts that `iterate` gives.

    The arguments are those of `iterate`, and `starts` is as for `integrate_many`.

    On the example, runs of the long step advance together. On a small problem, 100 starts or more
    do so with any rule, in float64 at any depth; the first such call compiles that route, for half
    a minute. With `digits` or `events` the starts always run one by one.

    Returns:
        `Ends`, which hold an array each of the outcomes, gaps, limits and numbers of iterations.

    Examples:
        >>> import flows
        >>> flows.iterate_many("nt", flows.example.sample_starts(100))
        <Ends: 100 optimal, 0 jammed, 0 undecided>
    """
    method = Method(
        problem_kind(problem).direction(direction),
        either(rule, like),
        step_fraction,
        centering,
        separate_steps,
        gap_tol,
        max_iterations,
        digits,
    )
    return map_ends(method, problem, starts, events, progress)


def map_ends(
    method: Method,
    problem: Problem | None,
    starts: Iterable[StartLike],
    events: Events = (),
    progress: Progress | None = None,
    takes_tableau: bool | None = None,
) -> Ends:
    """Run a method's map from each of many starts, by the quickest route that applies.

    A sweep has chosen the route for all of its chunks, and says whether it `takes_tableau`.
    """
    domain = problem_kind(problem)
    check_progress(progress)
    kind = kind_of(method.direction)
    tolerance = method.gap_tol_on(domain)
    limit = method.max_iterations_on(domain)
    events = Watched(events, domain.form, tolerance).all
    single = functools.partial(map_run, method, problem, events=events)
    checked = domain.starts(starts)
    if takes_tableau is None:
        takes_tableau = not events and by_tableau.serves(method, problem, len(checked))
    if problem and takes_tableau:
        return by_tableau.tableau_ends(method, problem, list(checked), progress)

    def together(batched: Batched) -> EndsBuilder:
        long_step = cast(LongStep, method.long_step)
        sigma = kind.centering(long_step.centering)
        settings = batched_map.MapParameters(
            long_step.step_fraction, sigma, tolerance, float(limit)
        )
        route = routes.map_route(batched, len(checked), long_step.separate_steps, settings)
        builder = _in_chunks(route, single, np.asarray(checked), "iterations", kind.moves, progress)
        if batched.may_have_safeguard:
            follow_up_jams(builder, single, np.asarray(checked))
        exhausted = str(Ending.MAX_ITERATIONS.verdict(count=limit).reason)
        for index in np.flatnonzero(builder.codes == UNDECIDED).tolist():
            builder.reasons.setdefault(index, exhausted)
        return builder

    is_batched = domain.compiles and method.long_step and not events and method.digits is None
    if is_batched and (builder := _confirmed(together, kind, np.asarray(checked))):
        return builder.ends(checked)
    return _one_by_one(single, checked, "iterations", kind.moves, domain, progress)


def batching_of_maps(method: Method, domain: ProblemKind, takes_tableau: bool) -> Batching:
    """Return how a sweep should deal out the starts of a method's map."""
    if takes_tableau:
        return by_tableau.batching(method)
    usual = domain.batching(kind_of(method.direction))
    if method.long_step and method.digits is None:
        return usual
    return usual._replace(chunk_size=min(usual.chunk_size, _CHUNK_OF_A_RULE), is_in_python=True)


def _given(**options: object) -> Record:
    return {name: value for name, value in options.items() if value is not None}


def _confirmed(
    together: Callable[[Batched], EndsBuilder], kind: Kind, starts: Points
) -> EndsBuilder | None:
    """Return a batch's ends, or None if the starts are too few or a trace is not to be trusted."""
    if len(starts) < routes.FEWEST:
        return None
    try:
        batched = kind.batched()
        if kind.rounding_on_example() > EPS:
            raise UnusableTrace(f"{kind.name} computes with fewer digits than float64")
        if batched.is_traced:
            batched.confirm(at_starts(starts))
        builder = together(batched)
        if batched.is_traced:
            batched.confirm(towards_ends(starts, builder.limit))
    except UnusableTrace as cause:
        warn(
            f"{cause}, so its starts run one by one: some 10 to 100 ms each, hundreds of times "
            "slower. A function of plain arithmetic and jax.numpy, without `if` or `try`, is quick"
        )
        return None
    return builder


def _one_by_one(
    single: SingleRun,
    starts: Sequence[StartLike] | Points,
    length: str,
    moves: Moves,
    domain: ProblemKind,
    progress: Progress | None,
) -> Ends:
    builder = EndsBuilder(len(starts), length, len(domain.limit_columns), moves)
    for index, start in enumerate(starts):
        put_single(builder, index, single, start)
        if progress:
            progress((index + 1) / len(starts))
    return builder.ends(starts)


def _in_chunks(
    route: routes.Route,
    single: SingleRun,
    starts: Points,
    length: str,
    moves: Moves,
    progress: Progress | None,
    share_fates: SharedFates | None = None,
) -> EndsBuilder:
    builder = EndsBuilder(len(starts), length, 3, moves)

    def fill(first: int) -> Integers:
        """Put one chunk's lanes in place, and return the starts that have no verdict."""
        span = slice(first, first + batch.WIDTH)
        status, x, y, u, to_go, duration = route(starts[span])
        builder.codes[span] = status
        builder.limit[span] = np.c_[x, y, u]
        builder.objective[span] = x + y
        builder.to_go[span] = to_go
        if moves != "both":  # the gap is the sum of the two sides' errors, and one side is held
            held: Moves = "dual" if moves == "primal" else "primal"
            x0, y0, u0 = starts[span].T
            builder.gap[span] = to_go + from_point(x0, y0, u0, NUMPY).to_go(held)
        builder.duration[span] = duration
        return first + np.flatnonzero((status < 0) | (status == UNDECIDED))

    firsts = range(0, len(starts), batch.WIDTH)
    if len(firsts) > 1:
        route(starts[:1])  # so that the threads do not each compile
    jobs = [functools.partial(fill, first) for first in firsts]
    with contextlib.closing(run_in_threads(jobs)) as unfinished:
        for first, left in zip(firsts, unfinished, strict=True):
            if share_fates:
                share_fates(builder, starts, left)
            for index in left[builder.codes[left] < 0]:
                put_single(builder, index, single, starts[index])
            if progress:
                progress(min((first + batch.WIDTH) / len(starts), 1))
    return builder
