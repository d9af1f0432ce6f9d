"""The ways in which a user defines a direction: by a field, a function, a scaling or a target.

On the example all of them are black boxes, which see x, y and u only as rounded numbers.
"""

import contextlib
import copy
import functools
import inspect
import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import (
    FloatOnly,
    InputError,
    NoDirection,
    Undefined,
    UndefinedAtStart,
    UnusableTrace,
    UsersError,
    call_users,
    float_only,
    is_our_fault,
    is_undefined,
    users_errors,
)
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._core.records import Moves
from flows._directions.kind import Kind
from flows._directions.traced import (
    TracedDirection,
    checked_field,
    field_of_trace,
    traced_direction,
)
from flows._example import formulas
from flows._example.charts import Chart, PlainChart, PreciseField
from flows._example.field_flow import FieldFlow
from flows._example.map import ExampleMap, FieldMap
from flows._example.slack_point import Start, from_point, primal_slack, well_inside
from flows._numbers.arithmetic import Algebra, Arithmetic, Definite, Unresolved
from flows._numbers.arrays import EPS, Array, Flat, Number, Points, symmetric
from flows._numbers.floats import FLOAT, LAPACK, NUMPY
from flows._numbers.multiprecision.precise import precise
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.operators import Builder, Operator
from flows._sdp.points import Triple
from flows._sdp.problem import example_data, problem_of
from flows._sdp.steps.affine import towards
from flows._sdp.steps.factored import LOST_SLACK, FactoredPoint
from flows._sdp.steps.newton import Target, newton_direction, on_example

_MOST_IMAGINARY = 1e-6
"""SciPy's `sqrtm` and its like leave an imaginary part of about √eps on a real result."""


def asks_for_problem(function: Callable[..., object]) -> bool:
    """Say whether a function has a parameter `problem` that has no default and is not bound."""
    try:
        parameter = inspect.signature(function).parameters.get("problem")
    except ValueError:
        return False  # a compiled function may have no signature to read
    return parameter is not None and parameter.default is parameter.empty


