"""Primal, dual and Dikin-type affine scaling, and users' methods of those kinds."""

import json
from pathlib import Path

import numpy as np
import pytest
import small_cases
from scipy.integrate import solve_ivp

import analysis
import flows
from flows import Direction, InputError, example
from flows._directions.direction import resolve
from flows._problems.method import Method

ROWS = [
    json.loads(line)
    for line in (Path(__file__).parents[2] / "data/methods.jsonl").read_text().splitlines()
]
NEW = [flows.primal_affine, flows.dual_affine, flows.dikin]
JAMS = (0.25, 4.04, -0.5)
NT_JAM = example.nt_jam()


def case_of(row):
    A, X, u = (np.array(row[key], float) for key in "AXu")
    rule = (lambda now: (now.newton(), row["length"], row["length"])) if row["length"] else None
    method = Method(resolve(row["direction"]), rule, row["step_fraction"])
    return small_cases.Case(flows.Problem(row["C"], list(A), np.tensordot(A, X)), (X, u), method)


def check_end(row, end, problem):
    """The table's `optimum` is too large in some rows. What it says of the limits still holds."""
    value = flows.iterate("hkm", problem=problem, rule="csdp", gap_tol=1e-10).objective
    if row["direction"] == "dikin":
        assert end["outcome"] == row["outcome"]
        assert end["gap"] == pytest.approx(
            row.get("gap", 0), rel=1e-8, abs=1e-6 * ("gap" not in row)
        )
    elif row["outcome"] == "jammed":
        limits = row["optimum"] + np.array([-1, 1]) * row["gap"]
        assert end["outcome"] == "jammed"
        assert abs(abs(limits - value) - end["objective_error"]).min() < 1e-8
    elif row["optimum"] == pytest.approx(value, abs=1e-8):
        assert end["outcome"] == "optimal"
    if row["direction"] == "primal-affine":
        assert end["objective_error"] == pytest.approx(end["objective"] - value, abs=1e-8)


def test_the_directions_have_their_independent_values():
    for row in ROWS:
        problem, (X, u), method = case_of(row)
        ode = method.direction.on(problem)
        change = ode.unpack(ode(0, ode.pack(problem.point(X, u))))
        np.testing.assert_allclose(change.X, row["dX"], atol=1e-12)
        np.testing.assert_allclose(change.u, row["du"], atol=1e-12)
        if len(X) == 2:
            field = method.direction.field((X[0, 0], X[1, 1], u[0]))
            np.testing.assert_allclose(field, [*np.diag(row["dX"]), *row["du"]], atol=1e-14)


@pytest.mark.slow
def test_the_tableau_has_their_ends():
    cases = [case_of(row) for row in ROWS]
    ends = [case.by_tableau() for case in cases]
    assert sum(end is None for end in ends) <= 4
    for row, case, end in zip(ROWS, cases, ends, strict=True):
        if end:
            check_end(row, end, case.problem)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS[::3] + ROWS[29:31], ids=lambda row: row["direction"])
def test_single_runs_have_their_ends(row):
    case = case_of(row)
    check_end(row, case.plain().summary(), case.problem)


