"""Maps on small problems by the tableau, against single runs and against values of many digits."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import own_rules
import pytest
import small_cases
from small_cases import Case, difference

import flows
from analysis._reports.gallery import section
from flows._directions.direction import resolve
from flows._ensemble import by_tableau
from flows._problems.method import Method

pytestmark = pytest.mark.slow  # the first of them compiles the route

NT_JAM = flows.example.nt_jam()


def table(name):
    text = (Path(__file__).parents[2] / "data" / name).read_text()
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture
def single_runs(monkeypatch):
    """The starts that the tableau leaves to single runs."""
    starts, run = [], by_tableau.map_run

    def counted(method, problem, start):
        starts.append(start)
        return run(method, problem, start)

    monkeypatch.setattr(by_tableau, "map_run", counted)
    return starts


@pytest.mark.parametrize(("name", "fewest"), [("small_maps", 26), ("general_steps", 20)])
def test_the_long_step_has_the_ends_that_many_digits_give(name, fewest):
    settled = 0
    for row in table(f"{name}.jsonl"):
        A, X = np.array(row["A"], float), np.array(row["X"])
        problem = flows.Problem(row["C"], list(A), row.get("b", np.tensordot(A, X)))
        method = Method(resolve(row["direction"]), step_fraction=row["step_fraction"])
        start = X, row.get("u", np.zeros(len(A)))
        if by_tableau.serves(method, problem) and (
            end := Case(problem, start, method).by_tableau()
        ):
            settled += 1
            assert end["outcome"] == row["outcome"]
            assert end["iterations"] == row.get("iterations", end["iterations"])
            assert end["gap"] == pytest.approx(row.get("gap", end["gap"]), rel=1e-6)
    assert settled >= fewest


def test_hot_starts_under_sdpbs_rule_have_the_ends_that_many_digits_give():
    settled = 0
    for row in table("hot_starts.jsonl"):
        problem = flows.Problem(row["C"], row["A"], row["b"])
        start = tuple(np.array(row["start"][key]) for key in "XuZ")
        if end := Case(problem, start, Method(flows.hkm, "sdpb")).by_tableau():
            settled += 1
            assert end["outcome"] == row["outcome"]
            assert end["objective"] == pytest.approx(row["objective"], rel=1e-6)
            assert end["gap"] == pytest.approx(row["gap"], rel=1e-4)
    assert settled >= 10


@pytest.mark.parametrize("family", small_cases.FAMILIES)
def test_seeded_cases_end_as_single_runs_do(family):
    cases = [small_cases.case(family, seed) for seed in range(100, 106)]
    pairs = [(case, end) for case in cases if (end := case.by_tableau())]
    assert len(pairs) >= 2
    assert [difference(*pair) for pair in pairs] == [None] * len(pairs)


def test_an_ensemble_takes_the_route_from_100_starts_in_any_form(single_runs):
    points = flows.sample_starts(NT_JAM, 100)
    starts = [(p, (p.X, p.u), (p.X, p.u, p.Z + np.eye(3)))[k % 3] for k, p in enumerate(points)]
    done = []
    ends = flows.iterate_many("nt", starts, problem=NT_JAM, progress=done.append)
    assert (single_runs, done[-1], ends.starts) == ([], 1, starts)
    for k in (0, 1, 2, 98):
        plain = flows.iterate("nt", starts[k], problem=NT_JAM).summary()
        assert {"direction": "nt"} | ends.summary(k) == pytest.approx(plain)


def test_a_jam_of_a_users_rule_is_followed_on_as_in_a_single_run():
    case = Case(NT_JAM, flows.central_start(NT_JAM), Method(flows.nt, own_rules.long_step))
    assert {"direction": "nt"} | case.by_tableau() == pytest.approx(case.plain().summary())

    def relents(now):
        return own_rules.long_step(now, centering=0.5 * (now.number > 150))

    freed = case._replace(method=Method(flows.nt, relents))
    assert freed.by_tableau()["outcome"] == "optimal"
    assert difference(freed, freed.by_tableau()) is None


def test_a_saddle_is_no_jam():
    problem = flows.example.lp_jam()
    start = flows.read_point("lp-jam", problem)
    end = Case(problem, start, Method(flows.nt, step_fraction=0.99)).by_tableau()
    assert end is None or end["outcome"] == "optimal"


def observed(now):
    predictor = now.newton(0.2)
    move = now.newton(0.3, predictor, 0.5, residual_share=0.9)
    lengths = min(1, 0.7 * move.alpha_primal), min(1, 0.8 * move.alpha_dual)
    spectra = [
        np.sort(np.concatenate([np.linalg.eigvalsh(M).ravel() for M in side]))
        for side in move.scaled
    ]
    seen = [now.gap, now.mu, now.centrality, now.primal_residual, now.dual_residual]
    seen += [*now.relative_residuals, now.start.gap, now.start.centrality, *(now.last or ())]
    seen += [now.point.X, now.point.u, now.point.Z, move.dX, move.du, move.dZ, *spectra]
    seen += [*move.objective_changes, move.gap_after(0.3, 0.4), move.centrality_after(*lengths)]
    seen += [sum(M.sum() for M in side) for side in move.scaled]
    return (move, *lengths), np.concatenate([np.ravel(each) for each in seen])


@pytest.mark.parametrize("direction", small_cases.DIRECTIONS, ids=str)
@pytest.mark.parametrize("is_feasible", [True, False])
def test_a_rule_sees_what_it_sees_in_a_single_run(direction, is_feasible):
    problem, (X, u) = small_cases.blocks(np.random.default_rng(7))
    start = (X, u) if is_feasible else (2 * X, u + 1, X)
    seen = []

    def rule(now):
        choice, numbers = observed(now)
        seen.append(numbers)
        return choice

    case = Case(problem, start, Method(direction, rule, max_iterations=3))
    assert case.by_tableau()["reason"] == case.plain().reason
    for fast, plain in zip(seen[:6:2], seen[6:], strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    "start", [(2 * np.eye(3), [0, 0]), (np.eye(3), [5, 0]), (np.eye(2), [0, 0]), "centre"]
)
def test_a_bad_start_is_refused_as_it_is_alone(start):
    with pytest.raises(flows.InputError) as alone:
        flows.iterate("nt", start, problem=NT_JAM)
    with pytest.raises(flows.InputError) as among_many:
        flows.iterate_many("nt", [(np.eye(3), [0, 0])] * 100 + [start], problem=NT_JAM)
    assert str(among_many.value) == f"starts[100]: {alone.value}"


def test_a_rules_own_error_comes_from_a_single_run():
    with pytest.raises(KeyError) as caught:
        flows.iterate_many(
            "nt", [(np.eye(3), [0, 0])] * 100, problem=NT_JAM, rule=lambda now: {}[1]
        )
    assert "in the run from starts[0]" in caught.value.__notes__


def test_only_the_route_imports_numba_and_it_leaves_the_warning_filters_alone():
    script = (
        "import sys, warnings, flows, analysis\n"
        "problem = flows.example.nt_jam()\n"
        "starts = flows.sample_starts(problem, 100)\n"
        "flows.iterate_many('nt', starts[:2], problem=problem, centering=0.1)\n"
        "assert 'numba' not in sys.modules\n"
        "filters = list(warnings.filters)\n"
        "flows.iterate_many('nt', starts, problem=problem)\n"
        "assert 'numba' in sys.modules and warnings.filters == filters, warnings.filters\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_no_objective_is_reported_that_the_way_back_from_the_tableau_has_spoilt():
    """Z grows to 1e23 and returns. The steps and the gap survive that, and the objective not."""
    case = small_cases.case("off-centre", 1226)
    end = case.by_tableau()
    assert end is None or difference(case, end) is None


def test_a_slack_that_leaves_the_range_of_floats_is_followed():
    problem = section()
    start = flows.central_start(problem).X, [-0.832, 0.665]
    case = Case(problem, start, Method(flows.hkm_dual, max_iterations=400))
    plain = case.plain(digits=700)
    assert plain.history["log_primal_slack"][-1] < -800  # the least float is e⁻⁷⁴⁵
    fast = case.by_tableau()
    assert fast["reason"] == plain.reason
    assert fast["gap"] == pytest.approx(plain.gap[-1], rel=1e-10)


def test_a_square_that_underflows_gives_no_verdict():
    """With 1,000 digits the gap is still 27.79 after 345 steps, when two slacks are near 1e-340."""
    assert small_cases.case("blocks", 3013).by_tableau() is None


def test_a_jam_that_rounding_hides_is_left_to_a_single_run():
    method = Method(flows.hkm, step_fraction=0.999, separate_steps=True, max_iterations=160)
    case = small_cases.case("random", 4456)._replace(method=method)
    assert case.plain(digits=200).outcome == "jammed"
    assert case.by_tableau() is None