class UsersKind(Kind):
    is_built_in = False

    def __init__(self, name: str, function: Callable[..., Any], moves: Moves = "both") -> None:
        self.name = name
        self.function = function
        self.moves = moves
        self.has_gap_clock = moves == "both"
        self.is_given_problem = asks_for_problem(function)

    def _check_moves(self, dX: ArrayLike, du: ArrayLike) -> None:
        """Refuse a change of the side that is to be held."""
        if self.moves == "both":
            return
        name, held = ("Δu", du) if self.moves == "primal" else ("ΔX", dX)
        if np.any(abs(np.asarray(held)) > 0):
            raise InputError(f'{self.name} has moves="{self.moves}", so its {name} must be 0')

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        """Return the velocity at one point."""
        return self.velocity_from(self.values(x, y, u, xp), (x, y, u), centering, xp)

    @abstractmethod
    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        """Return what the user's function gives at one point of the example.

        Only this is traced.
        """

    def velocity_from(
        self,
        values: Sequence[Number],
        point: Sequence[Number],
        centering: Number | None,
        xp: Arithmetic,
    ) -> Sequence[Number]:
        """Return the velocity that those values define."""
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

    def call(self, *arguments: Number, problem: Data | None = None) -> Any:
        """Call the user's function, which need not cope with mpmath's numbers."""
        function = self.function
        if self.is_given_problem:
            given = problem_of(problem or copy.copy(example_data()))
            function = functools.partial(function, problem=given)
        try:
            return call_users(function, *arguments)
        except Exception as error:
            if is_undefined(error) or isinstance(error, Unresolved):
                raise Undefined(f"{self.name} is NaN or infinite ({error})") from None
            first = arguments[0].flat[0] if isinstance(arguments[0], np.ndarray) else arguments[0]
            if hasattr(first, "_mpf_"):
                with contextlib.suppress(Undefined):  # raises again if the error is the user's own
                    self.call(*(np.array(each, float)[()] for each in arguments), problem=problem)
                if is_our_fault(error):
                    raise FloatOnly(f"sdpflows fails with more digits ({error!r})") from None
                raise FloatOnly(float_only(self.name)) from None
            raise UsersError(error) from None

    def rounding_on_example(self) -> float:
        """Judge the function's rounding by the type of what it returns at (2, 3, 0)."""
        start = Triple(np.array([2.0, 1, 1, 3]), np.zeros(1), np.array([1.0, 0, 0, 1]))
        try:
            return self.rounding_at(example_data(), start)
        except UsersError:
            return EPS  # the run may never come here

    def _field(self, points: ArrayLike) -> Points:
        x, y, u = NUMPY.split(points)
        return NUMPY.join(self.velocity(x, y, u, None, NUMPY))

    def slopes(self, points: Points) -> Array:
        """Differentiate by central differences, which are best at a relative width of eps^⅓."""
        width = EPS ** (1 / 3) * NUMPY.join((points[..., 0], points[..., 1], 1.0))[..., None]
        around = points[..., None, :]
        shift = width * np.eye(3)
        return (self._field(around + shift) - self._field(around - shift)) / (2 * width)

    def precise_field(self, centering: Number | None, digits: int) -> PreciseField | None:
        """Return the velocity in multiprecision, or None if it is computed in float64 only."""
        own = checked_field(lambda x, y, u, xp: self.at(x, y, u, centering, xp), digits)
        if own or "jax" not in sys.modules:
            return own
        try:
            traced = self.batched()  # a function written with jax.numpy has a trace
        except UnusableTrace:
            return None
        return field_of_trace(traced, centering, digits)

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        return PlainChart(self, d, centering, xp)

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
    """Return a user's matrix in the run's own numbers."""
    try:
        rounded = np.asarray(result).astype(complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return numbers, not {result!r}") from None
    is_complex = abs(rounded.imag).max() > _MOST_IMAGINARY * abs(rounded).max()
    if is_complex or not np.isfinite(rounded).all():
        raise Undefined(f"{name} is NaN or infinite")
    return algebra.array(np.frompyfunc(lambda entry: entry.real, 1, 1)(result))


_PROBES = [(0.3 + k / 7, 4.1 - k / 3, (k - 3.1) / 4.3) for k in range(6)]
"""Interior points with no short binary expansion, at which a function's rounding shows."""


def _is_rounded_to(kind: type[np.floating], values: Array) -> bool:
    """Several different values all fit a short float, and not because they are simple, like ¾."""
    found = np.unique(values[np.isfinite(values)])
    with np.errstate(all="ignore"):
        fit = (found.astype(kind) == found).all()
    return bool(len(found) > 3 and fit and (found % (1 / 64)).any())


class Field(UsersKind):
    arguments = "(x, y, u)"

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        value = self.call(x, y, u)
        try:
            dx, dy, du = value
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must return (Δx, Δy, Δu), not {value!r}") from None
        if isinstance(x, float):
            dx, dy, du = map(self._real, (dx, dy, du))
            self._check_moves((dx, dy), du)
        return dx, dy, du

    def _real(self, part: object) -> float:
        if isinstance(part, float):
            return part
        value = np.asarray(part)
        if value.size != 1 or not (value.dtype.kind in "biufc" or hasattr(part, "__float__")):
            raise InputError(f"{self.name} must return three numbers, but one is {part!r}")
        number = complex(value.item())  # a power of a negative number is complex
        return math.nan if number.imag else number.real

    def rounding_on_example(self) -> float:
        """Judge the rounding by the values, since float32 may be converted on the way out."""
        values = []
        for point in _PROBES:
            with contextlib.suppress(UsersError):  # the run may never come here
                values.append(self.velocity(*point, None, FLOAT))
        for kind in (np.float16, np.float32):
            if any(_is_rounded_to(kind, column) for column in np.array(values).T):
                return float(np.finfo(kind).eps)
        return EPS

    def check_start(self, start: Start) -> None:
        """Evaluate the field at the start, where none of its errors is forgiven."""
        with users_errors():
            try:
                value = FLOAT.each(lambda x, y, u: self.at(x, y, u, None, FLOAT), *start)
            except Undefined as error:
                raise UndefinedAtStart(f"{error} at the start {tuple(start)}") from None
        if not np.isfinite(np.array(value)).all():
            raise UndefinedAtStart(f"{self.name} is {value} at the start {tuple(start)}")

    def check_general(self) -> NoReturn:
        raise InputError(
            f"{self.name} is a field (x, y, u) on the 2×2 example: leave out the problem, or "
            "define it by matrices, with Direction.from_scaling or Direction.from_function"
        )

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        """Return the field as matrices, which is how a step rule takes it on the example."""
        algebra = here.algebra
        x, y, u = *algebra.exported(here.point.X[[0, 3]]), *algebra.exported(here.point.u)
        if algebra.digits is None:
            dx, dy, du = self.values(x, y, u, FLOAT)
        elif field := self.precise_field(None, algebra.digits):
            dx, dy, du = field(x, y, u, precise(algebra.digits))
        else:
            raise FloatOnly(float_only(self.name))
        parts = [dx, 0, 0, dy], [du], [0, -du, -du, 0]
        return Triple(*(imported(np.array(part), algebra, self.name) for part in parts)), 0.0


MatrixFunction: TypeAlias = Callable[[Array, Array, Array], Sequence[ArrayLike]]

_MOST_RESIDUAL = 1e-6
"""The relative residual allowed in (7) is far above rounding, and far below a wrong formula's."""


class Function(UsersKind):
    arguments = "(X, u, Z)"

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        if not xp.branches:
            raise InputError(f"{self.name} is a function of matrices, which takes only numbers")
        return on_example(self, x, y, u, None, xp)

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        layout = here.problem.layout
        X, u, Z = here.point
        arguments = map(here.algebra.exported, (layout.dense(X), u, layout.dense(Z)))
        dense, du = self._checked(self.call(*arguments, problem=here.problem), here.problem)
        rounding = rounding_of(dense, du)
        dX = symmetric(imported(dense, here.algebra, self.name))[layout.rows, layout.columns]
        du = imported(du, here.algebra, self.name)
        self._check_moves(dX.astype(float), du.astype(float))
        primal_residual, dual_residual = here.residuals if here.is_infeasible else (0.0, 0.0)
        self._check_feasible(here, dX, primal_residual, max(_MOST_RESIDUAL, 100 * rounding))
        return Triple(dX, du, dual_residual - here.constraints.adjoint(du)), 0.0  # (8)

    def _checked(self, result: Sequence[ArrayLike], problem: Data) -> tuple[Array, Array]:
        n, m = problem.n, problem.m
        try:
            dX, du = map(np.asarray, result[:2])
            return dX.reshape(n, n), du.reshape(m)
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f"{self.name} is given the matrices (X, u, Z), and must return (ΔX, Δu), of shapes "
                f"{(n, n)} and {(m,)}; a field (x, y, u) serves the example only, with no problem "
                "given"
            ) from None

    def _check_feasible(self, here: FactoredPoint, dX: Flat, wanted: Number, most: float) -> None:
        """Refuse a ΔX that breaks (7): A • ΔX = 0, or from an infeasible start the residual."""
        constraints = here.constraints
        sizes = constraints.term_sizes((abs(dX) + abs(here.point.X)).astype(float))
        relative_residuals = abs(constraints.measure(dX) - wanted).astype(float) / sizes
        if relative_residuals.max() > most:
            number = constraints.kept[relative_residuals.argmax()] + 1
            right_side = "b − A • X" if here.is_infeasible else 0
            raise NoDirection(
                f"{self.name} breaks (7): A • ΔX is not {right_side} for constraint {number}"
            )

    def rounding_at(self, problem: Data, point: Triple) -> float:
        dense = problem.layout.dense
        # What is wrong with the result is for `search` to say.
        with contextlib.suppress(Undefined, TypeError, ValueError, KeyError):
            arguments = dense(point.X), point.u.copy(), dense(point.Z)
            return rounding_of(*self.call(*arguments, problem=problem)[:2])
        return EPS


