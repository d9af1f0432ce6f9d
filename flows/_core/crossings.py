"""When an event counts: it has crossed once it is past zero by more than its error.

So one that only tends to zero, or stays there, never counts, however often rounding changes its
sign; and many changes of sign within the error are one crossing.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._core.errors import warn
from flows._core.event import Event, SearchedEvent, threshold_of, value_of
from flows._core.records import AnyForm
from flows._numbers.arrays import EPS

# The value of an event at one place of a run, with the error that the point's own error causes.
#
# An event is a black box, so its error is measured: it is called again at *neighbours* of the
# point. These come in pairs, one pair for each independent source of error, and lie on either side
# of the point at the distance of that error.

ValuesNearby: TypeAlias = Callable[[], Iterable[Iterable[float]]]
"""A function that gives an event's values at each pair of neighbours, called only if needed."""

ROUNDINGS = 4
"""The error of a coordinate that was computed from a run's state, in units of its last place."""
_ERROR_AT_FIRST, _ERROR_PER_STEP = 30, 2
_MAY_HAVE_CANCELLED = 1e-9
"""A larger value with few bits is meant so, as those of a step function are."""


def error_after(steps: int) -> float:
    """Estimate a run's error, in units of what one step may commit: `rtol`, or a map's rounding.

    The constant term is the error of reading a point between two steps.
    """
    return _ERROR_AT_FIRST + _ERROR_PER_STEP * steps


@dataclass(frozen=True)
class Reading:
    place: float
    """A value of the solver's parameter along a flow, or the iteration of a map."""
    value: float
    within_rounding: ValuesNearby = tuple
    within_error: ValuesNearby = tuple

    @functools.cached_property
    def rounding(self) -> float:
        """The error of the value that comes of rounding the point, and of rounding in the event."""
        return self._spread(self.within_rounding) + _cancellation(self.value)

    @functools.cached_property
    def error(self) -> float:
        """The rounding, and the effect of the error that the run has gathered so far."""
        return self.rounding + self._spread(self.within_error)

    @property
    def is_clear(self) -> bool:
        """Whether the sign is beyond doubt. A zero is clear if the event is 0 all around it."""
        if self.value == 0:
            return self.rounding == 0 and self.error == 0
        return abs(self.value) > self.rounding and abs(self.value) > self.error

    def _spread(self, nearby: ValuesNearby) -> float:
        """Add up the largest change in each pair. A neighbour without a value says nothing."""
        changes = ([abs(value - self.value) for value in pair] for pair in nearby())
        return sum(max(filter(math.isfinite, pair), default=0.0) for pair in changes)


def _cancellation(value: float) -> float:
    """Estimate the rounding inside an event from the last bit that is set in its value.

    A sum that has cancelled is a whole number of its terms' last places, and a few of those may be
    all error. Neighbours need not show that, since they may all round alike.
    """
    if not 0 < abs(value) < _MAY_HAVE_CANCELLED:
        return 0.0
    numerator, _ = value.as_integer_ratio()  # it is odd
    return ROUNDINGS * abs(value / numerator)


def read(
    event: Event,
    form: AnyForm,
    place: float,
    time: float,
    point: object,
    neighbours: Callable[[], Iterable[Iterable[object]]] = tuple,
    value: float | None = None,
) -> Reading:
    """Read a user's event at a point, which the run's error may have moved to its `neighbours`.

    `value` is the event's value there, if it is known already.
    """

    def values_at(pairs: Iterable[Iterable[object]]) -> list[list[float]]:
        return [[value_if_defined(event, time, each) for each in pair] for pair in pairs]

    def within_rounding() -> list[list[float]]:
        times = (time * (1 + sign * ROUNDINGS * EPS) for sign in (1, -1))
        at_times = [value_if_defined(event, each, point) for each in times]
        return [at_times, *values_at(form.rounded_neighbours(point))]

    value = value_of(event, time, point) if value is None else value
    return Reading(place, value, within_rounding, lambda: values_at(neighbours()))


def read_if_defined(
    event: Event, form: AnyForm, place: float, time: float, point: object
) -> Reading:
    """Read an event at a point that is not the run's. Where it is undefined, its value is NaN."""
    return read(event, form, place, time, point, value=value_if_defined(event, time, point))


def value_if_defined(event: Event, time: float, point: object) -> float:
    """Evaluate an event at a point that is not the run's, and may be outside the event's domain."""
    try:
        return value_of(event, time, point)
    except (ArithmeticError, ValueError):
        return math.nan


_ABRUPT = 1e3 * EPS
"""An event that falls to exactly 0 from less than this share of its largest value so far has only
tended to 0, until its own rounding took over."""


