import numpy as np
import pytest
import scipy.linalg
from oracles import DIRECTIONS, START, conserved, equation, floats, table

import flows
from flows import Direction, InputError, Problem
from flows.testing import assert_ends


def rotated(angle):
    """The example in another basis, and a function that takes its starts there."""
    Q = scipy.linalg.expm([[0, -angle], [angle, 0]])
    problem = Problem(np.eye(2), [Q @ [[0, 1], [1, 0]] @ Q.T], [2])
    return problem, lambda x, y, u: (Q @ [[x, 1], [1, y]] @ Q.T, [u])


def block_problem(blocks, m, density, seed=0):
    """Random data, with a feasible pair that is well inside but not central."""
    generator = np.random.default_rng(seed)

    def matrix(density):
        parts = [
            generator.normal(size=(abs(k), abs(k))) * (generator.random((abs(k), abs(k))) < density)
            for k in blocks
        ]
        return scipy.linalg.block_diag(
            *(
                part + part.T if k > 0 else np.diag(part.diagonal())
                for part, k in zip(parts, blocks, strict=True)
            )
        )

    X, Z = (
        scipy.linalg.expm(0.4 * each / np.linalg.norm(each, 2)) for each in (matrix(1), matrix(1))
    )
    A, u = [matrix(density) for _ in range(m)], generator.normal(size=m)
    return Problem(Z + np.tensordot(u, A, 1), A, np.tensordot(A, X), blocks=blocks), (X, u)


def first_direction(direction, problem, start, **options):
    run = flows.iterate(direction, start, problem=problem, max_iterations=1, **options)
    before, after, step = *run.points, run.history["primal_step"][0]
    return (
        before.X,
        before.Z,
        (after.X - before.X) / step,
        (after.u - before.u) / step,
        (after.Z - before.Z) / step,
    )


@pytest.mark.parametrize(
    ("blocks", "density", "digits"),
    [([3, -2, 3, 1], 0.7, None), ([20, -30], 0.02, None), ([18], 1, None), ([3, -2], 1, 30)],
)
@pytest.mark.parametrize("name", DIRECTIONS)
def test_each_direction_satisfies_its_equation(name, blocks, density, digits):
    problem, start = block_problem(blocks, 6, density)
    for centering in (0, 0.4):
        X, Z, dX, du, dZ = first_direction(name, problem, start, centering=centering, digits=digits)
        A = np.array([each.toarray() for each in problem.A])
        assert abs(np.tensordot(A, dX)).max() < 1e-11
        assert abs(dZ + np.tensordot(du, A, 1)).max() < 1e-11
        assert abs(equation(name, X, Z, dX, dZ, centering * np.trace(X @ Z) / len(X))).max() < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("name", DIRECTIONS)
def test_each_flow_obeys_its_conservation_law(name):
    for problem, start in (block_problem([4, -3, 2], 5, 0.8), block_problem([7], 12, 1, seed=1)):
        run = flows.integrate(name, start, problem=problem)
        assert run.outcome == "optimal"
        first = conserved(name, run.points[0].X, run.points[0].Z)
        for t, point in [*zip(run.t, run.points, strict=True), (1.234, run(1.234))]:
            assert np.linalg.norm(
                conserved(name, point.X, point.Z) - np.exp(-t) * first
            ) < 1e-7 * np.linalg.norm(first)
        assert run.drift < 1e-7
        assert max(run.history["primal_residual"].max(), run.history["dual_residual"].max()) < 1e-10
        np.testing.assert_allclose(
            run.history["objective"] - run.history["dual_objective"], run.gap, atol=1e-10
        )


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0, 0.7])
def test_the_example_as_a_general_problem(angle):
    problem, placed = rotated(angle)
    for row in table("aho_flow")[::9]:
        run = flows.integrate("aho", placed(*floats(row)), problem=problem)
        assert run.outcome == row["outcome"]
        if row["time"]:
            assert_ends(
                run,
                boundary="primal",
                time=float(row["time"]),
                tol=1e-5 if row["kind"] == "grazing" else 1e-7,
            )
    for row in table("long_steps")[::17]:
        run = flows.iterate(
            row["direction"],
            placed(*floats(row)),
            problem=problem,
            step_fraction=float(row["step_fraction"]),
            gap_tol=1e-10 / 3,
        )
        assert run.outcome == row["outcome"]
        assert run.gap[-1] == pytest.approx(
            float(row["gap"]), rel=1e-8 if run.boundary else 1e-3, abs=0
        )
    for name in ("hkm", "nt"):
        assert flows.integrate(name, placed(*START), problem=problem).outcome == "optimal"


@pytest.mark.parametrize("options", [{}, {"centering": 0.2}, {"separate_steps": True}])
@pytest.mark.parametrize("name", DIRECTIONS)
def test_matrix_and_scalar_maps_take_the_same_steps(name, options):
    problem, placed = rotated(0.3)
    general = flows.iterate(name, placed(*START), problem=problem, gap_tol=1e-10 / 3, **options)
    scalar = flows.iterate(name, START, **options)
    assert (general.outcome, general.boundary) == (scalar.outcome, scalar.boundary)
    np.testing.assert_allclose(general.gap[:8], scalar.gap[:8], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [None, 1e-5])
