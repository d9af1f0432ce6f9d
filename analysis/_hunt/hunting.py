"""`hunt`: running methods on the same seeded cases, on all the cores."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import time
from collections.abc import Callable, Generator, Sequence

import flows
from analysis._hunt.cases import KINDS, alike_numbers, case
from analysis._hunt.result import End, Hunt
from flows import InputError, MapRun, Point, Problem
from flows._core.checks import as_list, check_count, check_progress, check_seed
from flows._core.records import Progress, Record
from flows._core.runner import ExecutorLike, check_executor, run_jobs, workers_for
from flows._directions.direction import DirectionLike
from flows._ensemble import by_tableau
from flows._map.iterate import map_run
from flows._problems.method import Method, problem_kind
from flows._rules.choice import RuleLike

_SAMPLES = 200
"""With so many of each kind of start, a hunt of one rule takes some seconds."""
_MOST_SAMPLES = 100_000
_ITERATIONS = 300
"""Several times what a solver needs on these problems."""
_WORTH_PROCESSES = 2.0
"""A hunt of fewer seconds would be over before other processes had started."""

_GROUP = 25
"""A hunt that takes the tableau advances so many cases of one kind and shape together."""

_Key = tuple[str, range]
"""A kind of start, and the numbers of some cases of that kind, which have one shape."""
_Ends = list[list[End]]
"""For each case of a group, the end of each method."""


def hunt(
    rule: RuleLike | Sequence[RuleLike],
    direction: DirectionLike = "hkm",
    *,
    samples: int = _SAMPLES,
    seed: int = 0,
    max_iterations: int = _ITERATIONS,
    progress: Progress | None = None,
    executor: ExecutorLike = "auto",
) -> Hunt:
    """Try a method on seeded small linear and semidefinite programs, and count its failures.

    Every problem has an interior, so a sound method solves them all. There are four kinds of start:
    `cold`, from large multiples of I; `off-centre`, feasible but near the boundary; `corner`, where
    X and Z are both nearly singular along one axis; and `hot`, from the solution of a neighbouring
    problem. The runs are shared among the cores, and the result depends only on the seed.

    Args:
        rule: a step rule, as for `flows.iterate`; or a list of them, to try on the same cases.
        direction: the direction, which must have a target XZ = σμI if the rule sets one. A
            one-sided method can set out only from the `off-centre` starts, which are feasible.
        samples: the number of cases for each kind of start.
        max_iterations: a run that needs more is `undecided`.
        progress: called with the fraction of the cases that are done.
        executor: runs the cases. With "auto" there is a process for each core, which is sent your
            functions and their modules as they are now. With None, all runs in this process.

    Returns:
        A `Hunt`, with a row for each rule and kind of start, and the smallest case that failed.

    Examples:
        >>> import analysis
        >>> found = analysis.hunt("sdpb", samples=2)
        >>> [(row["start"], row["jammed"]) for row in found.rows]
        [('cold', 0), ('off-centre', 0), ('corner', 2), ('hot', ...)]
    """
    given = [rule] if isinstance(rule, str) or callable(rule) else as_list(rule, "rules")
    chosen = problem_kind(flows.example.problem()).direction(direction)
    limit = check_count("max_iterations", max_iterations)
    methods = [Method(chosen, each, max_iterations=limit) for each in given]
    labels = [method.rule_label for method in methods]
    if not methods:
        raise InputError("give one or more step rules")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"rules need different names or parameters, but {repeated[0]} comes twice")
    settings: Record = {
        "rules": labels,
        "direction": chosen.name,
        "samples": check_count("samples", samples, 1, _MOST_SAMPLES),
        "seed": check_seed(seed),
        "max_iterations": limit,
    }
    check_progress(progress)
    check_executor(executor)

    count, seed = settings["samples"], settings["seed"]
    small, total = flows.example.problem(), count * len(KINDS)
    takes_tableau = all(by_tableau.serves(method, small, total) for method in methods)
    work = functools.partial(_ends_of, methods, seed, takes_tableau)
    groups = alike_numbers(count, _GROUP if takes_tableau else 1)
    ends: dict[tuple[str, int], list[End]] = {}
    keys = [(kind, numbers) for numbers in groups for kind in KINDS]
    with contextlib.closing(_results(work, keys, executor)) as results:
        for (kind, numbers), found in results:
            ends.update(zip(itertools.product([kind], numbers), found, strict=True))
            if progress:
                progress(len(ends) / (count * len(KINDS)))
    in_order = {(kind, index): ends[kind, index] for index in range(count) for kind in KINDS}
    return Hunt(settings, in_order, [method.step_rule for method in methods], direction)


def _ends_of(methods: Sequence[Method], seed: int, takes_tableau: bool, key: _Key) -> _Ends:
    """Run each method on each of some cases."""
    kind, numbers = key
    cases = [case(kind, index, seed) for index in numbers]

    def summaries(method: Method) -> list[Record]:
        single = functools.partial(_single_run, method)
        return by_tableau.ends_of_cases(method, cases, single, takes_tableau).rows()

    by_case = zip(*map(summaries, methods), strict=True)
    return [[End(*map(row.__getitem__, End._fields)) for row in rows] for rows in by_case]


def _single_run(method: Method, problem: Problem, start: Point) -> MapRun:
    try:
        return map_run(method, problem, start)
    except Exception as error:
        error.add_note(f"in the hunt's {problem.name}")
        raise


def _results(
    work: Callable[[_Key], _Ends], keys: list[_Key], executor: ExecutorLike
) -> Generator[tuple[_Key, _Ends]]:
    """Yield the ends of each group of cases. The first cases run here, until the hunt proves long.

    The workers repeat one of each kind. If they find other ends, they do not have the function that
    the caller has, and all the cases run here.
    """
    patience = time.monotonic() + _WORTH_PROCESSES * (executor == "auto")
    rest = collections.deque(keys)
    known: dict[_Key, _Ends] = {}
    while rest and (len(known) < len(KINDS) or time.monotonic() < patience):
        key = rest.popleft()
        known[key] = work(key)
        yield key, known[key]
    with workers_for(work, executor if rest else None) as pool:
        controls = {key: pool.submit(work, key) for key in keys[: len(KINDS)]} if pool else {}
        agree = all(not f.exception() and f.result() == known[key] for key, f in controls.items())
        jobs = [functools.partial(work, key) for key in rest]
        for position, ends in run_jobs(jobs, pool if agree else None, retries_here=True):
            yield rest[position], ends
