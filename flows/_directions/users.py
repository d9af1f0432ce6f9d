"""What users' directions share: on the example they are black boxes that see rounded x, y, u."""

import contextlib
import sys
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import (
    FloatOnly,
    InputError,
    Undefined,
    UnusableTrace,
    UsersError,
    call_users,
    float_only,
    is_our_fault,
    is_undefined,
)
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._directions.kind import Kind
from flows._directions.precision import checked_field, field_of_trace
from flows._directions.traced import TracedDirection, traced_direction
from flows._example.charts import Chart, PlainChart
from flows._example.direction import PreciseField, Start
from flows._example.field_flow import FieldFlow
from flows._example.field_map import FieldMap
from flows._example.map import ExampleMap
from flows._example.slack_point import well_inside
from flows._numbers.algebra import Algebra, Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number, Points
from flows._numbers.floats import NUMPY
from flows._sdp.points import Triple
from flows._sdp.problem import example_data

_MOST_IMAGINARY = 1e-6
"""SciPy's `sqrtm` and its like leave an imaginary part of about √eps on a real result."""


class UsersKind(Kind):
    is_built_in = False

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        self.function = function

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        """The velocity at one point."""
        return self.velocity_from(self.values(x, y, u, xp), (x, y, u), centering, xp)

    @abstractmethod
    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        """What the user's function gives at one point of the example. Only this is traced."""

    def velocity_from(
        self,
        values: Sequence[Number],
        point: Sequence[Number],
        centering: Number | None,
        xp: Arithmetic,
    ) -> Sequence[Number]:
        """The velocity that those values define."""
        return values

    def velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        def forgiving(x: Number, y: Number, u: Number) -> Sequence[Number]:
            try:
                return self.at(x, y, u, centering, xp)
            except Unresolved:
                if not isinstance(x, float):
                    raise
            except UsersError as carrier:
                # A solver's trial stages go just outside the region, where a field may refuse.
                refusal = isinstance(carrier.args[0], ValueError | ArithmeticError)
                if not (refusal and isinstance(x, float)) or well_inside(x, y, u):
                    raise
            return np.nan, np.nan, np.nan

        return xp.each(forgiving, x, y, u)

    def call(self, *arguments: Number) -> Any:
        """The user's function, which need not cope with mpmath's numbers."""
        try:
            return call_users(self.function, *arguments)
        except Exception as error:
            if is_undefined(error) or isinstance(error, Unresolved):
                raise Undefined(f"{self.name} is NaN or infinite ({error})") from None
            first = arguments[0].flat[0] if isinstance(arguments[0], np.ndarray) else arguments[0]
            if hasattr(first, "_mpf_"):
                with contextlib.suppress(Undefined):  # raises again if the error is the user's own
                    self.call(*(np.array(each, float)[()] for each in arguments))
                if is_our_fault(error):
                    raise FloatOnly(f"sdpflows fails with more digits ({error!r})") from None
                raise FloatOnly(float_only(self.name)) from None
            raise UsersError(error) from None

    def rounding_on_example(self) -> float:
        """By the type of what the function returns at (2, 3, 0)."""
        start = Triple(np.array([2.0, 1, 1, 3]), np.zeros(1), np.array([1.0, 0, 0, 1]))
        try:
            return self.rounding_at(example_data(), start)
        except UsersError:
            return EPS  # the run may never come here

    def _field(self, points: ArrayLike) -> Points:
        x, y, u = NUMPY.split(points)
        return NUMPY.join(self.velocity(x, y, u, None, NUMPY))

    def slopes(self, points: Points) -> Array:
        """By central differences, whose error is least at a relative width of eps^⅓."""
        width = EPS ** (1 / 3) * NUMPY.join((points[..., 0], points[..., 1], 1.0))[..., None]
        around = points[..., None, :]
        shift = width * np.eye(3)
        return (self._field(around + shift) - self._field(around - shift)) / (2 * width)

    def precise_field(self, centering: Number | None, digits: int) -> PreciseField | None:
        """The velocity in multiprecision, or None if it is computed in float64 only."""
        own = checked_field(lambda x, y, u, xp: self.at(x, y, u, centering, xp), digits)
        if own or "jax" not in sys.modules:
            return own
        try:
            traced = self.batched()  # a function written with jax.numpy has a trace
        except UnusableTrace:
            return None
        return field_of_trace(traced, centering, digits)

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return PlainChart(self.velocity, self.rounding_on_example(), d, centering, xp)

    def example_flow(self, start: Start, settings: FlowSettings) -> FlowSystem:
        return FieldFlow(self, start, settings)

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return FieldMap(self, centering, gap_tol, xp)

    def batched(self) -> TracedDirection:
        return traced_direction(self)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.name)  # a user's callable need not be hashable


def rounding_of(*results: ArrayLike) -> float:
    kinds = [np.asarray(each).dtype for each in results]
    return max([EPS, *(float(np.finfo(kind).eps) for kind in kinds if kind.kind == "f")])


def imported(result: Array, algebra: Algebra, name: str) -> Array:
    """A user's matrix in the run's own numbers."""
    try:
        rounded = np.asarray(result).astype(complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return numbers, not {result!r}") from None
    is_complex = abs(rounded.imag).max() > _MOST_IMAGINARY * abs(rounded).max()
    if is_complex or not np.isfinite(rounded).all():
        raise Undefined(f"{name} is NaN or infinite")
    return algebra.array(np.frompyfunc(lambda entry: entry.real, 1, 1)(result))
