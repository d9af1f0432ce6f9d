"""CVXPY models whose answers are known by hand."""

import json
from pathlib import Path

import numpy as np
import pytest

import analysis
import flows

cp = pytest.importorskip("cvxpy")


def diagnosed(objective, *constraints):
    return analysis.diagnose(cp.Problem(objective, list(constraints)), solvers=())


def named(found, kind):
    return [each.constraints for each in found.findings if each.kind == kind]


def test_a_face_is_told_in_the_models_own_names():
    p, q = cp.Variable(name="p"), cp.Variable(name="q")
    matrix = cp.bmat([[1, 2, p], [2, 4, q], [p, q, 9]])
    found = diagnosed(cp.Maximize(p + q), p <= 7, matrix >> 0)
    assert found.primal == ("attained", 9, False, True)
    assert named(found, "no-interior") == [[1]]
    assert "rank at most 2 of 3. That forces p == 0.5 q." in found.findings[0].text
    assert found.values == {"p": pytest.approx(3), "q": pytest.approx(6)}


@pytest.mark.slow
def test_a_duality_gap():
    p, q = cp.Variable(), cp.Variable()
    found = diagnosed(cp.Minimize(2 * p + 1), cp.bmat([[p + 5, 0, 0], [0, q, p], [0, p, 0]]) >> 0)
    assert (found.cause, found.primal.value, found.dual.value) == ("problem", 1, -9)
    assert named(found, "duality-gap") == [[]]


def test_an_atom_whose_infimum_is_not_attained():
    x = cp.Variable()
    found = diagnosed(cp.Minimize(cp.inv_pos(x) + 2))
    assert (found.primal, found.values) == (("unattained", 2, True, True), None)


def test_discs_that_touch_and_discs_that_do_not():
    x = cp.Variable(2, name="x")
    first = cp.norm(x) <= 2
    touching = diagnosed(cp.Minimize(x[0]), first, x <= 9, cp.norm(x - [3, 4]) <= 3)
    assert touching.primal == ("attained", 1.2, False, True)
    assert named(touching, "no-interior") == [[0, 2]]
    np.testing.assert_allclose(touching.values["x"], [1.2, 1.6])
    apart = diagnosed(cp.Minimize(x[0]), first, cp.norm(x - [3, 4]) <= 2.999)
    assert (apart.primal.status, named(apart, "conflict")) == ("infeasible", [[0, 1]])


@pytest.mark.parametrize(
    ("build", "standing"),
    [
        (lambda x: [cp.Minimize(cp.sum(x))], ("unbounded", None)),
        (lambda x: [cp.Minimize(cp.sum_squares(x - [1, 2]) + 3)], ("attained", 3)),
        (lambda x: [cp.Maximize(x[0]), x == [4, 5]], ("attained", 4)),
        (lambda x: [cp.Maximize(x[0]), cp.sum(x) == 1, 2 * cp.sum(x) == 3], ("infeasible", None)),
        (lambda x: [cp.Minimize(cp.norm1(x)), x[0] - 2 * x[1] >= 4], ("attained", 2)),
        (lambda x: [cp.Minimize(0), *[x >= 1] * 2], ("attained", 0)),
    ],
)
def test_models_with_few_or_no_cones(build, standing):
    assert diagnosed(*build(cp.Variable(2))).primal[:2] == standing


