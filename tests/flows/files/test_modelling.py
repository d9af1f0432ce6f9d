"""Against CVXPY's own solve."""

import cvxpy as cp
import numpy as np
import pytest

import flows

generator = np.random.default_rng(0)
EDGES = [(i, (i + 1) % 5) for i in range(5)]


def max_cut():
    X, weights = cp.Variable((6, 6), PSD=True), np.triu(generator.random((6, 6)), 1)
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, 1 - X)) / 2), [cp.diag(X) == 1])


def lovasz():
    X = cp.Variable((5, 5), symmetric=True)
    return cp.Problem(
        cp.Maximize(cp.sum(X)), [X >> 0, cp.trace(X) == 1, *(X[edge] == 0 for edge in EDGES)]
    )


def lyapunov():
    A, P = generator.normal(size=(3, 3)) - 3 * np.eye(3), cp.Variable((3, 3), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(P) - 7), [A.T @ P + P @ A << -np.eye(3), P >> 0])


def mixed():
    x, unsymmetric = cp.Variable(4), cp.Variable((2, 2))
    cost = (
        cp.sum_squares(x - 1)
        + cp.norm(generator.normal(size=(3, 4)) @ x - 2)
        + cp.trace(unsymmetric)
    )
    return cp.Problem(
        cp.Minimize(cost + 3),
        [cp.sum(x) == 1, 2 * cp.sum(x) == 2, x >= -0.1, unsymmetric >> x[0] * np.ones((2, 2))],
    )


@pytest.mark.parametrize("model", [max_cut, lovasz, lyapunov, mixed])
def test_the_objective_keeps_its_sign_and_constant(model):
    source = model()
    run = flows.iterate("nt", problem=flows.from_cvxpy(source), like="csdp")
    assert (run.outcome, run.objective) == (
        "optimal",
        pytest.approx(source.solve(cp.CLARABEL), abs=2e-6),
    )


def test_the_smaller_form_is_chosen_and_keeps_its_interior():
    assert flows.from_cvxpy(max_cut()).m == 6
    assert flows.integrate("hkm", problem=flows.from_cvxpy(lovasz())).objective == pytest.approx(
        5**0.5, abs=1e-6
    )


x, whole = cp.Variable(2), cp.Variable(integer=True)


@pytest.mark.parametrize(
    ("cost", "constraints", "message"),
    [
        (cp.exp(x[0]), [], "exponential"),
        (x[0], [cp.PowCone3D(x[0], x[1], 1, 0.3)], "power"),
        (whole, [whole >= 0], "integer"),
        (-cp.norm(x), [], "DCP"),
        (x[0], [x[0] == 1, x[0] == 2, x >= 0], "contradict"),
        (x[0], [x[1] >= 0], "unbounded"),
        (x[0], [x == 1], "no inequality"),
    ],
)
def test_anything_else_is_refused_by_name(cost, constraints, message):
    with pytest.raises(flows.InputError, match=message):
        flows.from_cvxpy(cp.Problem(cp.Minimize(cost), constraints))
