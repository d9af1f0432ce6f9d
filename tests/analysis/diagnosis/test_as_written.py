"""A diagnosis is about the model that its author wrote, whatever CVXPY does to its numbers."""

import numpy as np
import pytest

import analysis
import flows

cp = pytest.importorskip("cvxpy")


def standing(objective, rules):
    return analysis.diagnose(cp.Problem(objective, rules), solvers=()).primal


def test_a_large_entry_of_a_complex_equation_does_not_hide_a_small_one():
    z = cp.Variable(2, complex=True)
    assert standing(cp.Minimize(cp.real(z[1])), [z == np.array([2e15, 1])])[:2] == ("attained", 1)


def small_pivot():
    v = cp.Variable(2)
    return cp.Minimize(cp.quad_form(v, np.diag([1, 1e-10])) - v[1]), []


def weak_channel():
    W, h = cp.Variable((2, 2), hermitian=True), np.array([5e-6 + 1.2e-5j, 9e-6])
    return cp.Minimize(cp.real(cp.trace(W))), [W >> 0, cp.real(h.conj() @ W @ h) >= 1e-10]


def close_exponent():
    x = cp.Variable()
    return cp.Minimize(cp.power(x, 1.0004) - 1.0002 * x), [x >= 0]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (small_pivot, "the objective .* drops the smallest eigenvalues"),
        (weak_channel, r"constraints\[1\] .* drops the real part"),
        (close_exponent, "the objective .* replaces an exponent"),
    ],
)
def test_a_model_that_cvxpy_would_change_is_refused(model, cause):
    with pytest.raises(flows.InputError, match=cause):
        standing(*model())


@pytest.mark.parametrize("exponent", [1.5, 4 / 3, 3])
def test_an_exponent_that_is_a_simple_fraction_is_taken(exponent):
    x = cp.Variable()
    found = standing(cp.Minimize(cp.power(x, exponent)), [x >= 2])
    assert found.value == pytest.approx(2**exponent)


def test_a_quadratic_form_that_is_truly_singular_is_taken():
    v, a = cp.Variable(2), np.array([1.0, 3])
    found = standing(cp.Minimize(cp.quad_form(v, np.outer(a, a))), [v >= 1])
    assert found.value == pytest.approx(16)
