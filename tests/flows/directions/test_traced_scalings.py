import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import flows
from flows import example

SCALINGS = [
    lambda X, Z: flows.matrix_power(Z, 0.25),
    lambda X, Z: np.array([[1, 0.3], [0, 2]]) @ flows.matrix_power(X, -0.4) + Z,
]


@pytest.mark.slow
@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("centering", [0, 0.3])
def test_the_field_solves_the_symmetrised_newton_equation(scaling, centering):
    direction, points = flows.Direction.from_scaling(scaling), example.sample_starts(20)
    found = direction.field(points, centering=centering)
    with jax.enable_x64(True):
        traced = jax.jit(lambda p: direction.field(p, centering=centering))(points)
    np.testing.assert_allclose(traced, found, rtol=1e-8)
    for (x, y, u), (dx, dy, du) in zip(points, found, strict=True):
        X, Z = np.array([[x, 1], [1, y]]), np.array([[1, -u], [-u, 1]])
        P, change = scaling(X, Z), np.diag([dx, dy]) @ Z - du * X[:, ::-1]
        H = P @ (X @ Z + change) @ np.linalg.inv(P)
        np.testing.assert_allclose(H + H.T, centering * np.trace(X @ Z) * np.eye(2), atol=1e-9)


@pytest.mark.parametrize(
    "matrix", [np.eye(2), [[1, 1e-9], [1e-9, 1]], [[1e-3, 1], [1, 2e3]], np.eye(3) + 1]
)
def test_a_traced_power_and_its_derivative(matrix):
    with jax.enable_x64(True):
        power, slope = jax.jvp(
            lambda s: flows.matrix_power(s * jnp.asarray(matrix), 0.3), (1.0,), (1.0,)
        )
    expected = scipy.linalg.fractional_matrix_power(matrix, 0.3)
    np.testing.assert_allclose(power, expected, rtol=1e-8, atol=1e-13)
    if len(matrix) == 2:
        np.testing.assert_allclose(slope, 0.3 * expected, rtol=1e-8, atol=1e-13)


@pytest.mark.slow
def test_a_scaling_goes_into_diffeqsolve():
    direction, start = flows.Direction.from_scaling(SCALINGS[0]), (2.0, 3.0, 0.0)
    with jax.enable_x64(True):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(direction), diffrax.Tsit5(), 0, 1, 0.01, jnp.array(start)
        )
    np.testing.assert_allclose(solution.ys[-1], flows.integrate(direction, start)(1), rtol=1e-8)
