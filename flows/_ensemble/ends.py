"""The ends of many runs, as arrays."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flows._core.endings import Boundary, Ending, Outcome
from flows._core.records import Record
from flows._core.results import AnyRun, Crossing, MapCrossing, Sample, samples_of
from flows._core.watched import SearchedEvent
from flows._numbers.arrays import Array, Integers, Mask

CODES: tuple[tuple[Outcome, Boundary | None], ...] = (
    (Outcome.OPTIMAL, None),
    (Outcome.JAMMED, Boundary.PRIMAL),
    (Outcome.JAMMED, Boundary.DUAL),
    (Outcome.JAMMED, Boundary.BOTH),
    (Outcome.UNDECIDED, None),
)
"""The meaning of a verdict's number. Stored sweeps use it, so it must not change."""
OPTIMAL, PRIMAL, DUAL, BOTH, UNDECIDED = range(5)
OUTCOME_NAMES = np.array([outcome.value for outcome, _ in CODES])
BOUNDARY_NAMES = np.array([str(boundary or "") for _, boundary in CODES])


def is_jammed(codes: Integers) -> Mask:
    return (codes >= PRIMAL) & (codes <= BOTH)


_KEPT_POINTS = 9
"""Of each run that watched events: enough to tell one event's function from another."""


class Watching(NamedTuple):
    """What assertions about the events of one run need."""

    ending: Ending
    settings: Record
    searched: tuple[SearchedEvent, ...]
    path: list[Sample]


@dataclass(frozen=True, eq=False, repr=False)
class Ends:
    """One entry for each start. `time` belongs to flows and `iterations` to maps."""

    _codes: NDArray[np.int8]
    gap: Array
    objective: Array
    limit: Array
    """(n, 3) on the example; (n, 0) on other problems, whose limits are not kept."""
    _duration: Array
    _reasons: dict[int, str]
    events: list[tuple[Crossing | MapCrossing, ...]] | None = None
    """The events of each run, if any were given."""
    _watching: dict[int, Watching] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def outcome(self) -> NDArray[np.str_]:
        """Strings, which compare equal to the members of `Outcome`."""
        return OUTCOME_NAMES[self._codes]

    @functools.cached_property
    def boundary(self) -> NDArray[np.str_]:
        """Strings; empty where the run did not jam."""
        return BOUNDARY_NAMES[self._codes]

    @functools.cached_property
    def reason(self) -> NDArray[np.object_]:
        """Why a run is undecided; None for the others."""
        reasons = np.full(len(self), None, dtype=object)
        reasons[list(self._reasons)] = list(self._reasons.values())
        return reasons

    @property
    def _is_map(self) -> bool:
        return self._duration.dtype.kind == "i"

    @property
    def time(self) -> Array:
        if self._is_map:
            raise AttributeError("the ends of maps have iterations, not time")
        return self._duration

    @property
    def iterations(self) -> Array:
        if not self._is_map:
            raise AttributeError("the ends of flows have time, not iterations")
        return self._duration

    def summary(self, index: int) -> Record:
        """The end of one run as plain values, with the keys of a single run's `summary`."""
        outcome, boundary = CODES[self._codes[index]]
        return {
            "outcome": outcome.value,
            "boundary": boundary and boundary.value,
            "reason": self._reasons.get(range(len(self))[index]),
            "gap": self.gap.item(index),
            "objective": self.objective.item(index),
            "iterations" if self._is_map else "time": self._duration.item(index),
        } | ({"limit": self.limit[index].tolist()} if self.limit.size else {})

    def __len__(self) -> int:
        return len(self._codes)

    def __repr__(self) -> str:
        counts = np.bincount(self._codes, minlength=len(CODES))
        jammed = counts[PRIMAL : BOTH + 1].sum()
        return f"<Ends: {counts[OPTIMAL]} optimal, {jammed} jammed, {counts[UNDECIDED]} undecided>"


class EndsBuilder:
    """`Ends` while they are being filled in."""

    def __init__(self, count: int, length: str, width: int) -> None:
        """`length` is "time" or "iterations", and `width` the number of a limit's coordinates."""
        self.length = length
        self.codes = np.full(count, UNDECIDED, np.int8)
        self.gap = np.zeros(count)
        self.objective = np.zeros(count)
        self.limit = np.zeros((count, width))
        self.reasons: dict[int, str] = {}
        self.events: dict[int, tuple[Crossing | MapCrossing, ...]] = {}
        self.watching: dict[int, Watching] = {}
        self.duration = np.zeros(count, np.int64 if length == "iterations" else float)

    def put_run(self, index: int, run: AnyRun) -> None:
        if "events" in run.settings:
            path = samples_of(run)
            rows = np.unique(np.linspace(0, len(path) - 1, _KEPT_POINTS).astype(int))
            self.events[index] = run.events
            self.watching[index] = Watching(
                run._verdict.ending, run.settings, run._searched, [path[k] for k in rows]
            )
        summary = run.summary()
        self.codes[index] = CODES.index((run.outcome, run.boundary))
        self.gap[index] = summary["gap"]
        self.objective[index] = summary["objective"]
        self.duration[index] = summary[self.length]
        self.limit[index] = summary.get("limit", ())
        if run.reason:
            self.reasons[int(index)] = run.reason

    def put_failure(self, index: int, reason: str) -> None:
        self.codes[index] = UNDECIDED
        self.duration[index] = 0
        self.reasons[int(index)] = reason
        self.gap[index] = self.objective[index] = self.limit[index] = np.nan

    def ends(self) -> Ends:
        arrays = self.codes, self.gap, self.objective, self.limit, self.duration
        events = [self.events.get(i, ()) for i in range(len(self.codes))] if self.events else None
        return Ends(*arrays, self.reasons, events, self.watching)


def stored_arrays(ends: Ends, most_reasons: int) -> Record:
    """As a sweep stores them."""
    return {
        "verdict": ends._codes,
        "gap": ends.gap,
        "limit": ends.limit,
        "iterations" if ends._is_map else "time": ends._duration,
        "reasons": np.array(sorted(set(ends._reasons.values()))[:most_reasons], dtype=str),
    }