def test_a_graze_within_the_error_is_undecided_and_never_wrong(rtol):
    (problem, placed), outcomes = rotated(0.7), set()
    for power in range(-13, 0, 2):
        for sign, expected in ((1, "jammed"), (-1, "optimal")):
            start = placed(1, 4, -np.sqrt(4 / 7) * (1 + sign * 10.0**power))
            outcome = flows.integrate("aho", start, problem=problem, rtol=rtol).outcome
            assert outcome in ("undecided", expected)
            outcomes.add(outcome)
    assert outcomes == set(flows.Outcome)


def test_a_dual_contact():
    # The example with X and Z interchanged: (42)–(43).
    problem = Problem([[0, 1], [1, 0]], [np.diag([1, 0]), np.diag([0, 1])], [1, 1])
    run = flows.integrate("aho", ([[1, 0.5], [0.5, 1]], [-0.25, -4.04]), problem=problem)
    assert_ends(run, boundary="dual", time=0.0045730763375631, tol=1e-9)
    run = flows.integrate(
        "aho", ([[1, 0.5], [0.5, 1]], [-0.25, -4.04]), problem=problem, boundary_tol=1e-3
    )
    assert run.boundary == "dual"
    assert np.linalg.eigvalsh(run.limit.Z)[0] == pytest.approx(1e-3)


@pytest.mark.slow
def test_unresolved_slacks_are_undecided_and_never_jammed():
    problem, placed = rotated(0.7)
    run = flows.iterate("nt", placed(*START), problem=problem, step_fraction=0.99, digits=30)
    assert run.outcome == "undecided"
    assert "raise digits" in run.reason
    run = flows.integrate("nt", placed(*START), problem=problem, gap_tol=1e-20)
    assert run.outcome == "undecided"
    assert "float64" in run.reason
    large = flows.random_problem(100, 120).problem
    run = flows.iterate("hkm", problem=large)
    assert (run.outcome, run.digits) == ("undecided", None)
    assert "float64" in run.reason


@pytest.mark.parametrize(
    ("name", "n", "m", "seed", "fraction", "distance"),
    [("mt", 4, 5, 26, 0.99, 0.915915), ("hkm", 3, 3, 1, 0.9999, 0.635789)],
)
def test_two_slacks_that_collapse_at_different_rates_may_yet_recover(
    name, n, m, seed, fraction, distance
):
    problem = flows.random_problem(n, m, seed=seed).problem
    [start] = flows.sample_starts(problem, 1, distance=distance)
    run = flows.iterate(
        name,
        start,
        problem=problem,
        step_fraction=fraction,
        separate_steps=True,
        digits=300,
        max_iterations=70,
    )
    stalled = np.argmax(run.history["primal_step"] < 1e-14)
    assert stalled > 0
    assert run.gap[-1] < 0.999 * run.gap[stalled]


def test_a_singular_aho_system_is_reported():
    # Todd, Toh and Tütüncü's example of a point where the AHO direction does not exist.
    root = np.sqrt(2)
    X, A = np.array([[1, root], [root, 3]]), np.array([[-1, root], [root, 0]])
    problem = Problem(np.diag([1, 11]), [A], [np.sum(A * X)])
    for run in (flows.integrate, flows.iterate):
        ending = run("aho", (X, [0]), problem=problem)
        assert ending.outcome == "undecided"
        assert "aho system is singular" in ending.reason


def nt_scaling(X, Z):
    root = flows.matrix_power(X, 0.5)
    return flows.matrix_power(root @ flows.matrix_power(root @ Z @ root, -0.5) @ root, -0.5)


SCALINGS = {
    "aho": lambda X, Z: np.eye(len(X)),
    "hkm": lambda X, Z: flows.matrix_power(Z, 0.5),
    "nt": nt_scaling,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCALINGS)
def test_scalings_give_the_built_in_directions(name):
    own = Direction.from_scaling(SCALINGS[name])
    problem, start = block_problem([3, -2, 3], 4, 1)
    for found, expected in zip(
        *(first_direction(each, problem, start, centering=0.1) for each in (own, name)), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-11)
    problem, placed = rotated(0.7)
    scalar, flow = flows.iterate(name, START), flows.integrate(name, (0.5, 3.2, -0.7))
    for run in (
        flows.iterate(own, START),
        flows.iterate(own, placed(*START), problem=problem, gap_tol=1e-10 / 3),
    ):
        assert run.outcome == scalar.outcome
        assert run.gap[-1] == pytest.approx(scalar.gap[-1], rel=1e-5, abs=0)
    assert flows.integrate(own, placed(0.5, 3.2, -0.7), problem=problem).outcome == flow.outcome


