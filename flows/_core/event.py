"""Events: functions of a run whose zeros are reported, and what the run remembers of each."""

from __future__ import annotations

import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from flows._core.checks import check_count, takes
from flows._core.endings import Verdict, end_names
from flows._core.errors import InputError, call_users
from flows._core.records import AnyForm, History, Record
from flows._numbers.arrays import Number

EventFunction: TypeAlias = Callable[[float, Any], Number]
"""An event takes the time and the point: (x, y, u) on the example, and otherwise a `Point`."""


@dataclass(frozen=True)
class Threshold:
    """The function of a ready-made event: a quantity less a level.

    A run reads the quantity from its own state, which is exact where the rounded point is not.
    """

    quantity: str
    """Either "gap", or the least slack of a side: "primal", "dual", "upper" or "lower"."""
    level: float


@dataclass(frozen=True)
class SearchedEvent:
    """An event that a run searched for. Older files keep only its name and where it fired."""

    name: str
    fired: tuple[int, ...]
    """The positions in the run's `events` at which this event fired."""
    direction: int | None = None
    threshold: Threshold | None = None
    first_value: float | None = None
    """The value of a user's function at the start of the run."""
    was_nan: bool = False
    """Whether it was NaN somewhere, so that a zero may have gone unseen."""
    function: EventFunction | None = None
    """The event's function, which is lost when the run is saved or pickled."""

    def __getstate__(self) -> Record:
        return vars(self) | {"function": None}  # a lambda cannot be pickled

    def stored(self) -> Record:
        plain = self.__getstate__()
        del plain["function"]
        return plain | {"threshold": self.threshold and dataclasses.asdict(self.threshold)}

    @classmethod
    def restored(cls, stored: Record) -> SearchedEvent:
        first = stored["first_value"]
        return cls(
            stored["name"],
            tuple(stored["fired"]),
            stored["direction"],
            stored["threshold"] and Threshold(**stored["threshold"]),
            None if first is None else float(first),
            stored["was_nan"],
        )


Events: TypeAlias = Iterable[EventFunction] | EventFunction | None

_LOCATED_TO = 1e-6
"""A flow that stops at `gap_tol` has that gap to this relative accuracy, or better."""


@dataclass(frozen=True, eq=False)
class Event:
    """The zeros of `function(t, point)`, which returns a number that changes sign.

    `terminal` and `direction` mean what they do for `solve_ivp`. A direction below 0 counts only
    falling zeros, one above 0 only rising ones, and 0 both. With `terminal=n` the run stops at the
    nth zero that counts; True is 1.

    A zero counts once the function has passed it by more than the error of the point can explain,
    or if it is the limit of a jam. To measure that error, the function is also called at points
    beside the run's.

    Examples:
        >>> import flows
        >>> turn = flows.events.Event(lambda t, point: point[2], "u = 0", terminal=True)
        >>> flows.integrate("nt", (2, 3, -0.5), events=turn).reason
        "stopped by the event 'u = 0'"
    """

    function: EventFunction
    name: str = "event"
    terminal: bool | int = False
    direction: float = 0

    def __post_init__(self) -> None:
        if _is_a_maker_of_events(self.function):
            name = self.function.__name__
            raise InputError(f"{name} makes an event, and must be called: write {name}()")
        if not callable(self.function) or not takes(self.function, 2):
            raise InputError(
                "an event is a function of two arguments, such as `lambda t, point: point[2]`, "
                f"where point is (x, y, u) or a Point; {self.function!r} is not"
            )
        if not isinstance(self.name, str):
            raise InputError(f"an event's name is text, not {self.name!r}")
        if not isinstance(self.terminal, np.bool_):
            check_count("an event's terminal, if not True or False,", self.terminal or 0, 0)
        if not isinstance(self.direction, numbers.Real) or math.isnan(self.direction):
            raise InputError(f"an event's direction is -1, 0 or 1, not {self.direction!r}")

    def __call__(self, t: float, y: object, *solver_args: object, **solver_state: object) -> Number:
        return self.function(t, y)


