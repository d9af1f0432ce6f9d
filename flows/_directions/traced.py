"""A user's direction by its trace, and the check that the trace computes what the function does.

The function, called as written at one point at a time, is the definition. Its trace is a claim to
give the same values more quickly, or with more digits.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from flows._core.errors import (
    FloatOnly,
    InputError,
    Undefined,
    Untraceable,
    UnusableTrace,
    UsersError,
    is_our_fault,
)
from flows._core.records import Moves
from flows._directions.kind import Batched
from flows._example.charts import Chart, GapScaledChart, PlainChart, PreciseField
from flows._example.map import DoubledChart, DoubledMap, ExampleMap, FieldMap
from flows._example.slack_point import well_inside
from flows._numbers.arithmetic import Arithmetic, Unresolved
from flows._numbers.arrays import EPS, Array, Number, Points
from flows._numbers.doubled import DOUBLED
from flows._numbers.floats import FLOAT
from flows._numbers.multiprecision.precise import precise
from flows._numbers.noise import is_noisy
from flows._numbers.tracing.trace import Trace, Uncompilable, trace_of
from flows._numbers.tracing.tracers import CaughtWhileTracing, traced

_AGREEMENT = 1e-10
"""A trace must match its function to this share of the largest value. The same formula in another
order differs by far less."""
_NUDGES = 1 + EPS * np.array([(3, 2, -2), (-2, 7, -5), (11, -5, -9), (17, 23, -20)])
"""Factors that move a point by a few roundings, to show how much of a function's value is noise."""
_NOISE_ALLOWANCE = 100
"""Four nudges only sample that noise, so a difference may be this many times what they show."""


class Definition(Protocol):
    """What tracing needs of a user's direction. `UsersKind` explains each member."""

    name: str
    has_target: bool
    moves: Moves

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]: ...
    def velocity_from(
        self,
        values: Sequence[Number],
        point: Sequence[Number],
        centering: Number | None,
        xp: Arithmetic,
    ) -> Sequence[Number]: ...
    def rounding_on_example(self) -> float: ...


def traced_direction(definition: Definition) -> TracedDirection:
    """Trace a user's direction, or raise `UnusableTrace` with the reason that it cannot be."""
    name, xp = definition.name, traced()

    def function(x: Number, y: Number, u: Number) -> Sequence[Number]:
        return xp.each(lambda x, y, u: definition.values(x, y, u, xp), x, y, u)

    try:
        return TracedDirection(definition, trace_of(function))
    except CaughtWhileTracing as error:
        raise UnusableTrace(f"JAX cannot trace {name} faithfully: {error}") from None
    except (Uncompilable, InputError, Unresolved) as error:
        raise Untraceable(f"JAX cannot trace {name} ({error})") from None
    except UsersError as carrier:
        error_of_the_call = carrier.args[0]
        if is_our_fault(error_of_the_call):
            raise _our_own_failure(name, error_of_the_call) from None
        raise Untraceable(f"JAX cannot trace {name} ({type(error_of_the_call).__name__})") from None
    except Exception as error:  # the user's errors come wrapped, so JAX has changed under us
        raise _our_own_failure(name, error) from None


def _our_own_failure(name: str, error: Exception) -> UnusableTrace:
    return UnusableTrace(
        f"through no fault of {name}, sdpflows fails to read a trace of this JAX "
        f"({type(error).__name__}: {error!s:.100})"
    )


