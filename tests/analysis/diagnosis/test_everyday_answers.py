"""What a diagnosis prints about an ordinary model is true, to the digits that it prints."""

import numpy as np
import pytest

import analysis
import flows
from analysis._diagnosis.solve import method

cp = pytest.importorskip("cvxpy")


def diagnosed(objective, rules):
    return analysis.diagnose(cp.Problem(objective, rules), solvers=())


@pytest.mark.parametrize(
    ("factor", "bound", "text"),
    [(1, 1000001, "x == 1000001."), (3, 1, "x == 1/3."), (7919, 1, "x ≈ 0.000126279.")],
)
def test_a_forced_equality_is_written_exactly_or_marked_as_rounded(factor, bound, text):
    x = cp.Variable(name="x")
    assert text in diagnosed(cp.Minimize(x), [factor * x >= bound, factor * x <= bound]).evidence


@pytest.mark.parametrize("a", [[2**0.5, -np.pi], [np.e, 3**0.5]])
def test_rounded_terms_that_were_meant_to_cancel_leave_zero(a):
    a, Y = np.array(a), cp.Variable((2, 2), PSD=True)
    assert diagnosed(cp.Minimize(a @ Y @ a), [Y[1, 1] == 1]).primal.value == 0


def test_a_stable_system_gets_no_finding():
    A, P = np.array([[0, 1], [-2, -1]]), cp.Variable((2, 2), symmetric=True)
    found = diagnosed(cp.Minimize(0), [P >> np.eye(2), A.T @ P + P @ A << -np.eye(2)])
    assert (found.primal.status, found.dual.interior, found.findings) == ("attained", False, [])


def test_a_variable_may_have_three_axes():
    floor = np.arange(24.0).reshape(2, 3, 4)
    T = cp.Variable(floor.shape, name="T")
    found = diagnosed(cp.Minimize(cp.sum(T)), [floor <= T])
    assert found.primal[:2] == ("attained", floor.sum())
    assert found.values["T"] == pytest.approx(floor, abs=1e-6)


@pytest.mark.filterwarnings("ignore:(?s).*NonPos")
def test_a_constraint_may_be_written_as_nonpositive():
    x = cp.Variable()
    assert diagnosed(cp.Maximize(x), [cp.NonPos(x - 3)]).primal[:2] == ("attained", 3)


def test_a_batch_of_cones_is_refused_by_name():
    T = cp.Variable((2, 3, 3))
    try:
        batch = T >> 0
    except ValueError:
        pytest.skip("this CVXPY has no batches of cones")
    with pytest.raises(flows.InputError, match=r"constraints\[0\] is a batch of cones"):
        diagnosed(cp.Minimize(cp.sum(T)), [batch])


def test_a_value_that_is_lost_in_its_error_is_not_called_zero():
    x = cp.Variable()
    assert diagnosed(cp.Minimize(x), [1e-30 * x >= 1e-30]).primal.value == pytest.approx(1)


def test_a_value_beyond_float64_costs_only_the_value():
    x = cp.Variable(name="x")
    found = diagnosed(cp.Minimize(1e160 * x), [x >= 1e160])
    assert (found.primal.value, found.primal.interior) == (None, True)
    assert "beyond the range of float" in found.evidence


def test_a_failed_factorisation_in_the_run_costs_only_the_cause(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(method, "run_plan", fail)
    x = cp.Variable()
    found = diagnosed(cp.Minimize(x), [cp.bmat([[x, 2], [2, 1]]) >> 0])
    assert (found.primal, found.cause) == (("attained", 4, True, True), "undecided")
    assert "could not be factored" in found.evidence
