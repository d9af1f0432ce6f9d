"""Parameters are read as their values, and no model of CVXPY's ends in a traceback."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from sampling import quick_every
from scipy import sparse

import analysis
import flows


def diagnosed(objective, constraints=()):
    return analysis.diagnose(cp.Problem(objective, list(constraints)), solvers=())


def answer(model):
    try:
        found = diagnosed(*model)
    except flows.InputError as refusal:
        return str(refusal)
    return found.primal, found.dual, [each[:2] for each in found.findings]


@pytest.mark.parametrize("value", [1e-6 + 1j, 1 + 1e-6j])
def test_a_tiny_part_of_a_complex_number_counts(value):
    z = cp.Variable(complex=True)
    tiny_part = cp.real(z) if value.real < 1 else cp.imag(z)
    for P in (cp.Parameter(complex=True, value=np.array(value)), value):
        found = diagnosed(cp.Minimize(1e6 * tiny_part), [z == P, cp.abs(z) <= 3])
        assert found.primal.value == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", quick_every(3, range(6)))
@pytest.mark.parametrize("kind", ["real", "complex", "symmetric", "PSD", "hermitian", "sparse"])
def test_a_parameter_gives_the_answer_of_a_constant(kind, seed):
    generator = np.random.default_rng(seed)
    real, imaginary = generator.integers(-9, 10, (2, 3, 3)) / 10
    scales = 10.0 ** generator.choice([0, 0, -6], 2)
    value = scales[0] * real + 1j * scales[1] * imaginary
    value, attributes = {
        "real": (value.real, {}),
        "complex": (value, {"complex": True}),
        "symmetric": (value.real + value.real.T, {"symmetric": True}),
        "PSD": (real[:, :2] @ real[:, :2].T, {"PSD": True}),
        "hermitian": (value + value.conj().T, {"hermitian": True}),
        "sparse": (sparse.coo_array(np.triu(real)), {"sparsity": np.nonzero(np.triu(real))}),
    }[kind]
    P = cp.Parameter((3, 3), **attributes)
    setattr(P, "value_sparse" if kind == "sparse" else "value", value)

    def model(C):
        X = cp.Variable((3, 3), hermitian=True)
        return cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.real(cp.trace(X)) == 1]

    found = answer(model(P))
    assert found == answer(model(cp.Constant(value)))
    if not isinstance(found, str):
        dense = value.toarray() if kind == "sparse" else value
        least = np.linalg.eigvalsh(dense + dense.conj().T)[0] / 2
        assert found[0].value == pytest.approx(least, rel=1e-6, abs=1e-12)


x, t = cp.Variable(2), cp.Variable(nonneg=True)
S = cp.Variable((2, 2), symmetric=True)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("partial_optimize", partial_optimize(cp.Problem(cp.Minimize(t), [t >= x]), [t], [x])),
        ("indicator", indicator([x >= 1])),
        ("suppfunc", cp.suppfunc(x, [cp.norm(x) <= 1])(cp.Variable(2))),
        ("perspective", cp.perspective(cp.sum_squares(x), t)),
    ],
)
def test_a_part_that_hides_a_model_is_refused_by_name(name, part):
    with pytest.raises(flows.InputError, match=name):
        diagnosed(cp.Minimize(part))


ATOMS = {
    "tr_inv": lambda: cp.tr_inv(S),
    "matrix_frac": lambda: cp.matrix_frac(x, S),
    "lambda_max": lambda: cp.lambda_max(S),
    "lambda_sum_largest": lambda: cp.lambda_sum_largest(S, 1),
    "normNuc": lambda: cp.normNuc(S),
    "sigma_max": lambda: cp.sigma_max(S),
    "mixed_norm": lambda: cp.mixed_norm(S, 2, 1),
    "tv": lambda: cp.tv(S),
    "geo_mean": lambda: -cp.geo_mean(x),
    "harmonic_mean": lambda: -cp.harmonic_mean(x),
    "inv_prod": lambda: cp.inv_prod(x),
    "pnorm": lambda: cp.pnorm(x, 3),
    "quad_over_lin": lambda: cp.quad_over_lin(x, t),
    "huber": lambda: cp.sum(cp.huber(x, 1.5)),
    "sum_largest": lambda: cp.sum_largest(x, 1),
    "dotsort": lambda: cp.dotsort(x, [1, 3]),
    "ptp": lambda: cp.ptp(x),
    "std": lambda: cp.std(x),
    "cummax": lambda: cp.sum(cp.cummax(x)),
    "kron": lambda: cp.sum(cp.kron(np.eye(2), S)),
    "convolve": lambda: cp.sum(cp.convolve([0.1, 0.7], x)),
    "partial_trace": lambda: cp.sum(cp.partial_trace(cp.kron(np.eye(2), S), [2, 2], 0)),
    "log_det": lambda: -cp.log_det(S),
    "kl_div": lambda: cp.kl_div(x[0], t),
    "ceil": lambda: cp.ceil(t),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", quick_every(5, list(ATOMS)))
def test_an_atom_gets_its_value_or_a_refusal(name):
    at = {x: np.array([1.1, 2.3]), t: np.array(0.7), S: np.array([[2.1, 0.3], [0.3, 1.7]])}
    atom = ATOMS[name]()
    found = answer((cp.Minimize(atom), [variable == value for variable, value in at.items()]))
    assert isinstance(found, str) == (name in ("log_det", "kl_div", "ceil"))
    for variable, value in at.items():
        variable.value = value
    assert isinstance(found, str) or found[0].value == pytest.approx(float(atom.value), rel=1e-6)


def test_a_matrix_that_is_not_symmetric_is_found():
    A, B = np.array([[-1, 1], [0, -2]]), np.ones((2, 1))

    def with_corner(corner):
        inequality = cp.bmat([[A.T @ S + S @ A, S @ B], [corner, -np.eye(1)]]) << 0
        found = diagnosed(cp.Maximize(cp.trace(S)), [S >> 0, inequality])
        return found.primal.value, [each[:2] for each in found.findings]

    assert with_corner(np.zeros((1, 2))) == (84, [("not-symmetric", [1])])
    assert with_corner(B.T @ S) == (21, [])


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_matrix_that_equalities_make_symmetric_is_not(is_complex):
    M = cp.Variable((3, 3), complex=is_complex)
    trace = cp.real(cp.trace(M)) if is_complex else cp.trace(M)
    constraints = [M >> np.eye(3), cp.abs(M) <= 2]
    assert [each[:2] for each in diagnosed(cp.Minimize(trace), constraints).findings] == [
        ("not-symmetric", [0])
    ]
    assert diagnosed(cp.Minimize(trace), [*constraints, M == M.H]).findings == []


def test_no_constraint_can_be_dropped_from_a_conflict():
    X = cp.Variable((8, 8), symmetric=True)
    band = [(i, j) for i in range(8) for j in range(i + 1, min(i + 3, 8))]
    constraints = [X >> 0, cp.diag(X) == 1]
    constraints += [X[i, j] == 0.9 ** (j - i) * (-1 if (i, j) == (2, 4) else 1) for i, j in band]
    [conflict] = diagnosed(cp.Minimize(0), constraints).findings
    named = [constraints[k] for k in conflict.constraints]

    def status(parts):
        model = cp.Problem(cp.Minimize(0), parts)
        model.solve(solver="CLARABEL")
        return model.status

    assert (len(named), status(named)) == (5, "infeasible")
    assert {status(named[:k] + named[k + 1 :]) for k in range(5)} == {"optimal"}
