"""Whether a quantity falls along a field or a run."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows import Direction, FlowRun, InputError, MapRun, Point
from flows._core.checks import as_array, check_choice, check_range, takes
from flows._core.crossings import ROUNDINGS
from flows._core.results import check_run, form_of, is_dense
from flows._directions.direction import DirectionLike, resolve
from flows._example.sets import by_name
from flows._numbers.arrays import EPS, Array, Number, Points
from flows._numbers.choice import arithmetic_of
from flows._numbers.floats import double_precision
from flows._numbers.libraries import jax, scipy
from flows._numbers.tracing.tracers import CaughtWhileTracing, nothing_caught

Quantity: TypeAlias = str | Callable[[Number, Number, Number], Number]
"""A quantity is "gap", "r" or "theta", or else a function of (x, y, u)."""

_NAMED: dict[str, Callable[[Number, Number, Number], Number]] = {
    "gap": lambda x, y, u: x + y - 2 * u,
    "r": lambda x, y, u: (x * y) ** 0.5,
    "theta": lambda x, y, u: arithmetic_of(x).log(y / x) / 2,
}
_CANCELLED = 1e-9
"""A derivative below this share of its terms is 0: xy − 1 rounds so much at a slack of 1e-6."""

_TURN_TOLERANCE = 1e-12
"""The time of a turn is sought to this tolerance, finer than a smooth peak can be placed."""


def _function(quantity: Quantity) -> Callable[[Number, Number, Number], Number]:
    if callable(quantity) and not takes(quantity, 3):
        raise InputError(f"the quantity {name_of(quantity)} must take (x, y, u), or (X, u, Z)")
    return quantity if callable(quantity) else _NAMED[check_choice("quantity", quantity, _NAMED)]


def name_of(quantity: Quantity) -> str:
    if isinstance(quantity, str):
        return quantity.replace("theta", "θ")
    return str(getattr(quantity, "__name__", "f")).replace("<lambda>", "f")


def derivative_along(direction: DirectionLike, quantity: Quantity, points: ArrayLike) -> Array:
    """Differentiate a quantity in t along a field, at points of shape (..., 3).

    The quantity is "gap", "r", "theta" or a function of (x, y, u) that JAX can differentiate.

    Returns:
        The derivative at each point.

    Examples:
        >>> import analysis
        >>> analysis.derivative_along("nt", "gap", [(2, 3, 0)]).round(9)
        array([-5.])
    """
    at = np.asarray(as_array(by_name(points), "points"), dtype=float)
    function = _function(quantity)
    velocities = resolve(direction).field(at)
    return directional_derivative(function, name_of(quantity), at, velocities)


def clear_slopes(direction: Direction, quantity: Quantity, points: Points) -> Array:
    """Return the derivatives along a field, with 0 for those that are only rounding."""
    velocities = direction.field(points)
    along = functools.partial(directional_derivative, _function(quantity), name_of(quantity))
    terms = np.array([along(points, velocities * unit) for unit in np.eye(3)])
    slopes = terms.sum(axis=0)
    return np.where(abs(slopes) < _CANCELLED * abs(terms).sum(axis=0), 0, slopes)


class Monotonicity(NamedTuple):
    monotone: bool
    trend: str
    """How the quantity sets out: "falling", "rising" or "constant"."""
    turn: float | None = None
    """The time, or for a map the iteration, at which it first turns back."""
    point: Points | Point | None = None


def monotonicity(
    run: FlowRun | MapRun, quantity: Quantity | Array, *, tol: float = 1e-9
) -> Monotonicity:
    """Say whether a quantity is monotone along a run, and where it first is not.

    The quantity is the name of a column of `run.history`; or an array made from such columns, as a
    potential is from `log_det_primal` and `log_det_dual`; or a function, of (x, y, u) on the
    example and of (X, u, Z) on a problem.

    A reversal smaller than `tol` times its largest size counts as the
    run's own error. So does one that the rounding of the points can explain, which is measured by
    calling the function beside them. Near the boundary that may hide any change.

    Returns:
        A named tuple of `monotone` and the first `trend`, with the time of the first `turn` and its
        `point`, or None for both.

    Examples:
        >>> import analysis, flows
        >>> analysis.monotonicity(flows.integrate("nt", (2, 3, 0)), "gap")
        Monotonicity(monotone=True, trend='falling', turn=None, point=None)
    """
    check_run(run)
    if not (isinstance(quantity, str) or callable(quantity)):
        given = as_array(quantity, "the quantity")
        if given.shape != run.gap.shape:
            raise InputError(f"the run has {len(run.gap)} points, and the quantity {given.shape}")
        run, quantity = replace(run, history=run.history | {"quantity": given}), "quantity"
    tol = check_range("tol", tol, 0, closed=True)
    values = _values_along(run, quantity)
    rounding = _rounding_along(run, quantity, values)
    is_known = np.isfinite(rounding)
    is_finite = is_known & np.isfinite(values)
    size = (abs(values[is_finite]) - rounding[is_finite]).max(initial=0)
    terms = rounding.min() / (ROUNDINGS * EPS)  # the size of what the function adds up
    noise = tol * size
    moved = np.flatnonzero(abs(values - values[0]) > noise + rounding + rounding[0])
    if not len(moved) or size < tol * terms < math.inf:
        return Monotonicity(True, "constant")

    # With its sign chosen so, the quantity sets out rising. It turns where it falls from a peak.
    sign = np.sign(values[moved[0]] - values[0])
    trend = "rising" if sign > 0 else "falling"
    rising = np.where(is_known, sign * values, -np.inf)
    highest = np.maximum.accumulate(rising - rounding)
    fallen = np.flatnonzero(is_known & (rising + np.where(is_known, rounding, 0) < highest - noise))
    if not len(fallen):
        return Monotonicity(True, trend)
    peak = int(np.argmax(rising[: fallen[0]]))
    if isinstance(run, MapRun):
        return Monotonicity(False, trend, peak, run.points[peak])

    on_example = "theta" in run.history
    has_formula = callable(quantity) or quantity in _NAMED
    if not (is_dense(run) and on_example and has_formula):
        return Monotonicity(False, trend, float(run.t[peak]), run.points[peak])
    function = _function(quantity)
    with double_precision():
        best = scipy.optimize.minimize_scalar(
            lambda t: -sign * float(function(*run(t))),
            bounds=sorted(run.t[[peak - 1, peak + 1]]),
            options={"xatol": _TURN_TOLERANCE},
        )
    return Monotonicity(False, trend, float(best.x), run(best.x))


def _values_along(run: FlowRun | MapRun, quantity: Quantity) -> Array:
    if isinstance(quantity, str):
        numeric_columns = [name for name in run.history if name != "binding"]
        values = run.history[check_choice("quantity", quantity, numeric_columns)]
    else:
        function = _function(quantity)
        if len(run.points) < len(run.gap):
            raise InputError("this run has kept only its ends: use a column of run.history")
        arguments = form_of(run).arguments
        with double_precision():
            values = np.array([float(function(*arguments(point))) for point in run.points])
    if np.isnan(values[:-1]).any():  # the last row has no step, and may be on the boundary
        first = np.isnan(values).argmax()
        raise InputError(f"{name_of(quantity)} is NaN at point {first} of the run")
    return values


def _rounding_along(run: FlowRun | MapRun, quantity: Quantity, values: Array) -> Array:
    """Measure how far the rounding of each point moves a function. A column has no such error."""
    if isinstance(quantity, str):
        return np.zeros(len(values))
    form = form_of(run)

    def change(value: float, neighbour: object) -> float:
        try:
            return abs(float(quantity(*form.arguments(neighbour))) - value)
        except (ArithmeticError, ValueError):
            return math.nan

    with double_precision(), np.errstate(all="ignore"):
        changes = np.array(
            [
                [[change(value, each) for each in pair] for pair in form.rounded_neighbours(point)]
                for point, value in zip(run.points, values, strict=True)
            ]
        )
    # A point with a neighbour outside the function's domain says nothing.
    return np.where(np.isnan(changes), np.inf, changes).max(axis=2).sum(axis=1)


def directional_derivative(
    function: Callable[[Number, Number, Number], Number],
    name: str,
    points: Points,
    velocities: Points,
) -> Array:
    """Return ∇f(p) · v for each point p and its velocity v, by forward differentiation."""

    def value(point: Points) -> Number:
        return 1.0 * function(*point)  # a float, even if the function gives an integer

    def slope(point: Points, velocity: Points) -> Array:
        _, derivative = jax.jvp(value, (point,), (velocity,))
        return derivative

    try:
        with jax.enable_x64(True), nothing_caught():
            slopes = jax.vmap(slope)(points.reshape(-1, 3), velocities.reshape(-1, 3))
    except CaughtWhileTracing as error:
        raise InputError(f"JAX cannot differentiate {name}: {error}") from None
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        raise InputError(
            f"JAX cannot differentiate {name}: write it with jax.numpy, and without `if`"
        ) from None
    return np.array(slopes).reshape(velocities.shape[:-1])[()]
