"""Users' functions that lose digits, turn NaN, raise, or return float32."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import threadpoolctl
from oracles import START, printed_hkm, printed_nt

import analysis
import flows
from flows import Direction
from flows.testing import assert_ends

PROBLEM = flows.example.problem()
PLACED = (np.array([[2.0, 1], [1, 3]]), [0])
NEAR = (np.array([[0.25, 1], [1, 4.04]]), [-0.5])
ROOTS = {
    "math": math.sqrt,
    "mpmath": mpmath.sqrt,
    "a small term": lambda z: z**0.5 + 1e-9 * math.sin(z),
    "near the boundary": lambda z: math.sqrt(z) if z > 30 or z < 1e-3 else z**0.5,
}


@pytest.mark.parametrize("root", ROOTS)
def test_digits_that_are_not_delivered_are_not_reported(root):
    def field(x, y, u):
        return printed_nt(x, y, u, ROOTS[root])

    for digits in (None, 60):
        run = flows.iterate(field, START, step_fraction=0.99, digits=digits)
        assert (run.outcome, run.digits) == ("undecided", None)
        assert "float64 only" in run.reason


def test_digits_are_tested_at_the_precision_of_the_run():
    hundred = mpmath.MPContext()
    hundred.dps = 100
    runs = [
        flows.iterate(
            lambda x, y, u: printed_nt(x, y, u, hundred.sqrt),
            (2, 3, 0),
            step_fraction=0.5,
            digits=digits,
        )
        for digits in (60, 300)
    ]
    assert [run.digits for run in runs] == [60, None]


@pytest.mark.slow
@pytest.mark.parametrize("root", [math.sqrt, mpmath.sqrt, None])
def test_a_scaling_that_loses_digits(root):
    def scaling(X, Z):
        determinant = Z[0, 0] * Z[1, 1] - Z[0, 1] ** 2
        return Z + np.eye(2) * (determinant**0.5 if root is None else root(determinant))  # ∝ Z^½

    for run in (
        flows.iterate(Direction.from_scaling(scaling), START),
        flows.iterate(Direction.from_scaling(scaling), NEAR, problem=PROBLEM),
    ):
        assert run.digits is None or root is None
        if root is None:
            assert run.gap[-1] == pytest.approx(flows.iterate("hkm", START).gap[-1], rel=1e-9)
        else:
            assert run.outcome == "undecided"


def test_dense_output_of_a_jax_direction_is_in_float64():
    speed = [1.0]

    def direction(X, u, Z):
        return jnp.diag(1 - jnp.diag(X)), speed[0] * (1 - jnp.asarray(u))

    run = flows.integrate(direction, PLACED, problem=PROBLEM, t_end=2, rtol=1e-13)
    assert run(1.234).X[1, 1] == pytest.approx(1 + 2 * math.exp(-1.234), abs=1e-12)
    speed[0] = 2.0
    with pytest.raises(flows.InputError, match="has changed"):
        run(0.01)


UNDEFINED = {
    "nan": lambda x, y, u: (0, 0, 1 if u < 0.5 else math.nan),
    "inf": lambda x, y, u: (0, 0, 1 if u < 0.5 else math.inf),
    "domain": lambda x, y, u: (0, 0, 1 + 0 * math.sqrt(0.5 - u)),
    "jax": lambda x, y, u: (0, 0, 1 + 0 * jnp.sqrt(0.5 - u)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNDEFINED)
def test_a_field_that_turns_undefined_is_named_with_the_place(kind):
    own = Direction.from_field(UNDEFINED[kind], "mine")
    for solver in (None, "LSODA", "Radau", *["Tsit5"] * (kind == "jax")):
        reason = flows.integrate(own, (2, 3, 0), solver=solver).reason
        assert "mine is NaN or infinite at (x, y, u) = (2, 3, 0.5" in reason
    for digits in (None, 50)[: 1 + (kind != "domain")]:
        assert (
            "mine is NaN or infinite at (x, y, u) = (2, 3, 0.9)"
            in flows.iterate(own, (2, 3, 0), digits=digits).reason
        )


@pytest.mark.filterwarnings("ignore:JAX cannot trace")
@pytest.mark.parametrize("many", [flows.integrate_many, flows.iterate_many])
def test_one_bad_start_does_not_end_an_ensemble(many):
    ends = many(
        lambda x, y, u: (1 if y > 4 else 0, 0, -1 + 0 * math.log(9 - x * y)),
        [(2, 3, 0), (4, 3, 0), (1.5, 5, 0.9)],
    )
    assert ends.outcome.tolist() == ["jammed", "undecided", "undecided"]
    assert all("NaN or infinite" in reason for reason in ends.reason[1:])


def test_a_matrix_direction_that_turns_undefined():
    def mine(X, u, Z):
        return 0 * X, [1 if u[0] < 0.5 else math.nan]

    for run, u in ((flows.integrate, "0.5"), (flows.iterate, "0.9")):
        reason = run(mine, PLACED, problem=PROBLEM).reason
        assert "mine is NaN or infinite at the point with gap" in reason
        assert f"u = [{u}" in reason


@pytest.mark.parametrize(
    "convert", [np.float32, lambda v: np.float32(v).tolist(), lambda v: jnp.array(v, "float32")]
)
@pytest.mark.filterwarnings("ignore:JAX cannot trace")
def test_float32(convert):
    def field(x, y, u):
        return convert([1 - x, 1 - y, -0.5])

    for run in (flows.integrate(field, (2, 3, 0)), flows.integrate_many(field, [(2, 3, 0)])):
        assert (run.outcome, run.time) == ("jammed", pytest.approx(2, abs=1e-7))
    assert_ends(flows.iterate(field, (2, 3, 0)), boundary="u = -1")
    with pytest.warns(UserWarning, match="rtol is raised"):
        flows.integrate(field, (2, 3, 0), rtol=1e-10)


def test_float32_never_makes_a_false_jam():
    for start in flows.example.sample_starts(6):
        run = flows.integrate(
            lambda x, y, u: np.float32(printed_hkm(x, y, u)), start, max_steps=600
        )
        x, y, u = start
        assert run.outcome == "optimal"
        assert run.time == pytest.approx(np.log((x + y - 2 * u) / 1e-10), abs=0.05)
    run = flows.integrate(
        lambda X, u, Z: (np.float32(np.diag(1 - np.diag(X))), np.float32([-0.5])),
        PLACED,
        problem=PROBLEM,
    )
    assert_ends(run, boundary="dual", time=2)


@pytest.mark.parametrize(
    "kind", [ValueError, KeyError, ArithmeticError, np.linalg.LinAlgError, TypeError]
)
def test_a_users_exception_reaches_the_user(kind):
    def checked(u):
        if u > 0.3:
            raise kind("X is infeasible")
        return 1

    field, function = lambda x, y, u: (0, 0, checked(u)), lambda X, u, Z: (0 * X, [checked(u[0])])
    scaling = Direction.from_scaling(lambda X, Z: np.eye(2) * checked(-Z[0, 1]))
    calls = [
        *(lambda s=s: flows.integrate(field, (2, 3, 0), solver=s) for s in (None, "BDF", "LSODA")),
        *(lambda d=d: flows.iterate(field, (2, 3, 0), digits=d) for d in (None, 40)),
        lambda: flows.integrate(function, PLACED, problem=PROBLEM),
        lambda: flows.iterate(function, PLACED, problem=PROBLEM, digits=40),
        lambda: flows.integrate(scaling, (2, 3, 0)),
        lambda: Direction.from_field(field).field((2, 3, 0.5)),
    ]
    for call in calls:
        with pytest.raises(kind, match="X is infeasible"):
            call()


@pytest.mark.parametrize("solver", ["LSODA", "Radau", "BDF"])
def test_stiff_solvers_find_the_contact_of_a_general_problem(solver):
    run = flows.integrate("aho", NEAR, problem=PROBLEM, solver=solver)
    assert_ends(run, boundary="primal", time=0.0045730763375631)


def test_threads_leave_warning_filters_and_blas_as_they_were():
    def run(index):
        options = {"start": (2, 3, 0)} if index % 2 else {"problem": PROBLEM, "t_end": 1}
        return flows.integrate("nt", **options).time

    run(0)
    with threadpoolctl.threadpool_limits(2):
        before = list(warnings.filters), threadpoolctl.threadpool_info()
        with ThreadPoolExecutor(2) as pool:
            assert len(set(pool.map(run, range(40)))) == 2
        assert (list(warnings.filters), threadpoolctl.threadpool_info()) == before


def test_a_spectrum_that_fails_says_why():
    with pytest.raises(flows.InputError, match=r"cannot be linearised: \w.*float64 only"):
        analysis.lyapunov_spectrum(
            lambda x, y, u: printed_nt(x, y, u, math.sqrt), (2, 3, 0), step_fraction=0.5
        )


def test_a_power_has_the_digits_of_the_moment():
    for digits in (20, 100):
        with mpmath.workdps(digits):
            matrix = np.array([[2, mpmath.mpf(1) / 3], [mpmath.mpf(1) / 3, 3]])
            root = flows.matrix_power(matrix, Fraction(1, 3))
            assert abs(root @ root @ root - matrix).max() < mpmath.mpf(10) ** (2 - digits)


def test_changing_what_was_returned_does_not_change_later_runs():
    problem = flows.random_problem(3, 2).problem
    run = flows.integrate("nt", problem=problem, t_end=1)
    before = run.points[0].u.copy()
    returned = flows.central_start(problem), *flows.sample_starts(problem, 1, distance=0), run(0)
    for point in returned:
        point.u[:] += 0.05
    problem.A[0].data[:] = problem.C.data[:] = 0
    again = flows.integrate("nt", problem=problem, t_end=1)
    assert again.points[0].u.tolist() == run(0).u.tolist() == before.tolist()
    assert again.summary() == run.summary()
    flows.example.problem().name = "renamed"
    assert flows.example.problem().name == "example"


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y, args: (-y[0], -y[1], -y[2]),
        lambda t, y, args: -y,
        lambda t, y, args=None: [*y][::-1],
        lambda _, state, args: state[::-1],
    ],
)
def test_a_right_hand_side_for_diffrax_gets_a_hint(function):
    for use in (flows.Direction.from_field, lambda f: flows.integrate(f, (2, 3, 0))):
        with pytest.raises(flows.InputError, match=r"pass `lambda x, y, u: f\(0, \(x, y, u\)"):
            use(function)


def test_a_field_may_call_its_first_argument_t():
    run = flows.integrate(lambda t, s, u: (0, 0, t), (2, 3, 0))
    assert run.time == pytest.approx(0.5)


def test_a_formula_that_cancels_is_not_accused_of_computing_in_float64():
    def primal_affine(x, y, u):
        w = (x + y) / (x * y + 1)
        return 2 * w * x - x * x - 1, 2 * w * y - y * y - 1, 0

    run = flows.iterate(primal_affine, START)
    assert run.outcome == "jammed"
    assert run.limit[:2] == pytest.approx((0.289321681066, 3.45636039552), abs=1e-11)