@pytest.mark.slow
def test_a_sharp_turn_of_a_users_direction_is_no_contact():
    problem, placed = rotated(0)
    own = Direction.from_scaling(nt_scaling)
    start = (0.25, 4 + 4e-5, 1 - 1e-4)
    run = flows.integrate(own, placed(*start), problem=problem, t_end=1)
    assert run.time == 1
    expected = flows.integrate("nt", start, t_end=1).limit[:2]
    np.testing.assert_allclose(run.limit.X.diagonal(), expected, rtol=1e-9)

    too_sharp = placed(0.25, 4 + 4e-8, 1 - 1e-6)
    run = flows.integrate(own, too_sharp, problem=problem, max_steps=60)
    assert (run.outcome, run.stats["steps"]) == ("undecided", 60)


def test_a_direction_given_as_a_function():
    problem, placed = rotated(0)
    run = flows.integrate(
        lambda X, u, Z: (np.zeros((2, 2)), [-1]), placed(2, 3, 0), problem=problem
    )
    assert_ends(run, boundary="dual", time=1, tol=1e-9)
    assert (
        "breaks (7)"
        in flows.integrate(lambda X, u, Z: (-X, u), placed(2, 3, 0), problem=problem).reason
    )
    with pytest.raises(InputError, match="must return"):
        flows.iterate(lambda X, u, Z: X, placed(2, 3, 0), problem=problem)
    with pytest.raises(InputError, match="from_scaling"):
        flows.iterate(Direction.from_field(lambda x, y, u: (0, 0, 1)), problem=problem)


def test_events_end_time_and_other_solvers():
    problem, placed = rotated(0.7)
    event = flows.events.Event(lambda t, point: point.u[0] - 0.5, terminal=True)
    expected = flows.integrate(
        "nt", (2, 3, 0), events=flows.events.Event(lambda t, point: point[2] - 0.5, terminal=True)
    ).time
    for solver in (None, "LSODA"):
        assert_ends(
            flows.integrate("nt", placed(2, 3, 0), problem=problem, events=event, solver=solver),
            outcome="undecided",
            time=expected,
        )


def test_central_and_sampled_starts():
    problem, _ = block_problem([4, -3], 5, 1)
    centre = flows.central_start(problem)
    np.testing.assert_allclose(centre.X @ centre.Z, centre.gap / 7 * np.eye(7), atol=1e-8)
    starts = flows.sample_starts(problem, 4, distance=0.9, seed=3)
    for start in starts:
        assert np.linalg.eigvals(start.X @ start.Z).real.min() * 7 / start.gap == pytest.approx(0.1)
    assert len({start.gap for start in starts}) == 4
    assert flows.sample_starts(problem, 1, distance=0.9, seed=3)[0].gap == starts[0].gap
    assert set(flows.integrate_many("nt", starts, problem=problem).outcome) == {"optimal"}


@pytest.mark.parametrize(
    ("C", "A", "b", "message"),
    [
        (np.eye(2), np.eye(2), -1, r"primal \(X\) is infeasible"),
        (np.eye(2), np.diag([1, 0]), 0, r"primal \(X\) has no interior .* not strictly feasible"),
        (-np.eye(2), [[0, 1], [1, 0]], 2, r"dual \(Z\) is infeasible"),
        (
            np.diag([1, 0]),
            [[0, 1], [1, 0]],
            2,
            r"dual \(Z\) has no interior .* not strictly feasible",
        ),
    ],
)
def test_no_interior_names_the_side(C, A, b, message):
    with pytest.raises(InputError, match=message) as refusal:
        flows.central_start(Problem(C, [A], [b]))
    assert ("(X)" in str(refusal.value)) != ("(Z)" in str(refusal.value))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ((np.eye(2), [0]), "constraint 1 has A • X = 0"),
        (([[1, 1], [1, 0.5]], [0]), "X is not positive"),
        (([[2, 1], [1, 3]], [2]), "Z = .* eigenvalue -1"),
        (START, "a pair"),
    ],
)
def test_users_starts_are_checked(start, message):
    with pytest.raises(InputError, match=message):
        flows.integrate("nt", start, problem=flows.example.problem())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hkm", "aho", "nt"])
def test_a_degenerate_badly_scaled_problem(name):
    """A control problem like SDPLIB's, whose Schur complement's condition passes 1/eps."""
    generator, n = np.random.default_rng(1), 10
    A, B, C = generator.uniform(-1, 1, (3, n, n)) * np.array([100, 100, 10])[:, None, None]
    C, zero = C * generator.uniform(0.1, 10, (n, 1)), np.zeros((n, n))
    units = [np.outer(np.eye(n)[i], np.eye(n)[j]) for i in range(n) for j in range(i, n)]
    rows = [
        [np.block([[-P @ A - A.T @ P, -P @ B], [-B.T @ P, zero]]), P]
        for P in (np.maximum(E, E.T) for E in units)
    ]
    rows += [[scipy.linalg.block_diag(-C.T @ D @ C, D), zero] for D in map(np.diag, np.eye(n))]
    problem = Problem(
        [np.zeros((2 * n, 2 * n)), -np.eye(n)],
        [*rows, [np.eye(2 * n), zero]],
        np.eye(len(rows) + 1)[-1],
    )
    run = flows.integrate(name, problem=problem, max_steps=100)
    assert run.outcome == "optimal"
    assert run.objective == pytest.approx(-44.711781, rel=1e-6)  # CSDP's value