def _is_a_maker_of_events(function: object) -> bool:
    """Return whether this is a function such as `primal_boundary`, passed without its brackets."""
    return (
        inspect.isfunction(function)
        and function.__module__ == "flows.events"
        and not function.__name__.startswith("_")
    )


def threshold_of(event: Event) -> Threshold | None:
    function: object = event.function
    if isinstance(function, Event):
        return threshold_of(function)
    return Threshold(function.quantity, function.level) if isinstance(function, Threshold) else None


def has_reached(threshold: Threshold, last_gap: float, boundary_tol: float) -> bool:
    """Say whether a run that ends at its own tolerance for this quantity has reached the level."""
    if threshold.quantity == "gap":
        return last_gap <= threshold.level * (1 + _LOCATED_TO)
    return threshold.level == boundary_tol


def as_event(event: EventFunction, form: AnyForm) -> Event:
    """Return a checked `Event`.

    A ready-made one gets the name that its face has on this problem.
    """
    if not isinstance(event, Event):
        # SciPy's convention: the options are attributes of the function.
        return Event(
            event,
            name=getattr(event, "__name__", "event"),
            terminal=getattr(event, "terminal", False),
            direction=getattr(event, "direction", 0),
        )
    if not (threshold := threshold_of(event)):
        return event
    if threshold.quantity not in form.event_names:
        raise InputError(
            f"the event {event.name!r} belongs to the 2×2 example; use dual_boundary()"
        )
    if event.name != EXAMPLE_NAMES[threshold.quantity]:
        return event  # the user has named it
    return dataclasses.replace(event, name=form.event_names[threshold.quantity])


EXAMPLE_NAMES = {
    "gap": "gap",
    "primal": "xy = 1",
    "upper": "u = +1",
    "lower": "u = -1",
    "dual": "|u| = 1",
}


class Watched:
    """The events of one run.

    A ready-made event at or below the run's own tolerance asks the very question that the verdict
    answers, with less care. So it is not searched for: it echoes the verdict.
    """

    def __init__(self, events: Events, form: AnyForm, gap_tol: float, boundary_tol: float = 0.0):
        if events is None or callable(events):
            given = [events] if events is not None else []
        elif isinstance(events, Iterable) and not isinstance(events, str):
            given = list(events)
        else:
            raise InputError(f"events are functions f(t, point), not {events!r}")
        # Copies, so that an event which is given twice keeps two records.
        self.all = [dataclasses.replace(as_event(each, form)) for each in given]
        self.form = form
        self._boundary_tol = boundary_tol
        self.searched: list[Event] = []
        self._echoes: list[tuple[Event, Threshold]] = []
        for event in self.all:
            threshold = threshold_of(event)
            own_tolerance = gap_tol if threshold and threshold.quantity == "gap" else boundary_tol
            if threshold and threshold.level <= own_tolerance:
                self._echoes.append((event, threshold))
            else:
                self.searched.append(event)

    def names_at_end(self, verdict: Verdict, history: History) -> list[str]:
        """Return the events that the verdict itself amounts to."""
        names = end_names(verdict.outcome, verdict.faces, history)
        for event, threshold in self._echoes:
            on_dual = threshold.quantity == "dual" and verdict.boundary in ("dual", "both")
            ends_so = on_dual or self.form.event_names[threshold.quantity] in names
            reached = ends_so and has_reached(threshold, history["gap"][-1], self._boundary_tol)
            if reached and event.direction <= 0 and event.name not in names:
                names.append(event.name)
        return names

    def settings(self) -> Record:
        return {"events": [event.name for event in self.all]} if self.all else {}


def value_of(event: Event, time: float, point: object) -> float:
    value = call_users(event.function, time, point)
    array = np.asarray(value)
    if array.dtype == bool:
        raise InputError(
            f"the event {event.name!r} returns True or False, which has no zero to locate; return "
            "a number that changes sign, such as p[2] in place of p[2] > 0"
        )
    is_real = array.dtype.kind in "iuf" or (array.dtype == object and hasattr(value, "__float__"))
    if array.size != 1 or not is_real:
        raise InputError(f"the event {event.name!r} must return one real number, not {value!r}")
    return float(array.item())
