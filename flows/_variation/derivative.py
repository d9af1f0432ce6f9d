"""The derivative of a user's function of (x, y, u) along given velocities."""

from collections.abc import Callable

import numpy as np

from flows._core.errors import InputError
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.libraries import jax
from flows._numbers.tracing.tracers import CaughtWhileTracing, nothing_caught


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
