"""A refusal says what to change."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from oracles import DATA

import analysis
import flows
from flows import InputError
from flows._core import runner

NT_JAM = flows.example.nt_jam()


def sdpa_result(form):
    def row(*values):
        return "{" + ",".join(form % value for value in values) + " }"

    def matrix(a, b, c):
        return f"{{\n{{ {row(a, b)},\n  {row(b, c)}   }}\n}}\n"

    log = "SDPA start at [Mon]\nSchur computation : sepa\nphase.value  = pdOPT\nxPrint = %+8.3e\n"
    point = f"xVec = \n{row(-0.99999)}\nxMat = \n{matrix(1, -0.99999, 1)}yMat = \n{matrix(2, 1, 3)}"
    return f"{log}{point}    main loop time = 0.004\n"


def test_sdpas_result_is_read_or_the_digits_to_print_are_named(tmp_path):
    path, problem = tmp_path / "result.out", flows.example.problem()
    path.write_text(sdpa_result("%+.16e"))
    point = flows.read_point(path, problem)
    assert (point.X.tolist(), point.u.tolist()) == ([[2, 1], [1, 3]], [0.99999])
    assert point.Z[0, 1] == -0.99999
    for text in (sdpa_result("%+.3e"), sdpa_result("%+.3e").partition("xMat")[0]):
        path.write_text(text)
        with pytest.raises(InputError, match="xPrint, XPrint and YPrint"):
            flows.read_point(path, problem)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("sdpa"), reason="needs Debian's sdpa")
def test_a_result_of_the_real_sdpa(tmp_path):
    usual = Path("/usr/share/sdpa/param.sdpa").read_text()
    (tmp_path / "param").write_text(usual.replace("%+8.3e ", "%+.16e "))
    source = DATA / "sdpa-cases/diagonal-block.dat-s"
    command = ["sdpa", "-ds", source, "-o", "result", "-p", "param"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    problem = flows.read_sdpa(source)
    point = flows.read_point(tmp_path / "result", problem)
    assert problem.objective(point) == pytest.approx(-5, abs=1e-5)
    assert 0 < point.gap < 1e-5


def model(bound):
    x = cvxpy.Variable(2, name="x")
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(x)), [x >= 0, x <= bound])


def certificate(**changes):
    whole = json.loads((Path(flows.__file__).parent / "_files/nt-jam.json").read_text())
    return {key: value for key, value in (whole | changes).items() if value is not None}


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: flows.from_cvxpy(model(cvxpy.Parameter(name="cap"))), "cap has no value; set"),
        (lambda: flows.from_cvxpy(model([1, np.inf])), r"constraints\[1\] .* leave that entry out"),
        (lambda: flows.check(certificate(steps=None)), "'steps' is missing.*write it again"),
        (lambda: flows.check(certificate(steps=10**5, bits=10**5)), "times the work"),
        (lambda: flows.integrate(lambda x, y, u: (x, y, u), problem=NT_JAM), "leave out the prob"),
        (lambda: flows.iterate(lambda a, b, c: (0, 0, 1), problem=NT_JAM), "the example only"),
        (lambda: flows.integrate(lambda t, y: -y, (2, 3, 0)), "lambda x, y, u: f"),
        (lambda: flows.Direction.from_field(lambda t, y: -y), "lambda x, y, u: f"),
        (lambda: analysis.compare([lambda x, y, u: 0] * 2, (2, 3, 0)), "name='mine'"),
    ],
)
def test_messages(call, advice):
    with pytest.raises(InputError, match=advice):
        call()


def test_a_run_that_only_passes_the_tolerance_is_not_said_to_have_no_jam():
    assert "--gap-tol" in flows.prove("hkm", (2, 3, 0), step_fraction=0.4).reason
    proof = flows.prove("hkm", (2, 3, 0), step_fraction=0.4, gap_tol=1e-40)
    assert 0 < proof.gap_low < proof.gap_high < 1e-10


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(runner, "cores", lambda: 128)
    assert runner._worker_count() == 128
    monkeypatch.setattr(sys, "platform", "win32")
    assert runner._worker_count() == 61


def test_a_fault_of_ours_is_not_reported_as_a_verdict(monkeypatch):
    monkeypatch.setattr("flows._map.loop.flow_time", None)
    with pytest.raises(TypeError):
        analysis.compare("hkm", (2, 3, 0))
