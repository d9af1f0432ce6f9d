"""Each arithmetic runs a tape as JAX's float64 runs the function, special values included."""

import itertools
import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sampling import quick_every

from flows._numbers.doubled import DOUBLED, DoubleDouble
from flows._numbers.floats import NUMPY
from flows._numbers.multiprecision.precise import precise
from flows._numbers.tracing.jaxpr import tape_of
from flows._numbers.tracing.tape import FUNCTIONS, NotOnTape
from flows._numbers.tracing.tracers import traced

SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, -3.0, 0.5, -0.7, 5.25, math.inf, -math.inf, math.nan]
PAIRS = np.transpose(list(itertools.product(SPECIAL, repeat=2)))
POWERS = [0, 1, 2, 3, 10, 11, -1, -2, -9, 0.0, 2.0, 0.5, -0.5, 0.75, 1.5, -3.0, 9.0, 12.0, 0.3]
COMPARISONS = [operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne]


def through_a_matrix(x, y):
    M = jnp.array([[x, 1], [2, y]])
    v = (M.T.at[0, 1].set(y)[::-1]) @ jnp.stack([y, -x])
    return jnp.sum(jnp.concatenate([v[:1], jnp.pad(v, 1, constant_values=0.5)[1:]]))


UNARY = {name: getattr(jnp, name) for name in (*FUNCTIONS, "negative", "abs", "sign", "square")}
UNARY |= {f"power {p!r}": lambda x, p=p: x**p for p in POWERS}
UNARY |= {
    "rsqrt": jax.lax.rsqrt,
    "relu": jax.nn.relu,
    "stop_gradient": jax.lax.stop_gradient,
    "copy": jnp.copy,
    "finite": lambda x: jnp.isfinite(x) * 1.0,
    "as a truth": lambda x: jnp.where(x, 2.0, 3.0),
    "below infinity": lambda x: (x < jnp.inf) * 1.0,
    "two to the": lambda x: 2.0**x,
    "over minus zero": lambda x: x / 0.0 - x / -0.0,
}
BINARY = {f.__name__: f for f in (jnp.add, jnp.subtract, jnp.multiply, jnp.divide, jnp.power)}
BINARY |= {f.__name__: lambda x, y, f=f: f(x, y) * 1.0 for f in COMPARISONS}
BINARY |= {
    "maximum": jnp.maximum,
    "minimum": jnp.minimum,
    "fmax": jnp.fmax,
    "largest": lambda x, y: jnp.max(jnp.array([x, y, -2.0])) - jnp.min(jnp.array([x, y, 0.5])),
    "logic": lambda x, y: jnp.where(((x < 0) & True) | ~(y > 1) & (x != y), x, y),
    "where of arrays": lambda x, y: jnp.where(x > y, jnp.array([x, y]), 1.5)[1],
    "take": lambda x, y: jnp.take(jnp.array([x, y]), -1),
    "matrices": through_a_matrix,
}
OPERATIONS = {name: lambda x, y, f=f: f(x) for name, f in UNARY.items()} | BINARY


def taped(function):
    with jax.enable_x64(True):
        return tape_of(jax.make_jaxpr(function)(np.float64(1), np.float64(1)), 2)


def by_jax(function, points):
    with jax.enable_x64(True):
        return np.array(jax.vmap(function)(*jnp.asarray(points)))


def in_each_arithmetic(tape, points):
    def spread(values):
        return np.broadcast_to(values, points.shape[1])

    with np.errstate(all="ignore"), jax.enable_x64(True):
        found = {
            "NumPy": spread(tape(NUMPY, *points)[0]),
            "JAX": spread(tape(traced(), *jnp.asarray(points))[0]),
        }
        if tape.runs_in(DOUBLED):
            found["double-double"] = spread(tape(DOUBLED, *map(DoubleDouble, points))[0].high)
    found["mpmath"] = np.array([tape(precise(40), *row)[0] for row in points.T.tolist()], float)
    return found


@pytest.mark.parametrize("name", quick_every(3, OPERATIONS))
def test_each_operation_at_special_values(name):
    expected = by_jax(OPERATIONS[name], PAIRS)
    for arithmetic, found in in_each_arithmetic(taped(OPERATIONS[name]), PAIRS).items():
        np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-15, err_msg=arithmetic)
        zero = (expected == 0) & (name != "matrices")  # a sum may start from +0, or not
        assert np.array_equal(np.signbit(found[zero]), np.signbit(expected[zero])), arithmetic


