import os
import shutil

import pytest
from known_problems import KNOWN

import analysis
from analysis._diagnosis.classify.refutation import is_right
from analysis._diagnosis.solve import other_solvers as solvers
from analysis._diagnosis.solve.other_solvers import Reply
from analysis._diagnosis.structure import SideStatus


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CSDP", "SDPA"])
@pytest.mark.parametrize(
    ("known", "status"),
    [
        (KNOWN["regular"], "optimal"),
        (KNOWN["infeasible"], "infeasible"),
        (KNOWN["regular"]._replace(C=-KNOWN["regular"].C), "dual_infeasible"),
    ],
)
def test_the_real_programs_are_read_rightly(name, known, status):
    if not shutil.which(name.lower()):
        pytest.skip(f"{name} is not installed")
    [row] = analysis.diagnose(known.problem(), solvers=[name]).solvers.values()
    assert (row.status.removesuffix("_inaccurate"), row.right) == (status, True)
    assert row.objective == (pytest.approx(2) if status == "optimal" else None)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("exec sleep 60", ("timed_out", None, False)),
        ("kill -9 $$", ("crashed", None, False)),
        ("exit 7", ("failed", None, False)),
        ("echo 'Primal objective value: -2.5e+00'", ("optimal", 2.5, False)),
    ],
)
def test_a_solver_that_misbehaves_is_a_row(script, expected, tmp_path, monkeypatch):
    stand_in = tmp_path / "csdp"
    stand_in.write_text(f"#!/bin/sh\n{script}\n")
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(solvers, "TIME_LIMIT", 1.0)
    found = analysis.diagnose(KNOWN["regular"].problem(), solvers="csdp")
    assert (found.cause, found.solvers) == ("none", {"CSDP": expected})


@pytest.mark.parametrize(
    ("reply", "known", "right"),
    [
        (Reply("optimal_inaccurate", 3.0001), SideStatus("unattained", 3.0), True),
        (Reply("optimal", 0.0), SideStatus("attained", 1e-7), False),
        (Reply("unbounded"), SideStatus("attained", 2e9), False),
        (Reply("optimal", -1.5), SideStatus("infeasible"), False),
        (Reply("infeasible"), SideStatus("unbounded"), False),
        (Reply("unbounded_inaccurate"), SideStatus("unbounded"), True),
        (Reply("optimal", 1.0), SideStatus(), None),
    ],
)
def test_a_reply_is_judged_by_the_truth(reply, known, right):
    assert is_right(reply, known, SideStatus()) is right
