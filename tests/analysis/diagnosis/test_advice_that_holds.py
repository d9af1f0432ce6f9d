"""A finding names what is wrong in the user's terms, and following it helps."""

import ast
import re

import numpy as np
import pytest

import analysis

cp = pytest.importorskip("cvxpy")
everyday = pytest.importorskip("everyday_models")


def findings(model):
    return analysis.diagnose(model, solvers=()).findings


def test_a_face_is_named_by_its_null_vector():
    [finding] = findings(everyday.shifted_laplacian()[0])
    assert "So W @ (1, 1, 1, 1) == 0." in finding.text


def test_null_vectors_are_followed_through_two_rounds():
    X = cp.Variable((4, 4), symmetric=True, name="X")
    first, second = np.array([1, -2, 0, 0]), np.array([0, 1, 0, 3])
    rules = [X >> 0, first @ X @ first == 0, second @ X @ second == X[2] @ first, cp.trace(X) == 1]
    [finding] = findings(cp.Problem(cp.Maximize(X[2, 2]), rules))
    vectors = np.array(
        [ast.literal_eval(each) for each in re.findall(r"X @ (\(.*?\))", finding.text)]
    )
    assert len(vectors) == np.linalg.matrix_rank([*vectors, first, second]) == 2


@pytest.mark.parametrize("h", [[1, 2j, 0], [np.pi, 1 - np.e * 1j, 2**0.5]])
def test_a_complex_null_vector_is_the_users_own(h):
    h, E = np.array(h), cp.Variable((3, 3), hermitian=True, name="E")
    rules = [E >> 0, cp.real(cp.trace(E)) == 1, cp.real(h.conj() @ E @ h) == 0]
    text = findings(cp.Problem(cp.Maximize(cp.real(E[0, 0])), rules))[0].text
    [written] = re.findall(r"E @ (\(.*?\)) == 0", text)
    vector = np.array(ast.literal_eval(written))
    assert vector / vector[0] == pytest.approx(h / h[0], abs=1e-8)


def test_the_domain_of_the_objective_is_part_of_a_conflict_only_if_it_is_needed():
    x = cp.Variable()
    [needed] = findings(cp.Problem(cp.Minimize(-cp.sqrt(x)), [x <= -1]))
    assert needed.text.startswith("No point meets constraints[0] and the domain of the objective.")
    [apart] = findings(cp.Problem(cp.Minimize(-cp.sqrt(x)), [x <= 1, x >= 2]))
    assert apart.text.startswith("No point meets constraints[0] and constraints[1].")


@pytest.mark.parametrize("n", [3, pytest.param(6, marks=pytest.mark.slow)])
def test_an_unstable_system_is_plainly_infeasible(n):
    assert [each[:2] for each in findings(everyday.unstable_lyapunov(n)[0])] == [
        ("conflict", [0, 1])
    ]


def test_a_clear_conflict_of_rounded_coefficients_is_exact_beside_other_cones():
    returns = np.random.default_rng(0).random(5) / 10
    w = cp.Variable(5)
    model = cp.Problem(cp.Minimize(cp.norm(w)), [cp.sum(w) == 1, w >= 0, returns @ w >= 0.2])
    found = analysis.diagnose(model, solvers=())
    assert (found.primal.status, found.primal.exact) == ("infeasible", True)
    assert [each[:2] for each in found.findings] == [("conflict", [0, 1, 2])]


def test_a_variable_that_may_run_off_harmlessly_is_no_finding():
    x, y = cp.Variable(), cp.Variable()
    found = analysis.diagnose(cp.Problem(cp.Minimize(x), [x >= 1, y >= np.pi]), solvers=())
    assert (found.primal[:2], found.findings) == (("attained", 1), [])
