"""Running a sweep chunk by chunk: here or on an executor, keeping each chunk as it finishes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from analysis._sweeps.chunks import (
    MOST_REASONS,
    Arrays,
    Checkpoint,
    Chunk,
    Series,
    split,
    still_holds,
)
from flows import Direction, InputError
from flows._core.checks import check_progress
from flows._core.records import Progress, Record
from flows._core.runner import ExecutorLike, run_jobs, workers_for
from flows._core.storage import PathLike, check_path
from flows._directions.direction import kind_of
from flows._problems.kind import Batching, ProblemKind

_MOST_CHUNKS = 200_000
"""One direction and λ may have so many chunks. Each is a file, and takes about a second."""


class SweepPlan(NamedTuple):
    domain: ProblemKind
    directions: Sequence[Direction]
    batching: Sequence[Batching]
    """How the runs are batched, for each direction."""
    settings: Record
    checkpoint: PathLike | None
    executor: ExecutorLike
    progress: Progress | None
    series: Sequence[Series] = ()
    shape: tuple[int, ...] = ()
    takes_tableau: bool = False

    def of_round(self, number: int) -> SweepPlan:
        """Return the plan for one of several rounds, each of which has a checkpoint of its own."""
        if self.checkpoint is None:
            return self
        return self._replace(checkpoint=Checkpoint(check_path(self.checkpoint)).of_round(number))


def run_sweep(plan: SweepPlan) -> Arrays:
    check_progress(plan.progress)
    with workers_of_sweep(plan) as workers:
        return _run(plan, workers)


def workers_of_sweep(plan: SweepPlan) -> AbstractContextManager[Executor | None]:
    """Return a sweep's workers. Runs that advance together use all cores already, and need none."""
    is_in_python = any(each.is_in_python for each in plan.batching)
    is_built_in = all(kind_of(each).is_built_in for each in plan.directions)
    is_needless = plan.executor == "auto" and not (is_in_python and is_built_in)
    return workers_for(plan.series[0], None if is_needless else plan.executor)


def _run(plan: SweepPlan, executor: Executor | None) -> Arrays:
    store = None if plan.checkpoint is None else Checkpoint(check_path(plan.checkpoint))
    chunks, kept = _resumed(plan, store)

    def results() -> Iterator[tuple[int, Arrays]]:
        missing = [index for index in range(len(chunks)) if index not in kept]
        while kept:
            yield kept.popitem()
        for position, arrays in run_jobs([chunks[index].compute for index in missing], executor):
            index = missing[position]
            if store:
                store.put(index, arrays)
            yield index, arrays

    whole: Arrays = {}
    reasons: set[str] = set()
    for done, (index, arrays) in enumerate(results(), 1):
        reasons.update(arrays.pop("reasons").tolist())
        for name, values in arrays.items():
            if name not in whole:
                blank = np.nan if values.dtype == float else 0  # not every chunk has every array
                shape = math.prod(plan.shape), *values.shape[1:]
                whole[name] = np.full(shape, blank, values.dtype)
            first = chunks[index].offset
            whole[name][first : first + len(values)] = values
        if plan.progress:
            plan.progress(done / len(chunks))
    shaped = {name: each.reshape(*plan.shape, *each.shape[1:]) for name, each in whole.items()}
    return shaped | {"reasons": np.array(sorted(reasons)[:MOST_REASONS], dtype=str)}


def _resumed(plan: SweepPlan, store: Checkpoint | None) -> tuple[list[Chunk], dict[int, Arrays]]:
    """Return the chunks, and the results of those that the checkpoint holds."""
    sizes = [each.chunk_size for each in plan.batching]
    if plan.series[0].length > min(sizes) * _MOST_CHUNKS:
        raise InputError(
            f"the sweep has {plan.series[0].length:,} starts; for runs that are not "
            f"compiled the limit is {min(sizes) * _MOST_CHUNKS:,}"
        )
    chunks = split(plan.series, sizes)
    if store is None:
        return chunks, {}
    settings = plan.settings | {"the problem's data": plan.domain.digest()}
    traces = [each.fingerprint for each in plan.batching]
    kept = {}
    if previous := store.previous(settings):
        chunks = store.chunks_as_stored(plan.series, sizes, previous.get("chunks"))
        found = {index: store.get(index, chunk) for index, chunk in enumerate(chunks)}
        kept = {index: arrays for index, arrays in found.items() if arrays}
        # A trace that has changed shows an edit, which may touch too few runs for a sample to see.
        edited = previous.get("traces", traces) != traces
        for series in plan.series:
            own = [(chunks[k], kept[k]) for k in kept if chunks[k].series is series]
            if own and not still_holds(own, wholly=edited):
                name = plan.directions[series.direction].name
                raise store.refusal(
                    f"runs of {name} now end otherwise than those stored there, so the definition "
                    "of the direction has changed, or that of the step rule, or sdpflows has since "
                    "corrected a result"
                )
    store.begin(settings | {"chunks": len(chunks), "traces": traces, "tableau": plan.takes_tableau})
    return chunks, kept
