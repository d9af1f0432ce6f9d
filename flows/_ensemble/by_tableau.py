"""Maps on a small problem by the tableau: when that route is taken, and how starts are dealt to it.

Numba is imported only once the route is taken, so that no single run waits for it.
"""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Generator, Sequence

import numpy as np

from flows._core.errors import UndefinedAtStart
from flows._core.records import Progress
from flows._core.results import MapRun
from flows._core.runner import cores, run_in_threads
from flows._directions.direction import kind_of
from flows._ensemble import ends
from flows._ensemble.ends import Ends, EndsBuilder
from flows._ensemble.leftovers import put_single
from flows._map.iterate import map_run
from flows._numbers.arrays import Integers
from flows._problems.kind import Batching, StartLike
from flows._problems.method import Method, problem_kind
from flows._sdp.points import InfeasiblePoint, Point, carrying_residuals
from flows._sdp.problem import Problem, data_of
from flows._sdp.starting.starts import check_many

_FEWEST = 100
"""Fewer starts do not repay loading the compiled code, let alone compiling it."""
DEPTH = 1e-30
"""The relative gap to which a basin follows its runs."""
_MOST_ROWS, _MOST_WORK = 100, 1e6
"""Past so many rows, or multiplications in a step, a run that converges is as quick alone."""
_NARROWEST, _WIDEST = 256, 4096
"""A batch of the long step has so many starts, to share Python's overhead. One of a rule has the
first number, since each of its starts takes far longer."""
_ENTRIES_IN_A_BATCH = 1 << 20
"""With its twins and its copies, a batch of so many entries takes about 100 MB."""

Cases = Sequence[tuple[Problem, Point]]


