"""What users' directions share: on the example they are black boxes that see rounded x, y, u."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import (
    FloatOnly,
    InputError,
    Undefined,
    UsersError,
    call_users,
    float_only,
    is_undefined,
)
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._directions.identity import digest_of
from flows._directions.kind import Kind
from flows._directions.precision import checked_field
from flows._example.charts import Chart, FadingChart, PlainChart
from flows._example.direction import PreciseField, Start
from flows._example.doubled import DoubledChart, DoubledMap
from flows._example.field_flow import FieldFlow
from flows._example.field_map import FieldMap
from flows._example.map import ExampleMap
from flows._example.site import well_inside
from flows._numbers.algebra import Algebra, Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number, Points
from flows._numbers.doubled import DOUBLED
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import jnp
from flows._numbers.snapshot import Snapshot, snapshot
from flows._numbers.traced import traced
from flows._sdp.newton import Aim, on_example
from flows._sdp.points import Triple
from flows._sdp.problem import data_of, example_problem
from flows._sdp.state import Interior


class UsersKind(Kind):
    trusted = False

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function = name, function

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        """The velocity at one point."""
        return on_example(self, x, y, u, centering, xp)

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
                raise FloatOnly(float_only(self.name)) from None
            raise UsersError(error) from None

    def rounding_on_example(self) -> float:
        start = Triple(np.array([2.0, 1, 1, 3]), np.zeros(1), np.array([1.0, 0, 0, 1]))
        try:
            return self.rounding_at(data_of(example_problem()), start)
        except UsersError:
            return EPS  # the run may never come here

    def _field(self, points: ArrayLike) -> Points:
        x, y, u = NUMPY.split(points)
        return NUMPY.join(self.velocity(x, y, u, None, NUMPY))

    def slopes(self, points: Points) -> Array:
        width = EPS ** (1 / 3) * NUMPY.join((points[..., 0], points[..., 1], 1.0))[..., None]
        around, shift = points[..., None, :], width * np.eye(3)
        return (self._field(around + shift) - self._field(around - shift)) / (2 * width)

    def precise_field(self, centering: Number | None, digits: int) -> PreciseField | None:
        """The velocity in multiprecision, or None if it is computed in float64 only."""
        own = checked_field(lambda x, y, u, xp: self.at(x, y, u, centering, xp), digits)
        if own or "jax" not in sys.modules:
            return own
        frozen = self.frozen(centering)  # a function written with jax.numpy has a trace
        if frozen is None or frozen.tape is None:
            return None
        return checked_field(lambda x, y, u, xp: frozen.velocity(x, y, u, centering, xp), digits)

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return PlainChart(self.velocity, self.rounding_on_example(), d, centering, xp)

    def example_flow(self, start: Start, settings: FlowSettings) -> FlowSystem:
        return FieldFlow(self, start, settings)

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return FieldMap(self, centering, gap_tol, xp)

    def frozen(self, centering: Number | None) -> "_Frozen | None":
        def at(x: Number, y: Number, u: Number, sigma: Number) -> Sequence[Number]:
            return self.velocity(x, y, u, None if centering is None else sigma, traced())

        taken = snapshot(at, 4)
        return _Frozen(self, taken) if taken else None

    def fingerprint(self) -> str:
        digest = digest_of(self.function)
        return f"{self.name}:{digest or f'unverifiable-{os.urandom(4).hex()}'}"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.name)  # a user's callable need not be hashable


class _Frozen(UsersKind):
    """A direction by its trace, which later changes to the user's program do not reach."""

    function: Snapshot

    def __init__(self, origin: Kind, function: Snapshot) -> None:
        super().__init__(origin.name, function)
        self.rounding, self.tape = origin.rounding_on_example(), function.tape
        self.plain, self.has_target = self.tape is not None, origin.has_target

    def lane_chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        chart = FadingChart if self.has_target else PlainChart
        return chart(self.velocity, self.rounding, d, centering, xp)

    def velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        if self.tape is None:
            return super().velocity(x, y, u, centering, xp)
        zero = 0 * x  # a constant part has no shape of its own
        parts = self.tape(xp, x, y, u, xp.number(0.0 if centering is None else centering))
        return [part + zero for part in parts]

    def doubled(self) -> Kind | None:
        if self.tape is None or not self.tape.runs_in(DOUBLED):
            return None
        return _Doubled(self, self.function)

    def rounding_on_example(self) -> float:
        return self.rounding

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        return self.function(
            *(
                jnp.asarray(each, float)
                for each in (x, y, u, 0.0 if centering is None else centering)
            )
        )

    def search(self, here: Interior, aim: Aim) -> NoReturn:
        raise TypeError("a trace serves the example only")

    def fingerprint(self) -> str:
        return self.function.digest + "+" * self.has_target


class _Doubled(_Frozen):
    def lane_chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return DoubledChart(self.velocity, DOUBLED.eps, d, centering, xp)

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return DoubledMap(self, centering, gap_tol, xp)


def rounding_of(*results: ArrayLike) -> float:
    kinds = [np.asarray(each).dtype for each in results]
    return max([EPS, *(float(np.finfo(kind).eps) for kind in kinds if kind.kind == "f")])


def imported(result: Array, algebra: Algebra, name: str) -> Array:
    """A user's matrix in the run's own numbers."""
    try:
        rounded = np.asarray(result).astype(complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return numbers, not {result!r}") from None
    if not np.isfinite(rounded).all() or abs(rounded.imag).max() > 1e-6 * abs(rounded).max():
        raise Undefined(f"{name} is NaN or infinite")
    return algebra.array(np.frompyfunc(lambda entry: entry.real, 1, 1)(result))