@pytest.mark.parametrize("direction", NEW, ids=str)
def test_a_flow_is_that_of_scipy_and_converges_on_both_forms_of_the_example(direction):
    run = flows.integrate(direction, JAMS)
    outside = solve_ivp(direction, (0, 3), JAMS, rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(run(3), outside.y[:, -1], rtol=1e-8)
    by_matrices = flows.integrate(
        direction, ([[0.25, 1], [1, 4.04]], [-0.5]), problem=example.problem()
    )
    np.testing.assert_allclose([*np.diag(by_matrices(3).X), *by_matrices(3).u], run(3), rtol=1e-6)
    assert run.outcome == by_matrices.outcome == "optimal"
    flows.testing.assert_event(run, "gap" if direction is flows.dikin else "objective_error")
    assert run.summary().get("objective_error", run.gap[-1]) == pytest.approx(1e-10, rel=1e-6)


@pytest.mark.parametrize("direction", NEW, ids=str)
@pytest.mark.parametrize("way", ["integrate", "iterate"])
def test_an_ensemble_has_the_ends_of_single_runs(direction, way, tmp_path):
    starts = example.sample_starts(14, seed=3)
    ends = getattr(flows, f"{way}_many")(direction, starts)
    for k in range(0, 14, 3):
        single = getattr(flows, way)(direction, starts[k]).summary()
        assert ends.outcome[k] == single["outcome"]
        for key in single.keys() & {"gap", "objective_error"}:
            assert ends.summary(k)[key] == pytest.approx(single[key], rel=1e-5)
    for suffix in ("csv", "json", "npz"):
        ends.save(tmp_path / f"ends.{suffix}")
        assert flows.load_ends(tmp_path / f"ends.{suffix}")[1:].rows() == ends.rows()[1:]


def test_a_one_sided_jam_keeps_its_long_steps_and_its_gap():
    run = flows.iterate("primal-affine", JAMS)
    x, y, u = run.limit
    assert (run.outcome, run.faces, u) == ("jammed", ("xy = 1",), pytest.approx(JAMS[2]))
    assert run.history["primal_step"][-2] == pytest.approx(0.9 * 2**0.5, rel=1e-6)
    assert run.history["objective_error"][-1] == pytest.approx(x + y - 2)
    assert run.gap[-1] == pytest.approx(x + y - 2 * u)


def test_a_linear_program_is_no_jam_while_a_smaller_slack_has_yet_to_grow():
    """With λ ≤ 2/3 it converges (Tsuchiya and Muramatsu), here by way of a wrong vertex."""
    problem = flows.Problem(np.diag([1.0, 2, 0]), [np.eye(3)], [1])
    start = np.diag([0.5, 0.5, 1e-30]), [-1]
    run = flows.iterate("primal-affine", start, problem=problem, step_fraction=0.6)
    assert (run.outcome, run.limit.X[2, 2]) == ("optimal", pytest.approx(1))


def test_a_tolerance_below_the_error_of_the_optimal_value_is_undecided():
    for way in (flows.iterate, flows.integrate):
        run = way("dual-affine", problem=example.problem(), gap_tol=1e-20)
        assert run.outcome == "undecided"


def own_primal(X, u, Z, problem):
    [A] = [each.toarray() for each in problem.A]
    S = Z - A * (np.trace(A @ X @ Z @ X) / np.trace(A @ X @ A @ X))
    return -X @ S @ X / np.trace(X @ S @ X @ S) ** 0.5, 0 * u


def test_users_can_write_all_three():
    primal = Direction.from_function(own_primal, moves="primal")
    dual = Direction.from_field(
        lambda x, y, u: (0, 0, (1 - u * u) / (2 + 2 * u * u) ** 0.5), moves="dual"
    )
    dikin = flows.nt.with_target(lambda w: w - w**2 / sum(w**2) ** 0.5)
    for own, built_in in zip((primal, dual, dikin), NEW, strict=True):
        mine, theirs = (flows.iterate(each, JAMS).summary() for each in (own, built_in))
        assert mine["outcome"] == theirs["outcome"]
        for key in theirs.keys() & {"objective", "objective_error"}:
            assert mine[key] == pytest.approx(theirs[key], rel=1e-4)
    assert flows.integrate(dual, JAMS).outcome == "optimal"
    mine, theirs = (flows.iterate(each, problem=NT_JAM) for each in (dikin, flows.dikin))
    np.testing.assert_allclose(mine.gap, theirs.gap, rtol=1e-6)


@pytest.mark.parametrize(
    "scaling", [flows.hkm, flows.aho, flows.nt, flows.mt, flows.hkm_dual], ids=str
)
def test_the_target_of_centring_is_centring(scaling):
    centred = scaling.with_target(lambda w: 0.3 * w.mean())
    points = [JAMS, (2, 2, 0.5), (1.25, 1.25, 0.8)]  # the last is on the central path
    np.testing.assert_allclose(
        centred.field(points), scaling.field(points, centering=0.3), atol=1e-12
    )
    problem, start = small_cases.blocks(np.random.default_rng(7))
    y = centred.on(problem).pack(problem.point(*start))
    expected = scaling.on(problem, centering=0.3)(0, y)
    np.testing.assert_allclose(centred.on(problem)(0, y), expected, atol=1e-10)


@pytest.mark.slow
def test_a_target_on_a_users_scaling_runs_in_an_ensemble():
    scaling = Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.5))
    starts = example.sample_starts(20)
    mine = flows.iterate_many(
        scaling.with_target(lambda w: 0.3 * w.mean()), starts, separate_steps=True
    )
    theirs = flows.iterate_many("hkm", starts, centering=0.3, separate_steps=True)
    np.testing.assert_array_equal(mine.iterations, theirs.iterations)