def serves(method: Method, problem: Problem | None, count: float = math.inf) -> bool:
    """Say whether the tableau can follow a method on a problem, and pays for so many starts."""
    if problem is None or method.digits is not None or count < _FEWEST:
        return False
    kind = kind_of(method.direction)
    if kind.equation is None or (method.solver and not kind.has_target):
        return False
    data = data_of(problem)
    sizes = np.bincount(data.layout.components(data.used()))
    m, entries = len(data.kept), (sizes * (sizes + 1) // 2).sum()
    # A step transforms each constraint, makes some ten sweeps of rotations, and pivots.
    work = (2 * m + 40) * (sizes**3).sum() + 2 * m * m * (entries + m)
    return bool(m and data.n <= _MOST_ROWS and work <= _MOST_WORK)


def _is_compiled(method: Method) -> bool:
    """Say whether a step calls no Python for each lane, in which threads would take turns."""
    return bool(method.long_step) and kind_of(method.direction).is_built_in


def _builder(method: Method, count: int, is_followed: bool = False) -> EndsBuilder:
    return EndsBuilder(count, "iterations", 0, kind_of(method.direction).moves, is_followed)


def batching(method: Method) -> Batching:
    """Return the chunks of a sweep, which take a few seconds each."""
    return (
        Batching(4 * _WIDEST) if _is_compiled(method) else Batching(_NARROWEST, is_in_python=True)
    )


def _put_cases(
    builder: EndsBuilder, indices: Integers, method: Method, cases: Cases, depth: float
) -> Integers:
    """Run checked starts, put their ends in place, and return the indices of those settled."""
    from flows._tableau.loop import Case, Limits, run_cases

    domain = problem_kind(cases[0][0])
    gap_tol = method.gap_tol_on(domain)
    limits = Limits(gap_tol, method.max_iterations_on(domain), min(depth, gap_tol))
    own = [
        Case(data_of(problem), carrying_residuals(start) if method.solver else start)
        for problem, start in cases
    ]
    if kind_of(method.direction).moves != "both":  # a single run refuses an infeasible start
        is_feasible = [not isinstance(case.start, InfeasiblePoint) for case in own]
        indices, own = indices[is_feasible], list(itertools.compress(own, is_feasible))
        limits = limits._replace(depth=gap_tol)  # the optimal value is not known to any depth
    if not own:
        return indices
    found = run_cases(method, own, limits)
    signs, offsets = np.array([(case.problem.sign, case.problem.offset) for case in own]).T
    found["objective"] = signs * found["objective"] + offsets
    builder.duration[indices] = found["iterations"]
    indices, found = indices[found["is_settled"]], found[found["is_settled"]]

    jam_codes = found["primal"] * ends.PRIMAL + found["dual"] * ends.DUAL  # their sum is BOTH
    other_codes = np.where(found["is_optimal"], ends.OPTIMAL, ends.UNDECIDED)
    builder.codes[indices] = np.where(jam_codes, jam_codes, other_codes)
    builder.gap[indices] = found["gap"]
    builder.to_go[indices] = found["to_go"]
    builder.objective[indices] = found["objective"]
    reasons = zip(indices.tolist(), found["reason"], strict=True)
    builder.reasons.update({index: reason for index, reason in reasons if reason})
    builder.rule = None if method.long_step else method.rule_label
    for name in builder.optional.keys() & ends.FOLLOWED:
        builder.optional[name][indices] = found[name]
    return indices


def _put_starts(
    builder: EndsBuilder,
    method: Method,
    problem: Problem,
    starts: Sequence[StartLike],
    depth: float = math.inf,
) -> Generator[tuple[range, Integers]]:
    """Run starts in batches. Yield each batch's indices, and those that it has left unsettled."""
    data = data_of(problem)
    entries = 4 * data.n**2 + data.m * data.layout.length
    share = math.ceil(len(starts) / cores()) if _is_compiled(method) else 0
    width = int(np.clip(share, _NARROWEST, _WIDEST))
    width = min(width, max(_ENTRIES_IN_A_BATCH // entries, 1))

    def fill(batch: range) -> tuple[range, Integers]:
        points = check_many(problem, starts[batch.start : batch.stop])
        indices = batch.start + np.array(list(points), int)
        cases = [(problem, point) for point in points.values()]
        settled = _put_cases(builder, indices, method, cases, depth) if cases else indices
        return batch, np.setdiff1d(batch, settled)

    everything = range(len(starts))
    jobs = [functools.partial(fill, everything[k : k + width]) for k in everything[::width]]
    if _is_compiled(method):
        with contextlib.closing(run_in_threads(jobs)) as batches:
            yield from batches
    else:
        yield from (job() for job in jobs)


def tableau_ends(
    method: Method, problem: Problem, starts: Sequence[StartLike], progress: Progress | None = None
) -> Ends:
    """Run a map from each start. Whatever is in doubt, or is refused, is left to a single run."""
    builder = _builder(method, len(starts))
    single = functools.partial(map_run, method, problem)
    with contextlib.closing(_put_starts(builder, method, problem, starts)) as batches:
        for batch, unsettled in batches:
            for index in unsettled.tolist():
                put_single(builder, index, single, starts[index])
            if progress:
                progress(batch.stop / len(starts))
    return builder.ends(starts)


def ends_of_cases(
    method: Method,
    cases: Cases,
    single: Callable[[Problem, Point], MapRun] | None,
    takes_tableau: bool = True,
) -> Ends:
    """Run a map on each of some problems, which have one shape, from its own checked start.

    A case that is in doubt is left to `single`, or without that is undecided.
    """
    builder = _builder(method, len(cases))
    left = indices = np.arange(len(cases))
    if takes_tableau:
        left = np.setdiff1d(indices, _put_cases(builder, indices, method, cases, math.inf))
    for index in left.tolist():
        try:
            if single:
                builder.put_run(index, single(*cases[index]))
        except UndefinedAtStart as error:
            builder.put_failure(index, str(error))
    return builder.ends(None)


def followed_ends(method: Method, problem: Problem, starts: Sequence[StartLike]) -> Ends:
    """Run a map from each start, and on to `DEPTH`.

    A start that is in doubt has no `depth`, and its `iterations` say where the doubt arose.
    """
    builder = _builder(method, len(starts), is_followed=True)
    for _ in _put_starts(builder, method, problem, starts, DEPTH):
        pass
    return builder.ends(None)


def followed_singly(method: Method, problem: Problem, starts: Sequence[StartLike]) -> Ends:
    """Do by single runs what `followed_ends` does. A run that is optimal is repeated to go on."""
    builder = _builder(method, len(starts), is_followed=True)
    gap_tol = method.gap_tol_on(problem_kind(problem))
    deeper = dataclasses.replace(method, gap_tol=DEPTH)
    data = data_of(problem)
    for index, start in enumerate(starts):
        run = map_run(method, problem, start)
        builder.put_run(index, run)
        if (
            run.outcome == "optimal"
            and gap_tol > DEPTH
            and "objective_error" not in builder.optional
        ):
            run = map_run(deeper, problem, start)
        jam_gaps = {"optimal": 0, "jammed": run.gap[-1], "undecided": np.nan}
        builder.optional["jam_gap"][index] = jam_gaps[run.outcome]
        builder.optional["depth"][index] = run.gap[-1] / (1 + abs(run.objective - data.offset))
    return builder.ends(None)