class Bracket(NamedTuple):
    """Two successive readings, between which an event left its side for the last time."""

    before: Reading
    after: Reading
    side: int
    """The sign that it left, which is 0 if it was resting on zero."""


class Crossings:
    """A record of one event's readings along a run, which finds the crossings that count."""

    def __init__(self, event: Event, first: Reading, side: int) -> None:
        self.event = event
        self.first_value = first.value
        self.side: int | None = None if math.isnan(first.value) else side
        """The sign that the event last had beyond doubt. It is None after a NaN."""
        self.count = 0
        self.sides_taken = 0
        """How often it has changed sides, in the directions that count and in the others."""
        self.was_nan = False
        self.pending: Bracket | None = None
        """Where it has left its side, if it is not yet clear of zero."""
        self.close_call: float | None = None
        """A place where the computed run passed zero and came back, all within its error."""
        self._dip: float | None = None
        self._last = first
        self._largest = abs(first.value)

    def take(self, reading: Reading, just_before: Callable[[Bracket], Reading]) -> Bracket | None:
        """Take the next reading, and return the crossing that it confirms, if that one counts.

        `just_before` reads the event shortly before the zero in a bracket.
        """
        last, self._last = self._last, reading
        if math.isnan(reading.value) or math.isnan(last.value):
            self._lose_sight()
        if math.isnan(reading.value):
            return None
        self._largest = max(self._largest, abs(reading.value))
        sign = int(np.sign(reading.value))
        if self.side is None:
            self.side = sign if reading.is_clear else None
            return None
        if sign == self.side:
            self._come_back(reading)
            return None

        # Until it is clear, an event that rests on zero leaves afresh with each new sign.
        sets_out_again = self.side == 0 and not _is_beyond_rounding(last, sign)
        if self.pending is None or sets_out_again:
            self.pending = Bracket(last, reading, self.side)
        if not reading.is_clear:
            if self._dip is None and _is_beyond_rounding(reading, -self.side):
                self._dip = reading.place
            return None
        if sign == 0 and not self.arrives_from(just_before(self.pending)):
            return None
        return self.cross_to(sign)

    def arrives_from(self, earlier: Reading) -> bool:
        """Say whether the event was still well on its side at a reading shortly before a zero."""
        least = max(2 * earlier.error, _ABRUPT * self._largest)
        return bool(self.side and self.side * earlier.value > least)

    def cross_to(self, side: int) -> Bracket | None:
        """Move the event to another side. Return the pending bracket if that direction counts."""
        bracket, self.pending, self._dip = self.pending, None, None
        left, self.side = self.side or 0, side
        self.sides_taken += 1
        if self.event.direction * (side - left) < 0:
            return None
        self.count += 1
        return bracket or Bracket(self._last, self._last, left)

    def _come_back(self, reading: Reading) -> None:
        self.pending = None
        if self._dip is not None and self.side and reading.is_clear:
            self.close_call, self._dip = self._dip, None

    def _lose_sight(self) -> None:
        self.side = self.pending = self._dip = None
        if not self.was_nan:
            self.was_nan = True
            warn(f"the event {self.event.name!r} is NaN in places, where its zeros cannot be seen")

    def searched(self, sources: Sequence[Event]) -> SearchedEvent:
        """Return what the run keeps. `sources` has the event behind each of the run's crossings."""
        event, threshold = self.event, threshold_of(self.event)
        return SearchedEvent(
            event.name,
            fired=tuple(k for k, source in enumerate(sources) if source is event),
            direction=int(np.sign(event.direction)),
            threshold=threshold,
            first_value=None if threshold else self.first_value,
            was_nan=self.was_nan,
            function=None if threshold else event.function,
        )

    @property
    def ends_run(self) -> bool:
        return 0 < (self.event.terminal or 0) <= self.count

    def verdict(self) -> Verdict:
        return Ending.EVENT.verdict(name=self.event.name)


def _is_beyond_rounding(reading: Reading, sign: int) -> bool:
    return sign != 0 and sign * reading.value > reading.rounding


def crossings_from(event: Event, form: AnyForm, start: object) -> Crossings:
    """Begin to follow a user's event at the start of a run, which has no error but its rounding.

    A start is inside the region. If it is within rounding of a face, an event that vanishes on that
    face is not on its zero, but has the sign that it has a little further in.
    """
    first = read(event, form, 0, 0.0, start)
    value = first.value
    if abs(value) <= first.rounding:
        value = value_if_defined(event, 0.0, form.on_faces(start, ()))
    return Crossings(event, first, int(np.sign(value)) if abs(value) > first.rounding else 0)