class TracedDirection(Batched):
    """Later changes to the user's program do not reach it."""

    is_traced = True

    def __init__(self, definition: Definition, trace: Trace) -> None:
        self.definition = definition
        self.trace = trace
        self.may_have_safeguard = not self.trace.has_no_threshold
        self.name = definition.name
        self.moves = definition.moves
        self.fingerprint = trace.digest + "+" * definition.has_target
        self.fingerprint += self.moves * (self.moves != "both")
        self.runs_on_numpy = trace.runs_in(FLOAT)
        self._rounding = definition.rounding_on_example()

    def velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        zero = 0 * x  # a constant value has no shape of its own
        values = [value + zero for value in self.trace.evaluate(xp, x, y, u)]
        return self.definition.velocity_from(values, (x, y, u), centering, xp)

    def rounding_on_example(self) -> float:
        return self._rounding

    def precise_field(self, centering: Number | None, digits: int) -> None:
        """Return None, since a batch leaves more digits to a single run."""

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return PlainChart(self, d, centering, xp)

    def lane_chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        chart = GapScaledChart if self.definition.has_target else PlainChart
        return chart(self, d, centering, xp)

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return FieldMap(self, centering, gap_tol, xp)

    def doubled(self) -> Batched | None:
        if not self.trace.runs_in(DOUBLED):
            return None
        return _DoubledDirection(self.definition, self.trace)

    def confirm(self, points: Points) -> None:
        for point, found in zip(points, self.trace.at(points), strict=True):
            if not self._agrees_at(point, found):
                place = ", ".join(f"{each:.6g}" for each in point)
                raise UnusableTrace(
                    f"JAX's trace of {self.name} differs from the function at ({place})"
                )

    def _agrees_at(self, point: Array, found: Array) -> bool:
        try:
            expected = self._plain_values(point)
            if _are_close(found, expected, 0.0):
                return True
            if not _are_close(self._plain_values(point), expected, 0.0):
                return False  # the function has a memory, or is random
            nearby = np.array([self._plain_values(point * nudge) for nudge in _NUDGES])
        except UsersError:
            return False  # it raises for numbers, and not for tracers
        if any(_are_close(found, values, 0.0) for values in nearby):
            return True
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(abs(nearby - expected), posinf=0).max()
        return _are_close(found, expected, _NOISE_ALLOWANCE * noise)

    def _plain_values(self, point: Array) -> Array:
        values = functools.partial(self.definition.values, xp=FLOAT)
        try:
            return np.array(FLOAT.each(values, *point), dtype=float)
        except Unresolved:
            return np.array([np.nan])


def _are_close(found: Array, expected: Array, noise: float) -> bool:
    """Say whether two directions agree. One with a value that is not finite is undefined whole."""
    if not (np.isfinite(found).all() and np.isfinite(expected).all()):
        return np.isfinite(found).all() == np.isfinite(expected).all()
    return bool(abs(found - expected).max() <= _AGREEMENT * abs(expected).max() + noise)


class _DoubledDirection(TracedDirection):
    def lane_chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return DoubledChart(self, d, centering, xp)

    def rounding_on_example(self) -> float:
        return DOUBLED.eps

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return DoubledMap(self, centering, gap_tol, xp)


_FEWEST_TESTED_DIGITS = 40
"""With fewer, float64's rounding would not stand out from that of the test."""
_CALLS_BETWEEN_CHECKS = 5
"""A step of the map takes two calls, so this checks every second or third iterate."""


def checked_field(field: PreciseField | None, digits: int) -> PreciseField | None:
    """Return `field` unless it loses digits, made to raise `Undefined` where it is not real."""
    if field is None:
        return None
    real = functools.partial(_real, field)
    xp = precise(max(digits, _FEWEST_TESTED_DIGITS))
    # An interior point, on which a function's own special cases are unlikely to fall.
    x, y, u = xp.number(7) / 3, xp.number(11) / 7, xp.number(-1) / 11
    try:
        noisy = is_noisy(lambda s: real(x + s, y + 2 * s, u + s / 3, xp), xp, xp.eps)
    except FloatOnly:
        return None
    except (Unresolved, UsersError):
        return real  # it is undefined here, so only its run can tell
    return None if noisy else real


def field_of_trace(
    traced: TracedDirection, centering: Number | None, digits: int
) -> PreciseField | None:
    """Return the trace with many digits.

    Now and then it is compared with the function, in float64.
    """
    if not traced.trace.runs_in(precise(digits)):
        return None
    calls = itertools.count()

    def field(x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        if next(calls) % _CALLS_BETWEEN_CHECKS == 0 and well_inside(x, y, u):
            try:
                traced.confirm(np.array([[x, y, u]], dtype=float))
            except UnusableTrace as error:
                raise FloatOnly(f"{traced.name} computes in float64 only, and {error}") from None
        return traced.velocity(x, y, u, centering, xp)

    return checked_field(field, digits)


def _real(field: PreciseField, x: Number, y: Number, u: Number, xp: Arithmetic) -> list[Number]:
    parts = field(x, y, u, xp)
    try:
        values = [xp.number(part if hasattr(part, "_mpf_") else float(part)) for part in parts]
    except (TypeError, ValueError):  # the square root of a negative number
        values = [math.nan]
    if not all(xp.abs(value) < math.inf for value in values):
        raise Undefined("the field is NaN or infinite")
    return values