def test_a_rule_follows_the_own_move_of_any_direction():
    def half_way(now):
        move = now.newton()
        return move, move.alpha / 2, move.alpha / 2

    for direction in (*NEW, lambda x, y, u: (1 - x, 1 - y, 1 - u)):
        by_rule = flows.iterate(direction, (2, 3, 0), rule=half_way, max_iterations=5)
        long_step = flows.iterate(direction, (2, 3, 0), step_fraction=0.5, max_iterations=5)
        np.testing.assert_allclose(by_rule.points, long_step.points, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: flows.iterate("dikin", JAMS, centering=0.1), "no target"),
        (lambda: flows.iterate("dikin", problem=NT_JAM, rule="sdpa"), "no target"),
        (lambda: flows.iterate("dual-affine", JAMS, rule=lambda now: now.newton(0.1)), "no target"),
        (lambda: flows.dikin.with_target(abs), "cannot take a target"),
        (lambda: flows.nt.with_target(lambda w: w[:1]).field(JAMS), "for each of the 2"),
        (lambda: Direction.from_field(lambda x, y, u: 0, moves="X"), "moves"),
        (
            lambda: flows.iterate(
                Direction.from_field(lambda x, y, u: (0, 1, 1), moves="dual"), JAMS
            ),
            "ΔX must be 0",
        ),
        (
            lambda: flows.iterate(
                "dual-affine", (np.eye(3), [0, 0], 2 * np.eye(3)), problem=NT_JAM
            ),
            "feasible on both",
        ),
        (lambda: analysis.portrait("primal-affine", problem=NT_JAM, side="dual"), "no dual field"),
    ],
)
def test_what_cannot_apply_is_refused_with_its_reason(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_potential_can_be_tested_along_a_jam():
    on_example = flows.iterate("hkm", JAMS, step_fraction=0.99)
    start = [[0.25, 1], [1, 4.04]], [-0.5]
    by_matrices = flows.iterate("hkm", start, problem=example.problem(), step_fraction=0.99)
    for name in ("log_det_primal", "log_det_dual"):
        np.testing.assert_allclose(by_matrices.history[name][:12], on_example.history[name][:12])
    history = on_example.history
    potential = 4 * np.log(on_example.gap) - history["log_det_primal"] - history["log_det_dual"]
    assert analysis.monotonicity(on_example, potential)[:2] == (True, "rising")

    flow = flows.integrate("nt", problem=NT_JAM).history  # each eigenvalue of XZ falls like e^(−t)
    np.testing.assert_allclose(
        flow["log_det_primal"] + flow["log_det_dual"], -3 * flow["t"], atol=1e-3
    )


def test_a_hunt_takes_a_function_that_is_given_its_problem():
    seen = set()

    def ascent(X, u, Z, problem):
        seen.add(problem.name)
        return 0 * X, problem.b

    own = Direction.from_function(ascent, moves="dual")
    found = analysis.hunt("long-step", own, samples=1, max_iterations=3)
    assert seen == {"off-centre case 0 of seed 0"}
    assert found.rows[0]["undecided"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("direction", NEW, ids=str)
def test_no_jam_is_left_when_the_run_is_made_to_go_on(direction, monkeypatch):
    cases = []
    for seed in range(24):
        family = ("random", "blocks", "max_cut", "degenerate")[seed % 4]
        method = Method(direction, step_fraction=(0.9, 0.95, 0.99)[seed % 3])
        cases.append(small_cases.case(family, seed)._replace(method=method))
    jams = [(case, end) for case in cases if (end := case.by_tableau()) and end["boundary"]]
    assert len(jams) >= 4

    monkeypatch.setattr("flows._map.jam.JamRule.collapses", lambda *_: [])
    for case, end in jams[:5]:
        further = case.plain(digits=400, max_iterations=end["iterations"] + 40)
        assert further.iterations > end["iterations"] + 20
        assert further.gap[-1] == pytest.approx(end["gap"], rel=1e-9)


@pytest.mark.slow
def test_slacks_that_rest_for_a_while_are_no_jam():
    """With 2,500 digits this run rests at a gap of 31.58 after 44 steps, and moves on after 70."""
    method = Method(flows.primal_affine, step_fraction=0.99, max_iterations=60)
    case = small_cases.case("random", 22)._replace(method=method)
    assert case.plain().outcome == "undecided"
    assert case.by_tableau() is None
