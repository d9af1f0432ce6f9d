"""The ends of many runs, as arrays."""

from __future__ import annotations

import copy
import dataclasses
import functools
import reprlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows._core.endings import Boundary, Ending, Outcome
from flows._core.event import SearchedEvent
from flows._core.records import AnyForm, Moves, Record
from flows._core.results import AnyRun, Crossing, MapCrossing, Sample, samples_of, verdict_of
from flows._core.storage import (
    PathLike,
    check_output,
    replacing,
    stamped,
    to_json,
    write_csv,
    write_json,
)
from flows._example.form import ExampleForm
from flows._numbers.arrays import Array, Integers, Mask
from flows._sdp.runs.form import MatrixForm

_KEPT_POINTS = 9
"""A run that watched events keeps so many points, to tell one event's function from another."""


class Watching(NamedTuple):
    """What assertions about the events of one run need."""

    ending: Ending
    settings: Record
    searched: tuple[SearchedEvent, ...]
    path: list[Sample]

    @classmethod
    def of(cls, run: AnyRun) -> Watching:
        path = samples_of(run)
        rows = np.unique(np.linspace(0, len(path) - 1, _KEPT_POINTS).astype(int))
        return cls(run._verdict.ending, run.settings, run._searched, [path[k] for k in rows])

    def stored(self, events: Sequence[Crossing | MapCrossing], form: AnyForm) -> Record:
        def plain(item: Crossing | MapCrossing | Sample) -> Record:
            return item._asdict() | {"point": form.stored(item.point)}

        return {
            "events": [plain(each) for each in events],
            "ending": self.ending.name,
            "settings": self.settings,
            "searched": [each.stored() for each in self.searched],
            "path": [plain(each) for each in self.path],
        }


def restored(stored: Record, form: AnyForm) -> tuple[tuple[Crossing | MapCrossing, ...], Watching]:
    """Undo `Watching.stored`."""

    def fields(item: Record) -> Record:
        return item | {"point": form.restored(item["point"])}

    events = tuple(
        MapCrossing(**fields(each)) if "iteration" in each else Crossing(**fields(each))
        for each in stored["events"]
    )
    searched = tuple(map(SearchedEvent.restored, stored["searched"]))
    path = [Sample(**fields(each)) for each in stored["path"]]
    return events, Watching(Ending[stored["ending"]], stored["settings"], searched, path)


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


FOLLOWED = ("jam_gap", "depth")
"""A basin keeps the gap at which each map jams, and the relative gap that it reached."""
OPTIONAL = (*FOLLOWED, "objective_error")
"""Only some sweeps store these arrays, which have a number for each run."""
LIMIT_COLUMNS = ("limit_x", "limit_y", "limit_u")
START_COLUMNS = ("x", "y", "u")
"""The columns of the starts have the names that `read_starts` reads."""


