"""What runs return."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import as_array
from flows._core.endings import Boundary, Outcome, Verdict
from flows._core.errors import InputError
from flows._core.event import SearchedEvent
from flows._core.records import AnyForm, History, Record
from flows._core.storage import PathLike, check_output, write_csv, write_json
from flows._numbers.arrays import Array

_TIME_SLACK = 1e-9
"""A time that was computed, as by `np.linspace`, may pass the end of a run by rounding."""


class Crossing(NamedTuple):
    """An event that fired."""

    name: str
    time: float
    point: Any


class MapCrossing(NamedTuple):
    """An event of a map, at the first iterate on or past its zero."""

    name: str
    time: float
    point: Any
    iteration: int


class Sample(NamedTuple):
    """A point that a run has kept."""

    order: float
    """A flow's time since its start, or a map's iteration: at a jam, a map's time stands still."""
    time: float
    point: Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """What flows and maps have in common. `history` has one column for each recorded quantity."""

    direction: str
    outcome: Outcome
    boundary: Boundary | None
    faces: tuple[str, ...]
    """Where a jam is: of "xy = 1", "u = +1", "u = -1" on the example, else "X", "Z"."""
    reason: str | None
    points: Any
    """An (n, 3) array on the example; otherwise a list of `Point`."""
    history: History
    settings: Record
    _verdict: Verdict
    _form: AnyForm
    _searched: tuple[SearchedEvent, ...] = ()

    def _column(self, name: str) -> Array:
        if name not in self.history:
            raise AttributeError(f"{name} exists only on the 2×2 example; see run.history")
        return self.history[name]

    @property
    def limit(self) -> Any:
        """The last point."""
        return self.points[-1]

    @property
    def t(self) -> Array:
        """Flow time. A map's step takes the time in which the flow shrinks the gap as much.

        That is −log(1 − α) for a step of length α, if it is not centred and is short of 1.
        """
        return self.history[self.settings.get("clock", "t")]

    @property
    def gap(self) -> Array:
        return self.history["gap"]

    @property
    def objective(self) -> float:
        """The last C • X; for a problem read from a file, F₀ • X as in SDPLIB's table."""
        return float(self.history["objective"][-1])

    @property
    def r(self) -> Array:
        return self._column("r")

    @property
    def theta(self) -> Array:
        return self._column("theta")

    @property
    def log_slacks(self) -> Array:
        """Natural logarithms: of xy − 1, 1 − u, 1 + u, or of the least eigenvalues of X and Z."""
        return np.column_stack([v for name, v in self.history.items() if name.endswith("_slack")])

    def summary(self) -> Record:
        """Return the end of the run as a dictionary of plain values, which `--json` prints."""
        ending: Record = {
            "direction": self.direction,
            "outcome": self.outcome.value,
            "boundary": self.boundary and self.boundary.value,
            "reason": self.reason,
            "gap": float(self.gap[-1]),
            "objective": self.objective,
        }
        if "objective_error" in self.history:
            ending["objective_error"] = float(self.history["objective_error"][-1])
        return ending | self._duration() | self._form.summary(self.limit)

    def _duration(self) -> Record:
        raise NotImplementedError

    def _details(self) -> Record:
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write the history as .csv, or the whole run as .json, which `load_run` opens."""
        if check_output(path, (".csv", ".json")) == ".csv":
            columns = [column.tolist() for column in self.history.values()]
            write_csv(path, list(self.history), zip(*columns, strict=True))
            return
        along: Record = {"faces": self.faces, "settings": self.settings, "history": self.history}
        along["ending"] = self._verdict.ending.name
        if self._searched:
            along["searched"] = [each.stored() for each in self._searched]
        write_json(
            path,
            "run",
            self.summary() | along | self._form.stored_path(self.points) | self._details(),
        )

    def __repr__(self) -> str:
        shown = {key: value for key, value in self.summary().items() if value is not None}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlowRun(Run):
    """A continuous trajectory. Call it with a time, or an array of times, for dense output."""

    events: tuple[Crossing, ...]
    stats: Record
    """How the run was integrated: its `backend`, `solver`, `steps` and `evaluations`."""
    _dense: Callable[[float], object] | None = None
    _went_stiff: bool = False

    @property
    def time(self) -> float:
        return float(self.t[-1])

    @property
    def drift(self) -> float | None:
        """The largest error in the direction's conservation law, relative to its initial size."""
        return float(self.history["drift"].max()) if "drift" in self.history else None

    def __call__(self, time: ArrayLike) -> Any:
        if self._dense is None:
            raise InputError("a stored run has no dense output; integrate again from its start")
        times = as_array(time, "a time")
        earliest, latest = sorted((0.0, self.time))
        inside = np.clip(times, earliest, latest)
        if not np.all(abs(times - inside) <= _TIME_SLACK * abs(inside)):
            raise InputError(f"the run covers times from 0 to {self.time!r}, not {time!r}")
        points = [self._dense(float(each)) for each in inside.ravel()]
        return self._form.gathered(points, times.shape)

    def _details(self) -> Record:
        events = [each._asdict() | {"point": self._form.stored(each.point)} for each in self.events]
        return {"stats": self.stats, "events": events}

    def _duration(self) -> Record:
        return {"time": self.time}

    def __getstate__(self) -> Record:
        return self.__dict__ | {"_dense": None}  # it holds live solver objects


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MapRun(Run):
    """The iterates of a map. Arrays about steps are one shorter than `points`."""

    digits: int | None
    """The decimal precision that gave this run, or None for float64."""
    events: tuple[MapCrossing, ...] = ()
    _rule: str | None = None
    """The step rule with its parameters, in words, unless it is the long step."""

    @property
    def iterations(self) -> int:
        return len(self.gap) - 1

    @property
    def alpha_primal(self) -> Array:
        """α_P at each iterate: the longest step that keeps X feasible."""
        return self.history["alpha_primal"][:-1]

    @property
    def alpha_dual(self) -> Array:
        return self.history["alpha_dual"][:-1]

    @property
    def binding(self) -> Array:
        """Which of α_P and α_D is the smaller at each step: "primal" or "dual"."""
        return self.history["binding"][:-1]

    def _duration(self) -> Record:
        rule = {"rule": self._rule} if self._rule else {}
        return {"iterations": self.iterations} | rule

    def _details(self) -> Record:
        if "events" not in self.settings:  # then the verdict implies them all
            return {"digits": self.digits}
        events = [each._asdict() | {"point": self._form.stored(each.point)} for each in self.events]
        return {"digits": self.digits, "events": events, "format_version": 2}


