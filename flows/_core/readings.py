"""The value of an event at one place of a run, with the error that the point's own error causes.

An event is a black box, so its error is measured: it is called again at *neighbours* of the point.
These come in pairs, one pair for each independent source of error, and lie on either side of the
point at the distance of that error.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from flows._core.event import Event, value_of
from flows._core.forms import AnyForm
from flows._numbers.arrays import EPS

ValuesNearby: TypeAlias = Callable[[], Iterable[Iterable[float]]]
"""Gives an event's values at each pair of neighbours. It is called only if they are needed."""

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