@dataclass(frozen=True, eq=False, repr=False)
class Ends:
    """The ends of many runs, as arrays with an entry for each start.

    `time` belongs to flows and `iterations` to maps. `rows` gives all of it as a table.
    """

    _codes: NDArray[np.int8]
    gap: Array
    objective: Array
    limit: Array
    """The limits, of shape (n, 3) on the example. Other problems keep none, and have (n, 0)."""
    _duration: Array
    _reasons: dict[int, str]
    events: list[tuple[Crossing | MapCrossing, ...]] | None = None
    """The events of each run, if any were given."""
    _watching: dict[int, Watching] = dataclasses.field(default_factory=dict)
    rule: str | None = None
    """The step rule of maps, with its parameters, unless it was the long step."""
    starts: Any = None
    """An (n, 3) array on the example, and otherwise the list that was given. It is None in ends
    from a file that has no starts: one of a problem, or of an earlier release."""
    _cycles: dict[int, Array] = dataclasses.field(default_factory=dict)
    """For each flow that ends on a cycle, which one that is. Only basins keep it."""
    _optional: dict[str, Array] = dataclasses.field(default_factory=dict)
    """The arrays named in `OPTIONAL`, as far as these runs have them."""

    @property
    def objective_error(self) -> Array:
        """For a one-sided method, the distance of each objective from the optimal value."""
        if "objective_error" not in self._optional:
            raise AttributeError("only a one-sided method has objective_error; see gap")
        return self._optional["objective_error"]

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
        """The `reason` of each run, or None for a run that has none."""
        reasons = np.full(len(self), None, dtype=object)
        reasons[list(self._reasons)] = list(self._reasons.values())
        return reasons

    @property
    def _is_map(self) -> bool:
        return self._duration.dtype.kind == "i"

    @property
    def _length(self) -> str:
        return "iterations" if self._is_map else "time"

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
        """Return the end of one run as plain values, with the keys of a single run's `summary`."""
        outcome, boundary = CODES[self._codes[index]]
        row: Record = {"rule": self.rule} if self.rule else {}
        row["outcome"] = outcome.value
        row["boundary"] = boundary and boundary.value
        row["reason"] = self._reasons.get(range(len(self))[index])
        row |= {name: values.item(index) for name, values in self._numbers().items()}
        return row | ({"limit": self.limit[index].tolist()} if self.limit.size else {})

    def _numbers(self) -> dict[str, Array]:
        """Return the arrays that have one number for each run, by their names in a file."""
        usual = {"gap": self.gap, "objective": self.objective, self._length: self._duration}
        return usual | self._optional

    def rows(self) -> list[Record]:
        """Return a row of plain values for each run, as `pandas.DataFrame` takes them.

        On the example a row has the limit as `limit_x`, `limit_y` and `limit_u`, and the start as
        `x`, `y` and `u`. These are the columns of the CSV that `save` writes.

        Returns:
            A list of dictionaries, in the order of the starts.

        Examples:
            >>> import flows
            >>> flows.iterate_many("nt", [(2, 3, 0)]).rows()[0]["outcome"]
            'optimal'
        """
        names = self._column_names()
        return [dict(zip(names, cells, strict=True)) for cells in self._cells()]

    @property
    def _has_coordinates(self) -> bool:
        """Whether the starts are known, and are points of the example."""
        return isinstance(self.starts, np.ndarray)

    def _column_names(self) -> list[str]:
        names = [*["rule"] * bool(self.rule), "outcome", "boundary", "reason", *self._numbers()]
        names += LIMIT_COLUMNS[: self.limit.shape[1]]
        return [*names, *START_COLUMNS * self._has_coordinates]

    def _cells(self) -> Iterator[list[object]]:
        for row in self._stored_rows():
            coordinates = *row.pop("limit", ()), *row.pop("start", ())
            yield [*row.values(), *coordinates]

    def _stored_rows(self) -> Iterator[Record]:
        for index in range(len(self)):
            start = {"start": self.starts[index].tolist()} if self._has_coordinates else {}
            yield self.summary(index) | start

    def __getitem__(self, which: int | slice | ArrayLike) -> Ends:
        """Select some of the ends by a position, a slice, a mask or a list of positions."""
        chosen = _positions(which, len(self))
        places = list(enumerate(chosen.tolist()))
        starts = self.starts
        if starts is not None:
            starts = starts[chosen] if self._has_coordinates else [starts[old] for old in chosen]
        return Ends(
            self._codes[chosen],
            self.gap[chosen],
            self.objective[chosen],
            self.limit[chosen],
            self._duration[chosen],
            {new: self._reasons[old] for new, old in places if old in self._reasons},
            None if self.events is None else [self.events[old] for _, old in places],
            {new: self._watching[old] for new, old in places if old in self._watching},
            self.rule,
            starts,
            _optional={name: values[chosen] for name, values in self._optional.items()},
        )

    def save(self, path: PathLike) -> None:
        """Write the `rows` (.csv), or those and the events (.npz or .json), for `load_ends`."""
        suffix = check_output(path, (".csv", ".json", ".npz"))
        if suffix == ".csv":
            write_csv(path, self._column_names(), self._cells())
        elif suffix == ".json":
            write_json(path, "ends", self._header() | {"rows": list(self._stored_rows())})
        else:
            self._write_columns(path)

    def _header(self) -> Record:
        """Return the header of a file, whose `watched` is None for a run that could not start."""
        watched: list[Record | None] | None = None
        if self.events is not None:
            watched = [None] * len(self)
            for index, watching in self._watching.items():
                watched[index] = watching.stored(self.events[index], form_of_limits(self.limit))
        rule = {"rule": self.rule} if self.rule else {}
        return {"length": self._length, "width": self.limit.shape[1], "watched": watched} | rule

    def _write_columns(self, path: PathLike) -> None:
        """Write the CSV, whose rows refer by number to the distinct reasons in its header."""
        numbers = {text: k for k, text in enumerate(dict.fromkeys(self._reasons.values()))}
        reason = np.full(len(self), -1)
        reason[list(self._reasons)] = [numbers[text] for text in self._reasons.values()]
        header = to_json(stamped("ends", self._header() | {"reasons": list(numbers)}))
        columns: Record = {
            "header": np.frombuffer(header.encode(), np.uint8),
            "verdict": self._codes,
            "reason": reason,
            "limit": self.limit,
            **self._numbers(),
        }
        if self._has_coordinates:
            columns["starts"] = self.starts
        with replacing(path, "wb") as file:
            np.savez_compressed(file, **columns)

    def __len__(self) -> int:
        return len(self._codes)

    def __repr__(self) -> str:
        counts = np.bincount(self._codes, minlength=len(CODES))
        jammed = counts[PRIMAL : BOTH + 1].sum()
        return f"<Ends: {counts[OPTIMAL]} optimal, {jammed} jammed, {counts[UNDECIDED]} undecided>"


def form_of_limits(limit: Array) -> AnyForm:
    return ExampleForm() if limit.shape[1] else MatrixForm()


def _positions(which: int | slice | ArrayLike, count: int) -> Integers:
    if isinstance(which, slice):
        return np.arange(*which.indices(count))
    given = np.asarray(which)
    if given.dtype == bool:
        if given.shape != (count,):
            raise IndexError(f"a mask for these ends has the shape ({count},), not {given.shape}")
        return np.flatnonzero(given)
    if isinstance(which, tuple) or given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise IndexError(
            "Ends are indexed by a position, a slice, a mask or a list of positions, not "
            f"{reprlib.repr(which)}; their columns are attributes, such as ends.gap"
        )
    if (outside := given[(given < -count) | (given >= count)]).size:
        raise IndexError(f"there is no position {outside[0]} among {count:,} ends")
    positions = given.astype(int).ravel()
    return np.where(positions < 0, positions + count, positions)


