import jax
import jax.numpy as jnp
import numpy as np
import pytest

from flows._numbers.doubled import DOUBLED, Pair
from flows._numbers.floats import NUMPY
from flows._numbers.precise import precise
from flows._numbers.tape import tape_of


def matrices(x, y):
    M = jnp.array([[x, 1], [2, y]]) + jnp.eye(2) * x
    v = (M @ M.T).at[0, 1].set(y) @ jnp.stack([y, -x])
    return v[0] / jnp.sum(M[::-1] * M), jnp.trace(M) - v[-1]


FUNCTIONS = [
    matrices,
    lambda x, y: (x**0.75 - y**-2 + 2**x, y**0.3 * jnp.log(x) + jnp.exp(-y)),
    lambda x, y: (jnp.where((x > y) & (y > 1), x, -y), (x < 2) * jnp.maximum(abs(x - y), 0.5)),
    lambda x, y: (jnp.linalg.norm(jnp.array([x, y])), jnp.minimum(x, y) / 3),
]
POINTS = np.random.default_rng(0).uniform(0.2, 3, (2, 20))


def taped(function):
    with jax.enable_x64(True):
        return tape_of(jax.make_jaxpr(function)(1.0, 1.0))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_tape_computes_what_jax_does(function):
    with jax.enable_x64(True):
        expected = jax.vmap(function)(*POINTS)
    np.testing.assert_allclose(taped(function)(NUMPY, *POINTS), expected, rtol=1e-13)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_pairs_of_floats_have_thirty_digits(function):
    tape, xp = taped(function), precise(50)
    found = tape(DOUBLED, *map(Pair, POINTS))
    for k, point in enumerate(POINTS.T):
        for pair, exact in zip(found, tape(xp, *map(xp.number, point)), strict=True):
            assert abs(exact - pair.high[k] - pair.low[k]) < 1e-29 * (1 + abs(exact))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (jnp.float32(x) * 1.0, y),
        lambda x, y: (jnp.array([x, y])[jnp.int32(x)], y),
        lambda x, y: (jnp.linalg.eigvalsh(jnp.array([[x, 1], [1, y]]))[0], y),
    ],
)
def test_what_a_tape_cannot_hold_is_declined(function):
    assert taped(function) is None
