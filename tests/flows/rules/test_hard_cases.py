"""Verdicts on hard cases, against reference rows and a plain loop with many digits."""

import json

import hard_cases
import numpy as np
import pytest
from oracles import DATA
from own_rules import careful, mehrotra
from plain_loop import plain_run

import flows

NOISY = [json.loads(line) for line in (DATA / "noisy_starts.jsonl").read_text().splitlines()]
INFEASIBLE = flows.Problem(np.eye(3), [np.diag([1, 1, 0]), np.diag([0, 0, 1])], [-1, 1e9])
UNBOUNDED = flows.Problem(np.diag([-1, 0, 1e9]), [np.diag([1, -1, 0]), np.diag([0, 0, 1])], [1, 1])
COLD = 1e10 * np.eye(3), np.zeros(2), 1e10 * np.eye(3)


def steps_of(run):
    return np.c_[run.history["primal_step"], run.history["dual_step"]][:-1]


@pytest.mark.slow
@pytest.mark.parametrize("row", NOISY)
def test_a_hot_start_that_float64_cannot_step_from(row):
    problem = flows.Problem(row["C"], row["A"], row["b"])
    start = tuple(np.array(row["start"][name]) for name in "XuZ")
    run = flows.iterate("hkm", start, problem=problem, rule=careful)
    assert run.outcome == row["outcome"]
    assert (run.gap[-1], run.objective) == pytest.approx((row["gap"], row["objective"]), rel=1e-6)
    np.testing.assert_allclose(steps_of(run)[: len(row["first_steps"])], row["first_steps"], 1e-6)


@pytest.mark.parametrize("direction", ["hkm", "nt", "aho", "hkm-dual"])
@pytest.mark.parametrize("seed", [2, 3])
def test_the_long_step_from_a_hot_start_is_that_of_many_digits(direction, seed):
    C, A, b, start, _ = hard_cases.hot(seed)
    options = {"problem": flows.Problem(C, list(A), b), "max_iterations": 4, "centering": 0.3}
    run = flows.iterate(direction, start, separate_steps=True, **options)
    precise = flows.iterate(direction, start, separate_steps=True, digits=80, **options)
    np.testing.assert_allclose(steps_of(run), steps_of(precise), rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        ("hot", 1),
        ("hot", 4),
        ("badly_scaled", 0),
        ("with_safeguard", 1),
        *(pytest.param("hot", seed, marks=pytest.mark.slow) for seed in (19, 36, 55)),
        *(pytest.param("with_safeguard", seed, marks=pytest.mark.slow) for seed in (0, 2, 3, 4)),
    ],
)
def test_the_verdict_is_that_of_a_plain_loop(family, seed):
    case = getattr(hard_cases, family)(seed)
    run, plain = case.run(), plain_run(*case)
    assert run.outcome == plain.outcome
    np.testing.assert_allclose(steps_of(run)[:3], plain.steps[:3], rtol=1e-3)


@pytest.mark.parametrize("rule", [mehrotra, "csdp", "sdpa", None])
@pytest.mark.parametrize(("problem", "side"), [(INFEASIBLE, "primal"), (UNBOUNDED, "dual")])
def test_a_large_entry_hides_no_infeasible_row(problem, side, rule):
    run = flows.iterate("hkm", COLD, problem=problem, rule=rule)
    assert run.outcome == "undecided"
    assert f"the {side}" in run.reason


@pytest.mark.parametrize("problem", [INFEASIBLE, UNBOUNDED])
def test_nor_does_it_in_a_flow(problem):
    assert flows.integrate("nt", COLD, problem=problem, max_steps=60).outcome == "undecided"


def test_nor_does_it_in_a_start():
    problem = flows.Problem(np.eye(3), [np.diag([1, 1, 0]), np.diag([0, 0, 1])], [-1e-5, 1e9])
    with pytest.raises(flows.InputError, match="constraint 1"):
        flows.iterate("nt", (np.diag([1e-6, 1e-6, 1e9]), [0, 0]), problem=problem)


@pytest.mark.parametrize("fault", ["primal", "dual"])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_badly_scaled_infeasible_problem_is_never_optimal(seed, fault):
    assert hard_cases.badly_scaled(seed, fault).run(max_iterations=60).outcome != "optimal"


def test_rounding_in_the_data_does_not_keep_a_run_from_ending():
    corner = np.array([[0, 1], [1, 0]])
    problem = flows.Problem([[1, 1e-17], [1e-17, 2]], [np.diag([1, 0]), corner], [1, 1e-17])
    run = flows.iterate("hkm", problem=problem, rule="csdp")
    assert (run.outcome, run.digits, run.objective) == ("optimal", None, pytest.approx(1))