class EndsBuilder:
    """`Ends` while they are being filled in."""

    def __init__(
        self, count: int, length: str, width: int, moves: Moves = "both", is_followed: bool = False
    ) -> None:
        """Make room for ends whose `length` is "time" or "iterations", and limits so wide."""
        self.length = length
        self.codes = np.full(count, UNDECIDED, np.int8)
        self.gap = np.zeros(count)
        self.objective = np.zeros(count)
        self.limit = np.zeros((count, width))
        self.rule: str | None = None
        self.reasons: dict[int, str] = {}
        self.events: dict[int, tuple[Crossing | MapCrossing, ...]] = {}
        self.watching: dict[int, Watching] = {}
        self.cycles: dict[int, Array] = {}
        names = FOLLOWED * is_followed + ("objective_error",) * (moves != "both")
        self.optional = {name: np.full(count, np.nan) for name in names}
        self.duration = np.zeros(count, np.int64 if length == "iterations" else float)

    def put_run(self, index: int, run: AnyRun) -> None:
        if "events" in run.settings:
            self.events[index] = run.events
            self.watching[index] = Watching.of(run)
        self.put_summary(int(index), run.summary())
        self.put_cycle([int(index)], run)

    def put_cycle(self, indices: list[int], run: AnyRun) -> None:
        """Note that these starts share the run's cycle, if it has one."""
        if (cycle := cycle_of(run)) is not None:
            self.cycles |= dict.fromkeys(indices, cycle)

    def put_summary(self, index: int, summary: Record) -> None:
        """Put in an end from a run, or from a file that has None for NaN and text for ±∞."""
        verdict = summary["outcome"], summary["boundary"]
        if verdict not in CODES:
            raise ValueError(f"the end at position {index} has the unknown verdict {verdict}")
        self.codes[index] = CODES.index(verdict)
        self.rule = summary.get("rule")
        self.gap[index] = np.array(summary["gap"], float)
        self.objective[index] = np.array(summary["objective"], float)
        self.duration[index] = summary[self.length]
        if "objective_error" in summary:
            self.put_errors(index, np.array(summary["objective_error"], float))
        if self.limit.size:
            self.limit[index] = np.array(summary["limit"], float).reshape(self.limit[index].shape)
        self.reasons.pop(index, None)
        if summary["reason"]:
            self.reasons[index] = summary["reason"]

    def put_errors(self, indices: int | slice | Integers, errors: Array) -> None:
        """Put in objective errors. A file shows only by them that its method was one-sided."""
        if "objective_error" not in self.optional:
            self.optional["objective_error"] = np.full(len(self.codes), np.nan)
        self.to_go[indices] = errors

    @property
    def to_go(self) -> Array:
        return self.optional.get("objective_error", self.gap)

    def put_undecided(self, indices: Integers, reason: str | None) -> None:
        """Mark lanes as undecided for a reason. They keep the places where they have ended."""
        self.codes[indices] = UNDECIDED
        self.reasons |= dict.fromkeys(indices.tolist(), str(reason))

    def put_failure(self, index: int, reason: str) -> None:
        self.codes[index] = UNDECIDED
        self.duration[index] = 0
        self.reasons[int(index)] = reason
        self.gap[index] = self.objective[index] = self.limit[index] = np.nan

    def ends(self, starts: object) -> Ends:
        """Return the `Ends`, with a copy of the starts, since the caller may change theirs."""
        arrays = self.codes, self.gap, self.objective, self.limit, self.duration
        events = [self.events.get(i, ()) for i in range(len(self.codes))] if self.events else None
        kept = self.reasons, events, self.watching, self.rule
        return Ends(*arrays, *kept, copy.copy(starts), self.cycles, self.optional)


def cycle_of(run: AnyRun) -> Array | None:
    """Return what tells a run's cycle from others: its period, and its greatest x, y and u."""
    period = verdict_of(run).details.get("period")
    if not period or not isinstance(run.points, np.ndarray):
        return None
    last_turn = abs(run.t) >= abs(run.t[-1]) - period
    return np.append(period, run.points[last_turn].max(axis=0))


def stored_arrays(ends: Ends, most_reasons: int) -> Record:
    """Return the arrays that a sweep stores. `cycle` is there only if some flow ends on one."""
    arrays: Record = {}
    if ends._cycles:
        arrays["cycle"] = np.full((len(ends), 4), np.nan)
        arrays["cycle"][list(ends._cycles)] = list(ends._cycles.values())
    arrays |= ends._optional | {"verdict": ends._codes, "gap": ends.gap, "limit": ends.limit}
    arrays[ends._length] = ends._duration
    arrays["reasons"] = np.array(sorted(set(ends._reasons.values()))[:most_reasons], dtype=str)
    return arrays
