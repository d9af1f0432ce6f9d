"""`hunt`: running methods on the same seeded cases, on all the cores."""

from __future__ import annotations

import collections
import contextlib
import functools
import time
from collections.abc import Callable, Generator, Sequence

import flows
from analysis._hunt.cases import KINDS, case
from analysis._hunt.result import End, Hunt
from flows import InputError
from flows._core.checks import as_list, check_count, check_progress, check_seed
from flows._core.records import Progress, Record
from flows._core.runner import ExecutorLike, check_executor, run_jobs, workers_for
from flows._directions.direction import DirectionLike
from flows._map.plan import map_run
from flows._problems.choice import problem_kind
from flows._problems.method import Method
from flows._rules.choice import RuleLike

_SAMPLES = 200
"""With so many of each kind of start, a hunt of one rule takes about a minute on two cores."""
_MOST_SAMPLES = 100_000
_ITERATIONS = 300
"""Several times what a solver needs on these problems."""
_WORTH_PROCESSES = 2.0
"""A hunt of fewer seconds would be over before other processes had started."""

_Key = tuple[str, int]
"""A kind of start, and the number of a case of that kind."""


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
        direction: the direction, which must have a target XZ = σμI if the rule sets one.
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

    work = functools.partial(_ends_of, methods, settings["seed"])
    keys = [(kind, index) for index in range(settings["samples"]) for kind in KINDS]
    ends = {}
    with contextlib.closing(_results(work, keys, executor)) as results:
        for key, found in results:
            ends[key] = found
            if progress:
                progress(len(ends) / len(keys))
    rules = [method.step_rule for method in methods]
    return Hunt(settings, {key: ends[key] for key in keys}, rules, direction)


def _ends_of(methods: Sequence[Method], seed: int, key: _Key) -> list[End]:
    """Run each method on one case."""
    problem, start = case(*key, seed)
    try:
        runs = [map_run(method, problem, start) for method in methods]
    except Exception as error:
        error.add_note(f"in the hunt's {problem.name}")
        raise
    return [End(run.outcome.value, run.iterations, run.reason) for run in runs]


def _results(
    work: Callable[[_Key], list[End]], keys: list[_Key], executor: ExecutorLike
) -> Generator[tuple[_Key, list[End]]]:
    """Yield each case's ends. The first cases run here, until the hunt proves long.

    The workers repeat one of each kind. If they find other ends, they do not have the function that
    the caller has, and all the cases run here.
    """
    patience = time.monotonic() + _WORTH_PROCESSES * (executor == "auto")
    rest = collections.deque(keys)
    known: dict[_Key, list[End]] = {}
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
