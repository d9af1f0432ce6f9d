"""A healthy model gets its value, with only right digits, and no finding."""

from decimal import Decimal

import numpy as np
import pytest

import analysis

cp = pytest.importorskip("cvxpy")
everyday = pytest.importorskip("everyday_models")
slow = pytest.mark.slow


def assert_only_right_digits(value, truth):
    """The true values are themselves computed, to about 1e-11."""
    last_place = 10.0 ** Decimal(repr(value)).as_tuple().exponent if value else 0
    assert abs(value - truth) <= max(last_place, 1e-11 * abs(truth))
    assert value == pytest.approx(truth, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("flat_direction", ()),
        ("gain", (5,)),
        ("gain", (7,)),
        ("h_infinity", (6, 1)),
        pytest.param("gain", (6,), marks=slow),
        pytest.param("gain", (12,), marks=slow),
        pytest.param("h_infinity", (12,), marks=slow),
        pytest.param("h_infinity", (16, 4), marks=slow),
        pytest.param("nearest_correlation", (40,), marks=slow),
    ],
)
def test_a_thin_dual_does_not_cost_the_value(name, arguments):
    model, status, value = getattr(everyday, name)(*arguments)
    found = analysis.diagnose(model, solvers=())
    assert (found.primal.status, found.findings) == (status, [])
    assert_only_right_digits(found.primal.value, value)
    assert found.values.keys() == {variable.name() for variable in model.variables()}


def test_a_long_norm_is_split_into_groups_that_keep_its_value():
    generator = np.random.default_rng(0)
    A, y = generator.normal(size=(203, 3)), generator.normal(size=203)
    model = cp.Problem(cp.Minimize(cp.norm(A @ cp.Variable(3) - y)))
    found = analysis.diagnose(model, solvers=())
    assert found.primal[::2] == ("attained", True)
    assert_only_right_digits(found.primal.value, np.linalg.lstsq(A, y)[1][0] ** 0.5)


def test_a_feasibility_problem_with_dense_data_needs_nothing_of_its_dual():
    A = np.random.default_rng(0).normal(size=(4, 4)) - 4 * np.eye(4)
    found = analysis.diagnose(everyday.lyapunov(A), solvers=())
    assert (found.primal, found.findings) == (("attained", 0, True, True), [])
    P = found.values["P"]
    assert np.linalg.eigvalsh(A.T @ P + P @ A).max() < -1


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=slow) for k in range(1, 6))])
def test_float64_does_not_call_an_optimum_attained_that_runs_off(seed):
    T = np.random.default_rng(seed).normal(size=(2, 2))
    x, y = cp.Variable(), cp.Variable()
    model = cp.Problem(cp.Minimize(x + 1), [T @ cp.bmat([[x, 1], [1, y]]) @ T.T >> 0])
    assert analysis.diagnose(model, solvers=()).primal.status in ("unattained", "undecided")


@slow
def test_a_model_beyond_our_own_code_gets_a_tested_value():
    model, status, value = everyday.nearest_correlation(70)
    found = analysis.diagnose(model, solvers="scs")
    assert (found.primal.status, found.primal.exact) == (status, False)
    assert found.primal.value == pytest.approx(value, rel=1e-4)
    assert_only_right_digits(found.primal.value, value)
    assert found.solvers["SCS"].right
