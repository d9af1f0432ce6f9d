"""A diagnosis is about the model that its author wrote, whatever CVXPY does to its numbers."""

from decimal import Decimal

import numpy as np
import pytest

import analysis
import flows

cp = pytest.importorskip("cvxpy")
read_model = pytest.importorskip("analysis._diagnosis.read.model")


def standing(objective, rules):
    return analysis.diagnose(cp.Problem(objective, rules), solvers=()).primal


def test_constants_that_cancel_leave_their_decimal_difference():
    x = cp.Variable()
    found = standing(cp.Minimize(x), [x + 1000.2 <= 1000.3, x >= 0.1])
    assert found == ("attained", 0.1, False, True)


def test_a_parameter_cancels_as_a_constant_does_and_keeps_its_value():
    x, offset = cp.Variable(), cp.Parameter(value=1000.2)
    found = standing(cp.Minimize(x), [x + offset <= 1000.3, x >= 0.1])
    assert (found.status, found.value, offset.value, x.value) == ("attained", 0.1, 1000.2, None)


def test_a_conflict_in_the_last_typed_digit_survives_cancellation():
    x = cp.Variable()
    found = standing(cp.Minimize(x), [x + 1000.2 <= 1000.3, x >= 0.100000001])
    assert (found.status, found.exact) == ("infeasible", True)


def test_a_difference_that_happens_to_have_few_bits_is_no_binary_fraction():
    """In float64 35.83 − 33.7 is 2.1299999999999955, which has only 45 bits."""
    x = cp.Variable()
    found = standing(cp.Minimize(x), [35.83 * x - 33.7 * x >= 2.13, x <= 1])
    assert found == ("attained", 1, False, True)


def test_a_margin_that_cancellation_has_lost_is_reported_as_borderline():
    x = cp.Variable()
    model = cp.Problem(cp.Minimize(x), [x + 1000.2 <= cp.Constant(1000.3) + 1e-14, x >= 0.1])
    assert "borderline" in [each.kind for each in analysis.diagnose(model, solvers=()).findings]


@pytest.mark.parametrize(("slope", "is_exact"), [(1 + 2**-50, False), (1, True)])
def test_a_conflict_is_exact_only_if_it_is_there_before_numbers_are_simplified(slope, is_exact):
    x, y = cp.Variable(), cp.Variable()
    model = cp.Problem(cp.Minimize(0), [x / 3 + y / 3 == 0, x + slope * y == 1])
    found = analysis.diagnose(model, solvers=())
    assert (found.primal.status, found.primal.exact) == ("infeasible", is_exact)
    assert ("borderline" in [each.kind for each in found.findings]) != is_exact


def decimal(generator, largest):
    return Decimal(int(generator.integers(1, 100 * largest))) / 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_rewriting_a_model_keeps_its_diagnosis(seed):
    """Minimise x with low ≤ x and a·x ≤ a·high, for an interval that is empty, a point or wide."""
    generator = np.random.default_rng(seed)
    low, a, b = decimal(generator, 5), decimal(generator, 5), decimal(generator, 50)
    shift = decimal(generator, 10 ** int(generator.integers(1, 5)))
    width = Decimal(seed % 3 - 1) / 100
    bound = a * (low + width)
    x, other = cp.Variable(), cp.Variable()
    shifted = float(a) * x + float(shift) <= float(bound + shift)
    rewritings = {
        "plain": [float(a) * x <= float(bound)],
        "shifted": [shifted],
        "regrouped": [float(a + b) * x - float(b) * x <= float(bound)],
        "factored": [float(a) * (x - float(low)) <= float(a * width)],
        "with an unrelated constraint": [shifted, other >= float(b)],
        "with an unrelated rounded number": [shifted, other >= np.pi, other <= 4],
    }
    for name, rules in rewritings.items():
        found = standing(cp.Minimize(x), [x >= float(low), *rules])
        if width < 0:
            assert found.status == "infeasible", name
        else:
            assert (found.status, found.interior) == ("attained", width > 0), name
            assert found.value == pytest.approx(float(low), rel=1e-12), name


def test_a_nearly_symmetric_matrix_leaves_equal_numbers_elsewhere_alone():
    x, v = cp.Variable(), cp.Variable(2)
    rules = [x >= 5, np.array([[4e15, 2], [5, 4e15]]) @ v >= 0]
    assert standing(cp.Minimize(x), rules)[:2] == ("attained", 5)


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


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [1.5, 4 / 3, 3])
def test_an_exponent_that_is_a_simple_fraction_is_taken(exponent):
    x = cp.Variable()
    found = standing(cp.Minimize(cp.power(x, exponent)), [x >= 2])
    assert found.value == pytest.approx(2**exponent)


def test_a_quadratic_form_that_is_truly_singular_is_taken():
    v, a = cp.Variable(2), np.array([1.0, 3])
    found = standing(cp.Minimize(cp.quad_form(v, np.outer(a, a))), [v >= 1])
    assert found.value == pytest.approx(16)


@pytest.mark.parametrize("model", [small_pivot, close_exponent])
def test_a_change_that_no_check_foresees_shows_in_the_users_expressions(model, monkeypatch):
    monkeypatch.setattr(read_model, "check_fidelity", lambda model: None)
    found = analysis.diagnose(cp.Problem(*model()), solvers=())
    assert (found.primal, found.values) == (("undecided", None, None, False), None)
    assert "the objective along our ray is not what we computed" in found.evidence


def misreading(monkeypatch, instead):
    """Make the diagnosis compile another model than the one that it is given."""
    compile_model = read_model.conic_form
    monkeypatch.setattr(read_model, "conic_form", lambda model: compile_model(instead))


def test_a_point_that_the_model_forbids_is_not_reported(monkeypatch):
    X = cp.Variable((2, 2), hermitian=True, name="X")
    cost = cp.Maximize(cp.imag(X[0, 1]))
    misreading(monkeypatch, cp.Problem(cost, [X >> -np.eye(2) / 8, cp.diag(X) == 1]))
    found = analysis.diagnose(cp.Problem(cost, [X >> 0, cp.diag(X) == 1]), solvers=())
    assert found.primal.status == "undecided"
    assert "constraints[0] is violated by 1e-01 at our optimum" in found.evidence


@pytest.mark.slow
@pytest.mark.parametrize("low", [3, 5])
def test_a_solver_is_not_called_wrong_if_its_point_meets_the_model(low, monkeypatch):
    x = cp.Variable(name="x")
    misreading(monkeypatch, cp.Problem(cp.Minimize(cp.abs(x - 1) + x / 2), [x >= low, x <= 4]))
    model = cp.Problem(cp.Minimize(cp.abs(x - 1) + x / 2), [x >= 0, x <= 4])
    found = analysis.diagnose(model, solvers="clarabel")
    assert (found.primal.status, found.solvers["CLARABEL"].right) == ("undecided", None)
    assert "CLARABEL's point meets every constraint" in found.evidence


def test_an_antisymmetric_ray_is_named():
    X = cp.Variable((2, 2), name="X")
    found = analysis.diagnose(
        cp.Problem(cp.Maximize(X[0, 1]), [X >> 0, cp.diag(X) == 1]), solvers=()
    )
    assert found.primal.status == "unbounded"
    assert "The ray is antisymmetric in X" in found.evidence
