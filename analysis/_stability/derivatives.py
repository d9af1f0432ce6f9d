"""Whether a quantity falls along a field or a run."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flows import FlowRun, InputError, MapRun, Point
from flows._internal import (
    Array,
    CaughtWhileTracing,
    DirectionLike,
    Number,
    Points,
    arithmetic_of,
    as_array,
    by_name,
    check_choice,
    check_range,
    check_run,
    double_precision,
    form_of,
    is_dense,
    jax,
    nothing_caught,
    resolve,
    scipy,
    takes,
)

Quantity: TypeAlias = str | Callable[[Number, Number, Number], Number]
"""One of "gap", "r" and "theta", or a function of (x, y, u)."""

_NAMED: dict[str, Callable[[Number, Number, Number], Number]] = {
    "gap": lambda x, y, u: x + y - 2 * u,
    "r": lambda x, y, u: (x * y) ** 0.5,
    "theta": lambda x, y, u: arithmetic_of(x).log(y / x) / 2,
}


def _function(quantity: Quantity) -> Callable[[Number, Number, Number], Number]:
    if callable(quantity) and not takes(quantity, 3):
        raise InputError(f"the quantity {name_of(quantity)} must take (x, y, u), or (X, u, Z)")
    return quantity if callable(quantity) else _NAMED[check_choice("quantity", quantity, _NAMED)]


def name_of(quantity: Quantity) -> str:
    if isinstance(quantity, str):
        return quantity.replace("theta", "θ")
    return str(getattr(quantity, "__name__", "f")).replace("<lambda>", "f")


def derivative_along(direction: DirectionLike, quantity: Quantity, points: ArrayLike) -> Array:
    """The derivative in t of a quantity along a field, at points of shape (..., 3).

    The quantity is "gap", "r", "theta" or a function of (x, y, u) that JAX can differentiate.
    """
    points = as_array(by_name(points), "points")
    function, velocity = (
        _function(quantity),
        resolve(direction).field(np.asarray(points, dtype=float)),
    )

    def slope(point: Points, tangent: Points) -> Array:
        return jax.jvp(lambda at: 1.0 * function(*at), (point,), (tangent,))[1]

    try:
        with jax.enable_x64(True), nothing_caught():
            slopes = jax.vmap(slope)(
                np.reshape(points, (-1, 3)).astype(float), velocity.reshape(-1, 3)
            )
    except CaughtWhileTracing as error:
        raise InputError(f"JAX cannot differentiate {name_of(quantity)}: {error}") from None
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        raise InputError(
            f"JAX cannot differentiate {name_of(quantity)}: write "
            "it with jax.numpy, and without `if`"
        ) from None
    return np.array(slopes).reshape(velocity.shape[:-1])[()]


class Monotonicity(NamedTuple):
    monotone: bool
    trend: str
    """How the quantity sets out: "falling", "rising" or "constant"."""
    turn: float | None = None
    """The time, or for a map the iteration, at which it first turns back."""
    point: Points | Point | None = None


def monotonicity(run: FlowRun | MapRun, quantity: Quantity, *, tol: float = 1e-9) -> Monotonicity:
    """Whether a quantity is monotone along a run, and where it first is not.

    The quantity is a column of `run.history` or a function: of (x, y, u) on the example, and of
    (X, u, Z) on a problem. A reversal smaller than `tol` times its largest size counts as the
    run's own error.
    """
    planar, tol = "theta" in check_run(run).history, check_range("tol", tol, 0, closed=True)
    quantity = quantity if isinstance(quantity, str) else _function(quantity)
    if isinstance(quantity, str):
        values = run.history[
            check_choice("quantity", quantity, [name for name in run.history if name != "binding"])
        ]
    elif len(run.points) < len(run.gap):
        raise InputError("this run has kept only its ends: use a column of run.history")
    else:
        with double_precision():
            values = np.array([float(quantity(*form_of(run).arguments(p))) for p in run.points])
    if np.isnan(values[:-1]).any():
        raise InputError(
            f"{name_of(quantity)} is NaN at point {np.isnan(values).argmax()} of the run"
        )
    allowed = tol * abs(values[np.isfinite(values)]).max(initial=0)
    moved = np.flatnonzero(abs(values - values[0]) > allowed)
    if not len(moved):
        return Monotonicity(True, "constant")
    sign = np.sign(values[moved[0]] - values[0])
    trend = "rising" if sign > 0 else "falling"
    back = np.flatnonzero(sign * values < np.maximum.accumulate(sign * values) - allowed)
    if not len(back):
        return Monotonicity(True, trend)
    peak = int(np.argmax(sign * values[: back[0]]))
    if isinstance(run, MapRun):
        return Monotonicity(False, trend, peak, run.points[peak])
    if not (is_dense(run) and planar and (callable(quantity) or quantity in _NAMED)):
        return Monotonicity(False, trend, float(run.t[peak]), run.points[peak])
    function, bounds = _function(quantity), run.t[[peak - 1, peak + 1]]
    with double_precision():
        best = scipy.optimize.minimize_scalar(
            lambda t: -sign * float(function(*run(t))), bounds=bounds, options={"xatol": 1e-12}
        )
    return Monotonicity(False, trend, float(best.x), run(best.x))