AnyRun: TypeAlias = FlowRun | MapRun


def check_run(run: object) -> AnyRun:
    if not isinstance(run, FlowRun | MapRun):
        raise InputError(
            f"expected a run, not {reprlib.repr(run)}; "
            "a start becomes one through flows.integrate or flows.iterate"
        )
    return run


def listed_runs(runs: AnyRun | Iterable[AnyRun]) -> list[AnyRun]:
    several = isinstance(runs, Iterable) and getattr(runs, "shape", None) != ()
    return [check_run(run) for run in (cast(Iterable[object], runs) if several else [runs])]


def verdict_fields(verdict: Verdict) -> Record:
    """Return the fields of a `Run` that say how it ended."""
    return {
        "outcome": verdict.outcome,
        "boundary": verdict.boundary,
        "faces": verdict.faces,
        "reason": verdict.reason,
        "_verdict": verdict,
    }


def to_go_of(run: Run) -> Array:
    """Return what is left to go along a run: the gap, or a one-sided method's objective error."""
    return run.history.get("objective_error", run.gap)


def samples_of(run: Run) -> list[Sample]:
    rows = range(len(run.t)) if len(run.points) == len(run.t) else (0, -1)  # a file has the ends
    orders = run.history.get("iteration", abs(run.t))
    return [Sample(orders[row], run.t[row], run.points[row]) for row in rows]


def fired_events(run: AnyRun) -> list[Crossing | MapCrossing]:
    """Return the crossings of the caller's events, without those that only repeat the verdict."""
    return [run.events[k] for k in sorted(k for each in run._searched for k in each.fired)]


def form_of(run: Run) -> AnyForm:
    return run._form


def verdict_of(run: Run) -> Verdict:
    return run._verdict


def went_stiff(run: FlowRun) -> bool:
    """Say whether the explicit solver handed over to a stiff one."""
    return run._went_stiff


def is_dense(run: Run) -> bool:
    """Say whether a run can be read between its recorded points."""
    return isinstance(run, FlowRun) and run._dense is not None
