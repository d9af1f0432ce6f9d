"""Models in floats that are singular only in a combination of their numbers.

Each takes a generator, and gives its objective, its constraints and the value that was meant.
"""

import itertools

import numpy as np
import pytest
from known_problems import KNOWN, direct_sum, disguised
from sampling import quick_every

import analysis
import flows

cp = pytest.importorskip("cvxpy")


def unit(vector):
    return vector / np.linalg.norm(vector)


def state(generator, n):
    return unit(generator.normal(size=n) + 1j * generator.normal(size=n))


def shares(generator, n):
    weights = generator.random(n)
    return weights / weights.sum()


def redundant_marginal(generator):
    p, q = shares(generator, 3), shares(generator, 3)
    plan = cp.Variable((3, 3), nonneg=True)
    rules = [cp.sum(plan, 0) == p, cp.sum(plan, 1) == q]
    return cp.Maximize(cp.trace(plan)), rules, np.minimum(p, q).sum()


def dependent_planes(generator):
    a, b, c = generator.normal(size=(3, 3))
    x = cp.Variable(3)
    rules = [a @ x == 0, b @ x == 0, (a / 3 + b / 7) @ x == 0, cp.norm(x) <= 1]
    return cp.Maximize(c @ x), rules, abs(c @ unit(np.cross(a, b)))


def collinear_regressors(generator):
    A, y = generator.normal(size=(6, 2)), generator.normal(size=6)
    fit = np.c_[A, A @ [1 / 3, np.pi]] @ cp.Variable(3)
    return cp.Minimize(cp.norm(fit - y)), [], np.sqrt(np.linalg.lstsq(A, y)[1][0])


def pure_state_with_its_trace(generator):
    v = state(generator, 3)
    rho = cp.Variable((3, 3), hermitian=True)
    rules = [rho >> 0, cp.trace(rho) == 1, rho == np.outer(v, v.conj())]
    return cp.Maximize(cp.real(rho[0, 0])), rules, abs(v[0]) ** 2


def null_in_a_beam(generator):
    h, k = state(generator, 3), state(generator, 3)
    E = cp.Variable((3, 3), hermitian=True)
    rules = [E >> 0, E << np.eye(3), cp.real(h.conj() @ E @ h) == 0]
    return cp.Maximize(cp.real(k.conj() @ E @ k)), rules, 1 - abs(h.conj() @ k) ** 2


def unambiguous_discrimination(generator):
    a, b = state(generator, 2), state(generator, 2)
    A, B = np.outer(a, a.conj()), np.outer(b, b.conj())
    E, F = (cp.Variable((2, 2), hermitian=True) for _ in range(2))
    rules = [E >> 0, F >> 0, np.eye(2) >> E + F, cp.trace(B @ E) == 0, cp.trace(A @ F) == 0]
    return cp.Maximize(cp.real(cp.trace(A @ E + B @ F)) / 2), rules, 1 - abs(a.conj() @ b)


def lossless_oscillator(generator):
    T = generator.normal(size=(2, 2))
    A = T @ [[0, 1], [-1, 0]] @ np.linalg.inv(T)
    energy = np.linalg.eigvalsh(np.linalg.inv(T @ T.T))
    P = cp.Variable((2, 2), symmetric=True)
    rules = [P >> np.eye(2), A.T @ P + P @ A << 0]
    return cp.Minimize(cp.trace(P)), rules, energy.sum() / energy[0]


def touching_discs(generator):
    contact = unit(generator.normal(size=2))
    x = cp.Variable(2)
    return cp.Minimize(x[0]), [cp.norm(x) <= 1, cp.norm(x - 3 * contact) <= 2], contact[0]


def points_in_a_plane(generator):
    points = generator.normal(size=(5, 2))
    points -= points.mean(axis=0)
    G = cp.Variable((5, 5), PSD=True)
    distances = [
        G[i, i] + G[j, j] - 2 * G[i, j] == ((points[i] - points[j]) ** 2).sum()
        for i in range(5)
        for j in range(i)
    ]
    return cp.Minimize(cp.trace(G)), [cp.sum(G) == 0, *distances], (points**2).sum()