def random_expression(generator, depth, operations):
    """A function of x, y and `after`, which is applied to the result of every operation."""
    if depth == 0 or generator.random() < 0.1:
        leaf, constant = generator.integers(5), generator.choice(SPECIAL)
        return lambda x, y, after: (x, y, x, y, jnp.float64(constant))[leaf]
    operation = operations[generator.choice(list(BINARY if generator.random() < 0.6 else UNARY))]
    left, right = (random_expression(generator, depth - 1, operations) for _ in range(2))
    return lambda x, y, after: after(operation(left(x, y, after), right(x, y, after)))


def well_conditioned(expression, points, expected, generator):
    """Where neither rounding nor float64's range decides the result."""
    in_range = np.ones(points.shape[1], bool)

    def disturbed(value):
        size = abs(np.array(value))
        in_range[:] &= ~((size > 1e2) & (size < math.inf)) & ~((size > 0) & (size < 1e-2))
        return value * (1 + 1e-14 * generator.normal(size=len(in_range)))

    def whole(x, y):
        return expression(x, y, disturbed)

    with jax.enable_x64(True):
        again = [np.broadcast_to(whole(*jnp.asarray(points)), len(in_range)) for _ in range(6)]
    return in_range & np.isclose(again, expected, rtol=1e-10, atol=0, equal_nan=True).all(axis=0)


@pytest.mark.parametrize("seed", quick_every(4, [2, 0, 1, 3]))
def test_random_expressions(seed):
    generator = np.random.default_rng(seed)
    points = np.where(
        generator.random(PAIRS.shape) < 0.5, PAIRS, generator.normal(size=PAIRS.shape)
    )
    on_arrays = {name: jnp.vectorize(function) for name, function in OPERATIONS.items()}
    compared = 0
    for index in range(12):
        expressions = [
            random_expression(np.random.default_rng([seed, index]), 3, operations)
            for operations in (OPERATIONS, on_arrays)
        ]

        def function(x, y, expression=expressions[0]):
            return expression(x, y, lambda value: value)

        expected = by_jax(function, points)
        sound = well_conditioned(expressions[1], points, expected, generator)
        compared += sound.sum()
        for arithmetic, found in in_each_arithmetic(taped(function), points).items():
            np.testing.assert_allclose(
                found[sound], expected[sound], rtol=1e-9, err_msg=f"{arithmetic}, {index}"
            )
    assert compared > 6 * points.shape[1]


@pytest.mark.parametrize("name", OPERATIONS)
def test_double_double_has_thirty_digits(name):
    tape, xp = taped(OPERATIONS[name]), precise(50)
    if not tape.runs_in(DOUBLED):
        assert name in FUNCTIONS
        return
    points = np.random.default_rng(0).uniform(-3, 3, (2, 20))
    with np.errstate(all="ignore"):
        [found] = tape(DOUBLED, *map(DoubleDouble, points))
    for point, high, low in zip(
        points.T, *np.broadcast_arrays(found.high, found.low, points[0])[:2], strict=True
    ):
        [exact] = tape(xp, *map(xp.number, point))
        if math.isfinite(exact):
            assert abs(xp.number(exact) - high - low) < 1e-29 * (1 + abs(exact))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: jnp.float32(x) * 1.0,
        lambda x, y: jnp.array([x, y])[jnp.int32(x)],
        lambda x, y: jnp.linalg.eigvalsh(jnp.array([[x, 1], [1, y]]))[0],
        lambda x, y: jnp.take(jnp.array([x, y]), 5),
        lambda x, y: jnp.take(jnp.array([x, y]), 5, fill_value=1.0),
        lambda x, y: jax.lax.reduce_precision(x, 11, 25),
        lambda x, y: ((x < 0) == (y < 0)) * 1.0,
        lambda x, y: (x * 1j).imag,
        lambda x, y: x * jax.random.normal(jax.random.key(0)),
    ],
)
def test_what_a_tape_cannot_hold_is_declined(function):
    with pytest.raises(NotOnTape):
        taped(function)
