import shlex
from pathlib import Path

import numpy as np
import own_rules
import pytest

import analysis
import flows
from analysis._hunt import hunting
from analysis._hunt.cases import KINDS, case
from flows import InputError


@pytest.mark.parametrize("kind", KINDS)
def test_cases_have_interiors_and_starts_of_their_kind(kind):
    for index in range(4):
        problem, start = case(kind, index, seed=3)
        flows.central_start(problem)  # raises if there is no interior
        C, A = problem.C.toarray(), np.array([each.toarray() for each in problem.A])
        primal = abs(np.tensordot(A, start.X) - problem.b).max()
        dual = abs(C - start.Z - np.tensordot(start.u, A, 1)).max()
        least = [np.linalg.eigvalsh(matrix)[0] for matrix in (start.X, start.Z)]
        assert min(least) > 0
        assert {
            "cold": least == [100, 100],
            "off-centre": primal == dual == 0,
            "corner": max(least) < 0.2 and dual > 0,
            "hot": start.gap < 1e-6 and primal < 1e-6 < dual,
        }[kind]


@pytest.mark.parametrize("rule", ["long-step", "sdpa", "sdpb"])
def test_a_hunt_finds_the_known_jams_and_saves_one_that_repeats(rule, cli):
    found = analysis.hunt(rule, samples=2, seed=1)
    assert [row["start"] for row in found.rows] == ["cold", "off-centre", "corner", "hot"]
    assert all(row["optimal"] + row["jammed"] + row["undecided"] == 2 for row in found.rows)
    run = flows.iterate("hkm", found.start, problem=found.problem, rule=rule)
    assert run.outcome == "jammed"

    *_, command = found.save("a folder")
    [again] = cli("", *shlex.split(command.read_text())[1:], "--json").rows()
    assert (again["outcome"], again["iterations"]) == ("jammed", run.iterations)
    assert again["gap"] == run.gap[-1]


def test_rules_side_by_side_and_one_without_failures():
    both = analysis.hunt([own_rules.mehrotra, "sdpa"], "nt", samples=2)
    alone = analysis.hunt(own_rules.mehrotra, "nt", samples=2)
    assert both.rows[:4] == alone.rows
    assert (alone.problem, alone.start) == (None, None)
    assert "Jams of mehrotra: none found in 8 cases." in repr(alone)
    with pytest.raises(InputError, match="no failure to save"):
        alone.save("unused")
    with pytest.raises(InputError, match="sdpa comes twice"):
        analysis.hunt(["sdpa", flows.rules.Sdpa()])


@pytest.mark.slow
def test_other_processes_give_the_same_answer(monkeypatch):
    fraction, done = 0.8, []

    def closure(now):
        return flows.rules.Sdpa(fraction)(now)

    here = analysis.hunt(closure, samples=3)
    monkeypatch.setattr(hunting, "_WORTH_PROCESSES", 0)
    shared = analysis.hunt(closure, samples=3, progress=done.append)
    assert (shared.rows, shared.problem) == (here.rows, here.problem)
    assert done == [k / 12 for k in range(1, 13)]


def test_a_run_whose_gap_runs_away_says_so():
    problem, start = case("hot", 13, seed=0)
    run = flows.iterate("hkm", start, problem=problem, rule="sdpb")
    assert "the gap has run away" in run.reason
    assert np.isfinite(run.gap).all()


def test_a_rules_error_names_the_case():
    with pytest.raises(ZeroDivisionError) as caught:
        analysis.hunt(lambda now: 1 / 0)
    assert "in the hunt's cold case 0 of seed 0" in caught.value.__notes__


def test_the_command_repeats_a_users_rule_by_its_file(cli):
    Path("mine.py").write_text(
        "import functools, flows\n"
        "def fixed(now, fraction):\n"
        "    return flows.rules.Sdpb(fraction)(now)\n"
        "bold = functools.partial(fixed, fraction=0.9)\n"
    )
    printed = cli("hunt mine.py:bold csdp --samples 1")
    assert "Jams of csdp: none found in 4 cases." in printed.out
    command = printed.out.splitlines()[-1].partition("sdpflows ")[2]
    assert "--rule mine.py:bold" in command
    assert cli(command, "--json").rows()[0]["outcome"] == "jammed"
    assert len(cli("hunt csdp --samples 1 --json").rows()) == 4
