import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from known_problems import KNOWN, direct_sum, unit
from oracles import DATA

import analysis
import flows
from analysis._diagnosis import budget
from analysis._diagnosis.classify.answer import prefer_the_files_own_digits
from analysis._diagnosis.pipeline import find_structure
from analysis._diagnosis.subject import subject_of
from flows._structure import checker, stored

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
    assert (found.primal.status, found.dual.status) == ("attained", "attained")
    [finding] = found.findings
    assert finding.kind == "no-interior"
    assert "block 2 is a zero matrix" in finding.text


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_duality_gap_is_the_problems_fault(cli):
    flows.write_sdpa(KNOWN["gap"].problem(), "gap.dat-s")
    [row] = cli("diagnose gap.dat-s --json -o gap.json -o gap.html").rows()
    assert row["cause"] == "problem"
    # A file's objective has the other sign.
    assert row["primal"] == {"status": "attained", "value": -1, "interior": False, "exact": True}
    assert row["dual"]["value"] == 0
    kinds = [(finding["kind"], finding["constraints"]) for finding in row["findings"]]
    assert kinds == [("no-interior", [0]), ("duality-gap", []), ("no-interior", [])]
    certificate = json.loads(Path("gap.json").read_text())["certificate"]
    assert checker.check(*stored.read(certificate))["primal"] == ("attained", False)


def test_a_conflict_names_its_constraints():
    A = [unit(3, 0, 0), unit(3, 1, 1), unit(3, 0, 1)]
    found = analysis.diagnose(flows.Problem(np.eye(3), A, [1, 1, 4]))
    assert [(each.kind, each.constraints) for each in found.findings] == [("conflict", [0, 1, 2])]


def test_what_is_not_exact_is_filled_in_from_evidence():
    irrational = KNOWN["regular"]._replace(C=np.diag([1, 2]))
    found = analysis.diagnose(direct_sum(irrational, KNOWN["X runs off"]).problem())
    assert found.cause == "problem"
    assert found.primal == ("unattained", pytest.approx(2 * np.sqrt(2)), True, False)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0.1, 0.5, 0.9])
def test_a_hidden_pure_state_in_floats_is_never_called_infeasible(angle):
    c, s = np.cos(angle), np.sin(angle)
    A = [np.eye(2), np.diag([1, -1]), unit(2, 0, 1)]
    found = analysis.diagnose(flows.Problem(np.eye(2), A, [1, c * c - s * s, 2 * c * s]))
    assert found.primal[:2] == ("attained", pytest.approx(1, rel=1e-9))
    assert not found.primal.exact


def test_the_usual_budget_does_not_look_at_the_clock(monkeypatch):
    def summary():
        return analysis.diagnose(KNOWN["Z runs off"].problem(), solvers=()).summary()

    expected = summary()
    ticks = itertools.count(step=1000)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    assert summary() == expected
    assert analysis.diagnose(KNOWN["Z runs off"].problem(), budget=25).cause == "undecided"


@pytest.mark.slow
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
        ("hinf3", "rounding", 56.940778009),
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


def test_a_constraint_that_float64_takes_for_redundant_still_counts():
    """The difference of the two constraints is 1e-7·X[1, 1] = 1e-7."""
    A = [np.eye(3), np.diag([1, 1.0000001, 1])]
    with pytest.warns(UserWarning, match="redundant"):
        problem = flows.Problem(np.diag([0, 1, 0]), A, [3, 3.0000001])
    assert analysis.diagnose(problem, solvers=()).primal[:2] == ("attained", 1)


def test_decimals_are_solved_for_as_they_are_certified():
    """The value is 2√ε. In binary ε would be 1.00000008e-10."""
    problem = flows.Problem([[1, 1], [1, 1.0000000001]], [[[0, 1], [1, 2]]], [2])
    assert analysis.diagnose(problem, solvers=()).primal.value == pytest.approx(2e-5, rel=1e-10)


@pytest.mark.slow
def test_a_files_seventeenth_digit_is_its_answer(tmp_path):
    """It minimises x + εy with xy ≥ 1 in a slanted basis, for an ε that float64 rounds to 0."""
    costs = ["0 1 1 1 -1", "0 1 1 2 -1", "0 1 2 2 -1.0000000000000001"]
    path = tmp_path / "slanted.dat-s"
    path.write_text("\n".join(["1", "1", "2", "2", *costs, "1 1 1 2 1", "1 1 2 2 2"]))
    found = analysis.diagnose(path, solvers=())
    assert found.primal[:2] == ("attained", pytest.approx(-2e-8, rel=1e-7))
    assert "approaches the value 0" in found.evidence


@pytest.mark.slow
def test_a_file_is_not_given_its_neighbours_value_for_want_of_time(sdplib):
    subject = subject_of(sdplib("hinf1"))
    forms, structure = find_structure(subject, budget.Budget())
    chosen, _ = prefer_the_files_own_digits(structure, forms, budget.Budget(0.01))
    assert (chosen.primal.known.value, round(chosen.nearby.primal.known.value, 4)) == (None, 2.0326)