def test_a_hermitian_variable_and_a_parameter_are_left_untouched():
    H = np.array([[2, 1 - 1j], [1 + 1j, 1]])
    weight = cp.Parameter(nonneg=True, value=2.0)
    rho = cp.Variable((2, 2), hermitian=True, name="rho")
    energy = weight * cp.real(cp.trace(H @ rho))
    model = cp.Problem(cp.Maximize(energy), [rho >> 0, cp.real(cp.trace(rho)) == 1])
    found = analysis.diagnose(model, solvers="none")
    values, vectors = np.linalg.eigh(H)
    assert found.primal == ("attained", pytest.approx(2 * values[1], rel=1e-14), True, True)
    np.testing.assert_allclose(found.values["rho"], np.outer(vectors[:, 1], vectors[:, 1].conj()))
    assert (model.status, rho.value, weight.value, len(model.constraints)) == (None, None, 2, 2)
    written = json.loads(json.dumps(found.summary()["values"]))
    assert written["rho"]["imag"][1][0] == pytest.approx(1 / 3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_a_pure_state_in_floats_is_borderline(seed):
    generator = np.random.default_rng(seed)
    state = generator.normal(size=2 + seed % 2) + 1j * (seed > 1) * generator.normal(
        size=2 + seed % 2
    )
    state = np.real_if_close(state / np.linalg.norm(state))
    rho = cp.Variable((len(state),) * 2, hermitian=True)
    given = np.outer(state, state.conj())
    found = diagnosed(cp.Maximize(cp.real(rho[0, 0])), rho >> 0, rho == given)
    assert found.primal[:3] == ("attained", pytest.approx(abs(state[0]) ** 2, rel=1e-12), False)
    assert named(found, "borderline") == [[1]]


def test_rounded_entries_may_be_typed_one_by_one():
    c, s = np.cos(0.7), np.sin(0.7)
    p, q = cp.Variable(2)
    matrix = cp.bmat([[c * c, c * s, p], [c * s, s * s, q], [p, q, 1]])
    found = diagnosed(cp.Maximize(p), matrix >> 0)
    assert (found.primal[:3], named(found, "borderline")) == (
        ("attained", pytest.approx(c), False),
        [[0]],
    )


def test_only_a_clear_conflict_of_rounded_numbers_is_one():
    x = cp.Variable(2)
    clear = diagnosed(cp.Minimize(x[1]), x >= 0, x[0] >= np.pi, x[0] <= np.e)
    assert (clear.primal.status, named(clear, "conflict")) == ("infeasible", [[1, 2]])
    by_an_ulp = diagnosed(cp.Minimize(x[1]), x >= 0, x[0] >= np.pi, x[0] <= np.nextafter(np.pi, 0))
    assert (by_an_ulp.primal.status, named(by_an_ulp, "borderline")) == ("attained", [[1, 2]])


def test_an_unbounded_model_names_what_runs_off():
    held, loose = cp.Variable(name="held"), cp.Variable(2, name="loose")
    found = diagnosed(cp.Maximize(held + loose[0]), cp.abs(held) <= 1, loose >= 0)
    assert found.primal.status == "unbounded"
    assert "No constraint stops loose from running off" in found.evidence


@pytest.mark.slow
@pytest.mark.parametrize("size", [12, 40])
def test_dense_data_are_settled_in_float64(size):
    generator = np.random.default_rng(size)
    A, y = generator.normal(size=(3 * size, size)), generator.normal(size=3 * size)
    x = cp.Variable(size, name="x")
    found = diagnosed(cp.Maximize(7 - cp.norm(A @ x - y)), x <= 100)
    best, [squares], *_ = np.linalg.lstsq(A, y)
    assert found.primal == ("attained", pytest.approx(7 - squares**0.5, rel=1e-6), True, True)
    assert found.cause == "none"
    np.testing.assert_allclose(found.values["x"], best, atol=1e-4)


@pytest.mark.slow
def test_dense_equations_are_settled_in_float64():
    generator = np.random.default_rng(0)
    matrices = [each + each.T for each in generator.normal(size=(24, 12, 12))]
    X = cp.Variable((12, 12), PSD=True)
    model = cp.Problem(cp.Minimize(cp.trace(X)), [cp.trace(A @ X) == A.trace() for A in matrices])
    found = analysis.diagnose(model, solvers=())
    assert found.primal == ("attained", pytest.approx(model.solve("CLARABEL")), True, True)


def test_exact_numbers_are_never_borderline():
    a = cp.Variable()
    found = diagnosed(cp.Minimize(a), cp.bmat([[a, 1], [1, 0]]) >> 0)
    assert (found.primal.status, named(found, "borderline")) == ("infeasible", [])


def test_units_that_are_far_from_one():
    x = cp.Variable(2, name="x")
    found = diagnosed(cp.Minimize(cp.sum(x)), x >= 0, 1e-9 * x[0] >= 0.5)
    assert found.primal[:2] == ("attained", 5e8)
    assert named(found, "scaling") == [[1], []]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x: [cp.Minimize(x), cp.abs(x) <= 2, cp.exp(x) <= 3], r"constraints\[1\] uses exp"),
        (lambda x: [cp.Maximize(cp.log(x) - cp.square(x))], "the objective uses log"),
        (lambda x: [cp.Maximize(cp.square(x))], "DCP"),
        (lambda x: [cp.Minimize(x), x >= cp.Parameter(name="low")], "low has no value"),
        (lambda x: [cp.Minimize(x), x >= cp.Variable(integer=True)], "integer"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(build, words):
    with pytest.raises(flows.InputError, match=words):
        diagnosed(*build(cp.Variable()))


MODEL = """
import cvxpy as cp
x = cp.Variable(name="x")
model = cp.Problem(cp.Minimize(x), [cp.bmat([[x, 2], [2, 1]]) >> 0])
"""


@pytest.mark.slow
def test_the_command_takes_a_model_and_runs_its_solvers(cli):
    Path("mine.py").write_text(MODEL)
    [row] = cli("diagnose mine.py:model --solvers clarabel --json -o page.html").rows()
    assert (row["primal"]["value"], row["values"]) == (4, {"x": pytest.approx(4)})
    expected = {"status": "optimal", "objective": pytest.approx(4), "right": True}
    assert row["solvers"] == {"CLARABEL": expected}
    assert "<p>The model attains the value 4." in Path("page.html").read_text()
    assert "mine.py:model" in cli("diagnose mine.py").err
    assert "not installed" in cli("diagnose mine.py:model --solvers nonesuch").err


def test_no_forced_equality_follows_from_the_others():
    """Three points at the distances 1, 2 and 3 lie on a line, at −4/3, −1/3 and 5/3."""
    G = cp.Variable((3, 3), PSD=True, name="G")
    distances = {(0, 1): 1, (1, 2): 2, (0, 2): 3}
    rules = [G[i, i] + G[j, j] - 2 * G[i, j] == d * d for (i, j), d in distances.items()]
    model = cp.Problem(cp.Maximize(cp.trace(G)), [cp.sum(G) == 0, *rules])
    text = analysis.diagnose(model, solvers=()).findings[0].text
    assert "That forces G[0, 0] == 16/9 and G[0, 1] == 4/9." in text