ScalingFunction: TypeAlias = Callable[[Array, Array], ArrayLike]


class Scaling(UsersKind):
    has_target = only_descends = True
    cost_on_example = 2000.0

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        """Return the entries of P, row by row."""
        one = xp.number(1)
        X = xp.join([x, one, one, y]).reshape(2, 2)
        Z = xp.join([one, -u, -u, one]).reshape(2, 2)
        if xp.branches and not (x > 0 and primal_slack(x, y, xp) > 0 and xp.abs(u) < 1):
            raise Unresolved(LOST_SLACK)
        P = self._checked(self.call(X, Z), X)
        if xp.branches:
            P = xp.blocks.exported(imported(P, xp.blocks, self.name))
        return P[0, 0], P[0, 1], P[1, 0], P[1, 1]

    def at(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        P = self.values(x, y, u, xp)
        if xp.branches and P[0] * P[3] == P[1] * P[2]:
            raise Unresolved("a matrix is singular")
        return self.velocity_from(P, (x, y, u), centering, xp)

    def velocity_from(
        self,
        values: Sequence[Number],
        point: Sequence[Number],
        centering: Number | None,
        xp: Arithmetic,
    ) -> Sequence[Number]:
        x, y, u = point
        return formulas.of_scaling(values, from_point(x, y, u, xp), x, y, centering)

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        return newton_direction(here, self.builder(here.problem), target, self.name)

    def builder(self, problem: Data) -> Builder:
        return functools.partial(self._operator, problem)

    def _operator(self, problem: Data, X: Definite, Z: Definite) -> Operator:
        if X.matrix.shape[-1] == 1:
            return operators.hkm(X, Z)  # every member agrees on scalars
        blocks = zip(X.matrix, Z.matrix, strict=True)
        P = [self._of_block(x, z, X.algebra, problem) for x, z in blocks]
        return operators.monteiro_zhang(np.concatenate([each[None] for each in P]), X, Z)

    def _of_block(self, X: Array, Z: Array, algebra: Algebra, problem: Data) -> Array:
        P = self._checked(self.call(*map(algebra.exported, (X, Z)), problem=problem), X)
        return imported(P, algebra, self.name)

    def _checked(self, result: ArrayLike, X: Array) -> Array:
        P = X.__array_namespace__().asarray(result)
        if P.shape != X.shape:
            raise InputError(f"a scaling must return a matrix of shape {X.shape}, not {P.shape}")
        return P

    def rounding_at(self, problem: Data, point: Triple) -> float:
        X, Z = (problem.layout.stacks(flat)[-1][0].copy() for flat in (point.X, point.Z))
        with contextlib.suppress(Undefined):
            return rounding_of(self.call(X, Z, problem=problem)) if len(X) > 1 else EPS
        return EPS


TargetFunction: TypeAlias = Callable[[Array], ArrayLike]


class Targeted(UsersKind):
    """A scaling that aims the eigenvalues ω of XZ at values of the user's choice."""

    has_own_target = True
    cost_on_example = 2000.0

    def __init__(self, name: str, function: TargetFunction, scaling: Kind) -> None:
        super().__init__(name, function)
        self.scaling = scaling
        self.has_gap_clock = False
        self.equation = None if self.is_given_problem else scaling.equation

    def _aims(self, products: Array, problem: Data | None = None) -> Array:
        aims = products.__array_namespace__().asarray(self.call(products, problem=problem))
        if aims.shape not in (products.shape, ()):
            raise InputError(
                f"{self.name} must return a target for each of the {len(products)} eigenvalues of "
                f"XZ, or one for all, and not an array of shape {aims.shape}"
            )
        return aims + 0 * products

    def aims(self, products: Array) -> Array:
        found = np.full_like(products, np.nan)
        for row, each in enumerate(products):
            with contextlib.suppress(Unresolved, UsersError, InputError):  # a single run says why
                found[row] = imported(self._aims(each.copy()), LAPACK, self.name)
        return found

    def values(self, x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Number]:
        """Return κ and σ, for which the two aims are κ·ω + σμ, and a user's scaling's values."""
        w, d = (1 - u) * (1 + u), y - x
        tilt = 2 - u * (x + y)
        spread = xp.sqrt(tilt * tilt + d * d * xp.positive_part(w))  # between the two ω
        mu = (x + y) / 2 - u
        larger = mu + spread / 2
        smaller = (x * y - 1) * w / larger
        low, high = self._aims(xp.join([smaller, larger]))
        kappa = (high - low) / xp.where(spread == 0, 1, spread)
        of_scaling = self.scaling.values(x, y, u, xp) if isinstance(self.scaling, Scaling) else ()
        return kappa, (low - kappa * smaller) / mu, *of_scaling

    def velocity_from(
        self,
        values: Sequence[Number],
        point: Sequence[Number],
        centering: Number | None,
        xp: Arithmetic,
    ) -> Sequence[Number]:
        """Combine the affine direction and the one with σ = 1, since it is linear in its target."""
        (kappa, sigma, *P), (x, y, u) = values, point
        if isinstance(self.scaling, Scaling):
            affine, centred = (self.scaling.velocity_from(P, point, each, xp) for each in (None, 1))
        else:
            affine, centred = (self.scaling.velocity(x, y, u, each, xp) for each in (None, 1))
        return [(1 - kappa - sigma) * p + sigma * q for p, q in zip(affine, centred, strict=True)]

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        def aims(products: Array) -> Array:
            found = self._aims(here.algebra.exported(products), here.problem)
            return imported(found, here.algebra, self.name)

        builder = cast(Builder, self.scaling.builder(here.problem))
        return towards(aims, here, builder, target.share, self.name)
