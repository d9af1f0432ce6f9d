"""What users' directions share: on the example they are black boxes that see rounded x, y, u."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, NoDirection
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._directions.identity import digest_of
from flows._directions.kind import Kind
from flows._directions.precision import checked_field
from flows._example.charts import Chart, PlainChart
from flows._example.direction import PreciseField, Start
from flows._example.field_flow import FieldFlow
from flows._example.field_map import FieldMap
from flows._example.map import ExampleMap
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number, Points
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import jnp
from flows._numbers.snapshot import Snapshot, snapshot
from flows._numbers.traced import traced
from flows._sdp.newton import on_example
from flows._sdp.state import Interior


class UsersKind(Kind):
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
            except InputError:
                raise
            except (ArithmeticError, ValueError, Unresolved):
                if not isinstance(x, float):
                    raise
                return np.nan, np.nan, np.nan  # such as math.sqrt just outside the region

        return xp.each(forgiving, x, y, u)

    def _field(self, points: ArrayLike) -> Points:
        x, y, u = NUMPY.split(points)
        return NUMPY.join(self.velocity(x, y, u, None, NUMPY))

    def slopes(self, points: Points) -> Array:
        width = EPS ** (1 / 3) * NUMPY.join((points[..., 0], points[..., 1], 1.0))[..., None]
        around, shift = points[..., None, :], width * np.eye(3)
        return (self._field(around + shift) - self._field(around - shift)) / (2 * width)

    def precise_field(self, centering: Number | None) -> PreciseField | None:
        """The velocity in multiprecision, or None if it is computed in float64 only."""
        return checked_field(lambda x, y, u, xp: self.at(x, y, u, centering, xp))

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return PlainChart(self.velocity, d, centering, xp)

    def example_flow(self, start: Start, settings: FlowSettings) -> FlowSystem:
        return FieldFlow(self, start, settings)

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return FieldMap(self, centering, gap_tol, xp)

    def frozen(self, centering: float | None) -> Kind | None:
        def at(x: Number, y: Number, u: Number, sigma: Number) -> Sequence[Number]:
            return self.velocity(x, y, u, None if centering is None else sigma, traced())

        taken = snapshot(at, 4)
        return taken and _Frozen(self.name, taken)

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

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        return self.function(
            *(
                jnp.asarray(each, float)
                for each in (x, y, u, 0.0 if centering is None else centering)
            )
        )

    def search(self, here: Interior, centering: float | None) -> NoReturn:
        raise TypeError("a trace serves the example only")

    def fingerprint(self) -> str:
        return self.function.digest


T = TypeVar("T")
_FLOAT_ONLY = "the direction computes in float64 only (flows.matrix_power works with any digits)"


def call_users(function: Callable[..., T], *arrays: Array) -> T:
    """Call a user's function, which need not cope with arrays of mpmath numbers."""
    try:
        return function(*arrays)
    except (TypeError, ValueError, AttributeError):
        if arrays[0].dtype != object:
            raise
        raise NoDirection(_FLOAT_ONLY) from None


def require_digits(result: Array) -> None:
    """Refuse a float64 answer to a precise question, unless it is a constant such as I."""
    if result.dtype != object and np.any(result % 1):
        raise NoDirection(_FLOAT_ONLY)
