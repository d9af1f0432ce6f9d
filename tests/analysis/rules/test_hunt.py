import importlib
import multiprocessing
import os
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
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


@pytest.mark.slow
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


@pytest.mark.slow  # it compiles the tableau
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


@pytest.mark.slow
@pytest.mark.parametrize("where", ["its module", "the environment"])
def test_workers_run_the_rule_as_the_caller_has_it(where, tmp_path, monkeypatch):
    (tmp_path / "tuned.py").write_text(
        "import os, own_rules\n"
        "CENTERING = 0\n"
        "def rule(now):\n"
        "    elsewhere = 0.3 * (os.environ.get('TUNED') == str(os.getpid()))\n"
        "    return own_rules.careful(now, CENTERING + elsewhere)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "tuned", raising=False)
    tuned = importlib.import_module("tuned")
    if where == "its module":
        tuned.CENTERING = 0.3
    else:
        monkeypatch.setenv("TUNED", str(os.getpid()))
    monkeypatch.setattr(hunting, "_WORTH_PROCESSES", 0)
    found = analysis.hunt(tuned.rule, samples=2)
    assert [row["jammed"] for row in found.rows[:3]] == [0, 2, 2]


@pytest.mark.slow
def test_a_sweeps_workers_have_the_rules_module_as_it_is_now(tmp_path, monkeypatch):
    (tmp_path / "timid.py").write_text(
        "import own_rules\nSHARE = 0.9\ndef rule(now): return own_rules.long_step(now, SHARE)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    timid = importlib.import_module("timid")
    timid.SHARE = 0.3
    options = {"rule": timid.rule, "samples": 2}
    shared = analysis.fraction_sweep("nt", executor="auto", **options)
    assert np.array_equal(shared.iterations, analysis.fraction_sweep("nt", **options).iterations)


def test_a_hunt_takes_an_executor_and_a_daemon_starts_no_process(monkeypatch):
    alone = analysis.hunt("csdp", samples=2, executor=None)
    with ThreadPoolExecutor(2) as threads:
        assert analysis.hunt("csdp", samples=2, executor=threads).rows == alone.rows
    monkeypatch.setattr(hunting, "_WORTH_PROCESSES", 0)
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert analysis.hunt("csdp", samples=2).rows == alone.rows
    with pytest.raises(InputError, match="executor"):
        analysis.hunt("csdp", executor="all")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="it finds the workers in /proc")
@pytest.mark.parametrize("delay", [0.0, 0.15])
def test_interrupts_as_the_workers_start_give_one_line(delay, tmp_path):
    command = [Path(sys.executable).with_name("sdpflows"), "hunt", "sdpb"]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=tmp_path, **options) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        deadline = time.monotonic() + 30
        while len(children.read_text().split()) < 2 and time.monotonic() < deadline:
            time.sleep(0.002)
        time.sleep(delay)
        for _ in range(2):
            os.killpg(process.pid, signal.SIGINT)
            time.sleep(0.02)
        _, complaint = process.communicate(timeout=60)
    assert (process.returncode, complaint) == (130, "sdpflows: interrupted\n")
