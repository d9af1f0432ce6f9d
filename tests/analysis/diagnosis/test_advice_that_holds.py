"""A finding names what is wrong in the user's terms, and following it helps."""

import ast
import re

import numpy as np
import pytest

import analysis
from analysis._diagnosis.solve.other_solvers import Reply, ThroughCvxpy
from analysis._diagnosis.structure import Rescaling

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


@pytest.mark.slow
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


def test_a_margin_below_the_solvers_tolerance_is_a_finding_without_untried_advice():
    [finding] = findings(everyday.tiny_margin()[0])
    assert finding[:2] == ("scaling", [1])
    assert finding.text.endswith("so 0 passes for feasible.")


def test_a_small_margin_beside_a_large_optimum_is_harmless():
    x = cp.Variable()
    assert findings(cp.Problem(cp.Maximize(x), [x >= 1e-9, x <= 1])) == []


@pytest.mark.slow
def test_advice_on_a_margin_is_given_once_it_has_cured_a_solver():
    found = analysis.diagnose(everyday.tiny_margin()[0], solvers="scs")
    assert found.solvers["SCS"].right is False
    assert found.findings[0].text.endswith("on a copy, that made SCS right.")


def test_advice_that_would_spoil_a_solver_is_not_given(monkeypatch):
    def ask(self, names, budget):
        is_given = self.model is model
        return {
            "SCS": Reply("optimal", 5e8 * (not is_given)),
            "CLARABEL": Reply("optimal", 5e8 * is_given),
        }

    x = cp.Variable()
    model = cp.Problem(cp.Minimize(x), [x >= 5e8])
    monkeypatch.setattr(ThroughCvxpy, "ask", ask)
    [finding] = analysis.diagnose(model, solvers="scs,clarabel").findings
    assert finding.text.endswith("a sign of unboundedness.")


@pytest.mark.parametrize(
    "rescaling",
    [
        Rescaling({0: 1e3, 2: 0.1}),
        Rescaling(variables={"P": np.array([3.0, 0.2]), "t": np.array(40.0)}),
        Rescaling(everything=0.01),
    ],
)
def test_a_rescaled_copy_is_the_same_model(rescaling):
    from analysis._diagnosis.read.copying import rescale

    P, t = cp.Variable((2, 2), PSD=True, name="P"), cp.Variable(name="t", bounds=[7, None])
    A = np.array([[0, 1], [-2, -1]])
    rules = [A.T @ P + P @ A << -np.eye(2), cp.norm(P[0]) <= t, P[0, 1] == 1]
    model = cp.Problem(cp.Minimize(cp.trace(P) + t + 1), rules)
    value = rescale(model, rescaling).solve("CLARABEL") * rescaling.everything
    assert P.value is None
    assert value == pytest.approx(model.solve("CLARABEL"), rel=1e-6)


def test_the_text_for_a_model_speaks_of_our_own_run_only_if_asked():
    model = everyday.stable_lyapunov()[0]
    found = analysis.diagnose(model, solvers=())
    assert (
        str(found)
        == "The model attains the value 0. The status rests on exactly checked certificates."
    )
    assert (found.cause, "HKM" in found.evidence) == ("none", True)
    assert "cause none" in str(analysis.diagnose(model, direction="nt", solvers=()))