QUICK = [redundant_marginal, dependent_planes, collinear_regressors, touching_discs]
SLOW = [
    pure_state_with_its_trace,
    null_in_a_beam,
    unambiguous_discrimination,
    lossless_oscillator,
    points_in_a_plane,
]


@pytest.mark.slow
@pytest.mark.parametrize("build", [*QUICK, *(each for each in SLOW)])
def test_the_answer_is_that_of_the_model_that_was_meant(build):
    objective, rules, value = build(np.random.default_rng(0))
    found = analysis.diagnose(cp.Problem(objective, rules), solvers=())
    assert found.primal[:2] == ("attained", pytest.approx(value, rel=1e-9))
    assert not found.primal.exact
    assert "borderline" in [each.kind for each in found.findings]


def test_a_conflict_that_only_rounding_could_mend_is_one():
    basis, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))
    rho = cp.Variable((3, 3), symmetric=True)
    rules = [rho[0, 1] <= 5, cp.trace(rho) == 1, *(v @ rho @ v == 0.3 for v in basis)]
    found = analysis.diagnose(cp.Problem(cp.Minimize(cp.norm(rho, "fro")), rules), solvers=())
    assert found.primal.status == "infeasible"
    assert [each[:2] for each in found.findings] == [
        ("conflict", [1, 2, 3, 4]),
        ("borderline", [2, 3, 4]),
    ]


def test_a_rounded_objective_does_not_make_an_exact_face_borderline():
    X = cp.Variable((3, 3))
    weights = np.random.default_rng(0).normal(size=(3, 3))
    model = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, X))), [X == 1, X >> 0])
    found = analysis.diagnose(model, solvers=())
    assert found.primal == ("attained", pytest.approx(weights.sum()), False, True)
    assert [each.kind for each in found.findings] == ["no-interior"]


def test_a_thin_interior_that_is_meant_is_not_borderline():
    h = unit(np.array([1, np.pi, -np.e]))
    E = cp.Variable((3, 3), PSD=True)
    model = cp.Problem(cp.Maximize(cp.trace(E)), [E << np.eye(3), h @ E @ h == 1e-7])
    found = analysis.diagnose(model, solvers=())
    assert (found.primal, found.findings) == (("attained", 2.0000001, True, True), [])


@pytest.mark.parametrize("from_a_file", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_problem_whose_constraints_add_up_to_a_singular_matrix(from_a_file, tmp_path):
    h = unit(np.array([1, np.pi]))
    swap = np.array([[0, 1], [1, 0]])
    off_diagonal = -2 * h[0] * h[1]
    problem = flows.Problem(
        np.diag([1, 0]), [np.eye(2), swap, np.outer(h, h) + swap], [1, off_diagonal, off_diagonal]
    )
    value = h[1] ** 2
    if from_a_file:
        value = -value  # a file's objective is −C • X
        flows.write_sdpa(problem, problem := tmp_path / "singular.dat-s")
    found = analysis.diagnose(problem, solvers=())
    assert found.primal[:3] == ("attained", pytest.approx(value, rel=1e-9), False)
    assert "borderline" in [each.kind for each in found.findings]


@pytest.mark.slow
@pytest.mark.parametrize("seed", quick_every(12, range(24)))
def test_rounding_an_ill_posed_model_may_hide_its_answer_but_never_changes_it(seed):
    """Each constraint gets a random factor, which leaves rounding errors in all its numbers."""
    generator = np.random.default_rng(seed)
    pairs = list(itertools.combinations(KNOWN.values(), 2))
    known = disguised(direct_sum(*pairs[seed * 5 % len(pairs)]), generator)
    factors = generator.uniform(0.5, 2, len(known.b))
    u = cp.multiply(factors, cp.Variable(len(factors)))
    slack = np.array(known.C) - sum(u[k] * np.array(A) for k, A in enumerate(known.A))
    model = cp.Problem(cp.Maximize(np.array(known.b) @ u), [slack >> 0])
    found = analysis.diagnose(model, solvers=()).primal
    status, value, _ = known.dual
    assert found.status in (status, "undecided")
    assert found.value is None or found.value == pytest.approx(value, rel=1e-5, abs=1e-7)
