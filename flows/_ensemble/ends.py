"""The ends of many runs, as arrays."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from flows._core.results import Boundary, Outcome, Run
from flows._numbers.arrays import Array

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


def is_jammed(codes: Array) -> Array:
    return (codes >= PRIMAL) & (codes <= BOTH)


@dataclass(frozen=True, eq=False, repr=False)
class Ends:
    """One entry for each start. `time` belongs to flows and `iterations` to maps."""

    _codes: Array
    gap: Array
    objective: Array
    limit: Array
    """(n, 3) on the example; (n, 0) on other problems, whose limits are not kept."""
    _duration: Array
    _reasons: dict[int, str]

    @functools.cached_property
    def outcome(self) -> Array:
        """Strings, which compare equal to the members of `Outcome`."""
        return OUTCOME_NAMES[self._codes]

    @functools.cached_property
    def boundary(self) -> Array:
        """Strings; empty where the run did not jam."""
        return BOUNDARY_NAMES[self._codes]

    @functools.cached_property
    def reason(self) -> Array:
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

    def summary(self, index: int) -> dict[str, Any]:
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
        return f"<Ends: {counts[0]} optimal, {counts[1:4].sum()} jammed, {counts[4]} undecided>"

    @classmethod
    def _empty(cls, count: int, is_map: bool, width: int) -> Ends:
        duration = np.zeros(count, np.int64 if is_map else float)
        codes = np.full(count, UNDECIDED, np.int8)
        return cls(codes, np.zeros(count), np.zeros(count), np.zeros((count, width)), duration, {})

    def _put_run(self, index: int, run: Run) -> None:
        summary = run.summary()
        self._codes[index] = CODES.index((run.outcome, run.boundary))
        self.gap[index], self.objective[index] = summary["gap"], summary["objective"]
        self._duration[index] = summary["iterations" if self._is_map else "time"]
        self.limit[index] = summary.get("limit", ())
        if run.reason:
            self._reasons[int(index)] = run.reason

    def _put_failure(self, index: int, reason: str) -> None:
        self._codes[index], self._duration[index], self._reasons[int(index)] = UNDECIDED, 0, reason
        self.gap[index] = self.objective[index] = self.limit[index] = np.nan
