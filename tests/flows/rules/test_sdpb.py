"""SDPB's rule, against reference values and against the real program."""

import json

import numpy as np
import pytest
import real_sdpb
from oracles import DATA
from sampling import quick_every

import flows
from flows.rules import Sdpb

ROWS = [json.loads(line) for line in (DATA / "hot_starts.jsonl").read_text().splitlines()]
VARIANTS = {
    "uncentred_predictor": Sdpb(predictor_centering=0),
    "no_corrector": Sdpb(corrector=False),
    "equal_steps": Sdpb(equal_steps=True),
}


def run_of(row, **options):
    problem = flows.Problem(np.array(row["C"]), list(np.array(row["A"])), row["b"])
    start = tuple(np.array(row["start"][name]) for name in ("X", "u", "Z"))
    return flows.iterate("hkm", start, problem=problem, **options)


def steps_of(run):
    return np.c_[run.history["primal_step"], run.history["dual_step"]][:-1]


@pytest.mark.slow
@pytest.mark.parametrize("digits", [None, 300])
@pytest.mark.parametrize("row", quick_every(3, ROWS), ids=range(len(ROWS)))
def test_the_reference_hot_starts(row, digits):
    run = run_of(row, rule="sdpb", digits=digits)
    assert (run.outcome, run.digits) == (row["outcome"], digits or 120)
    assert run.objective == pytest.approx(row["objective"], rel=1e-11)
    assert run.gap[-1] == pytest.approx(row["gap"], rel=1e-11, abs=1e-30 * (1 + run.objective))
    np.testing.assert_allclose(steps_of(run)[:3], row["first_steps"], rtol=1e-12)
    for name, rule in VARIANTS.items():
        assert run_of(row, rule=rule, digits=digits).outcome == row[name]


def test_the_smallest_jam():
    problem = flows.Problem([np.array([1.0, 2])], [[np.ones(2)]], [1])
    start = [np.array([0.1, 1])], [0], [np.array([0.1, 2])]
    run = flows.iterate("hkm", start, problem=problem, rule=Sdpb())
    assert (run.outcome, run.boundary) == ("jammed", "both")
    assert (run.objective, run.gap[-1]) == pytest.approx((2.1972144190, 2.0798828384), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_steps_are_those_of_the_real_program(seed, tmp_path):
    generator = np.random.default_rng(seed)
    A = generator.integers(-3, 4, (2, 5)) + 5 * np.eye(2, 5, dtype=int)
    b, c = A @ generator.integers(1, 5, 5), generator.integers(1, 6, 5)
    fraction = [0.7, 0.9][seed % 2]
    log = real_sdpb.solve(A, b, c, tmp_path, f"--stepLengthReduction={fraction}")
    problem = flows.Problem([1.0 * c], [[1.0 * row] for row in A], b)
    # The program writes each constant slack as the sum of two, which both start at 1e20.
    start = [np.full(5, 1e20)], np.zeros(2), [np.full(5, 2e20)]
    run = flows.iterate("hkm", start, problem=problem, rule=Sdpb(step_fraction=fraction))

    # The program prints three digits of a step.
    primal, dual, beta = real_sdpb.steps_and_beta(log).T
    assert run.outcome == "optimal"
    assert run.iterations - len(beta) in (0, 1)  # it takes the gap relative to twice the objective
    np.testing.assert_allclose(steps_of(run)[: len(beta)], np.c_[primal, dual], rtol=6e-3)
    np.testing.assert_allclose(run.history["centering"][: len(beta)], beta, rtol=6e-2)
