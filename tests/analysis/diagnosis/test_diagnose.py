import json
from pathlib import Path

import numpy as np
import pytest
from oracles import DATA

import analysis
import flows

JAM = DATA / "nt-jam"


def test_a_jam_is_the_methods_fault(cli):
    line = "--like long-step --direction nt --json -o d.html -o d.json --start"
    [row] = cli(f"diagnose {line}", JAM / "start.sol", JAM / "problem.dat-s").rows()
    assert (row["cause"], row["objective"]) == ("method", pytest.approx(-0.5))
    assert row["precise"]["gap"] == pytest.approx(0.00790043457118733)
    assert row["remedies"]["a shorter step (λ = 0.5)"]
    assert json.loads(Path("d.json").read_text())["cause"] == "method"
    assert Path("d.html").read_text().count("<img") == 1


@pytest.mark.parametrize("name", ["equality-pair", "split-free-variable"])
def test_no_interior_is_not_the_problems_fault_if_the_optimum_is_attained(name):
    found = analysis.diagnose(DATA / "sdpa-cases" / f"{name}.dat-s")
    assert found.cause == "none"
    assert "no interior that float64 can find, in block 2" in found.evidence


@pytest.mark.parametrize(
    ("C", "A", "b", "objective", "words"),
    [
        (np.diag([1, 0]), [[0, 1], [1, 0]], 2, 0, "not attained"),
        (np.eye(2), np.eye(2), -1, None, "primal (X) is infeasible"),
        (-np.eye(2), [[0, 1], [1, 0]], 2, None, "dual (Z) is infeasible"),
    ],
)
@pytest.mark.parametrize("like", ["csdp", "long-step"])
def test_faults_of_the_problem_outrank_the_others(C, A, b, objective, words, like):
    found = analysis.diagnose(flows.Problem(C, [A], [b]), like=like)
    assert (found.cause, found.objective) == ("problem", objective)
    assert words in found.evidence


def test_a_budget_that_runs_out_gives_no_guess(tmp_path):
    found = analysis.diagnose(flows.random_problem(60, 60).problem, budget=0.5)
    assert found.cause == "undecided"
    assert "--budget" in found.evidence
    found.save(tmp_path / "d.html")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "causes", "objective"),
    [
        ("hinf1", "problem", 0),
        ("hinf2", "none rounding", 10.967055621049),
        ("hinf4", "problem", 271.4977258537),
        ("hinf5", "rounding", 330.10372908769),
        ("hinf9", "none rounding", 236.24925825292),
        ("infp1", "problem", None),
        ("infd1", "problem", None),
        ("truss1", "none", -8.999996315),
    ],
)
def test_sdplib_against_sdpa_gmp(sdplib, name, causes, objective):
    found = analysis.diagnose(sdplib(name), budget=300)
    assert found.cause in causes.split()
    assert found.objective == (objective and pytest.approx(objective, rel=1e-9))
