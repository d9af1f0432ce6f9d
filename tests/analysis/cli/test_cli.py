import contextlib
import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import DATA, floats, table

import flows

CLEAN = DATA / "sdpa-cases" / "clean.dat-s"
SDPFLOWS = str(Path(sys.executable).with_name("sdpflows"))
KEYS = {"outcome", "boundary", "reason", "gap", "objective"}


def test_flow_and_steps_print_for_people_and_as_json(cli):
    [row] = cli("flow AHO --start 0.25,4.04,-0.5 --json -o run.json -o run.csv").rows()
    assert row.keys() >= KEYS | {"time", "limit"}
    assert row["time"] == flows.load_run("run.json").time == pytest.approx(0.0045730763375631)
    [row] = cli("steps hkm --start 2,3,0 --step-fraction 0.5 --json").rows()
    assert row.keys() >= KEYS | {"iterations", "limit"}
    assert row["gap"] == pytest.approx(6.63446e-10, rel=1e-5, abs=0)
    printed = cli("flow aho --start 0.25,4.04,-0.5")
    assert "jammed on the primal boundary (xy = 1)" in printed.out
    assert (printed.status, printed.err) == (0, "")


@pytest.mark.parametrize("repeats", [1, 30])
def test_short_and_long_tables_of_starts(cli, repeats):
    rows = table("aho_flow")[::14] * repeats
    np.savetxt("starts.csv", [floats(row) for row in rows], delimiter=";")
    found = cli("flow aho --starts starts.csv --json -o ends.csv -o ends.json").rows()
    assert [row["outcome"] for row in found] == [row["outcome"] for row in rows]
    assert json.loads(Path("ends.json").read_text())["rows"] == found
    with open("ends.csv") as file:
        assert [float(row["time"]) for row in csv.DictReader(file)] == [
            row["time"] for row in found
        ]
    assert " jammed" in cli("steps aho --starts starts.csv").out


def test_problems(cli):
    [row] = cli("flow nt --distance 0.5 --json --problem", CLEAN).rows()
    assert (row["outcome"], row["objective"]) == ("optimal", pytest.approx(-2, abs=1e-6))
    np.savez("start.npz", X=[[2, 1], [1, 3]], u=[0])
    [row] = cli("steps hkm --start start.npz --digits 50 --json --problem", CLEAN).rows()
    assert (row["outcome"], row["gap"]) == ("jammed", pytest.approx(0.0117519, rel=1e-5))
    printed = cli("flow nt --problem", CLEAN.with_stem("dependent-constraints"))
    assert (printed.status, printed.err.count("\n")) == (0, 1)
    assert "warning" in printed.err
    assert "constraint 2" in printed.err


def test_a_direction_from_the_users_file(cli):
    Path("own.py").write_text(
        "def down(x, y, u):\n    return 0, 0, -1\n\ndef broken(x, y, u):\n    return z\n"
    )
    assert cli("flow own.py:down --start 2,3,0 --json").rows()[0]["boundary"] == "dual"
    assert cli("flow own.py:broken --start 2,3,0")[::2] == (
        2,
        "sdpflows: error: own.py, line 5: NameError: name 'z' is not defined\n",
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("flow aho", "give --start"),
        ("flow newton --start 2,3,0", "hkm, mt, aho, nt"),
        ("flow aho --start -1,-2,0", "x > 0 fails"),
        ("flow aho --start 1,1,0", "xy > 1 fails"),
        ("flow aho --start 2,nan,0", "NaN"),
        ("flow aho --start 2,3", "three numbers"),
        ("flow aho --start a,b,c", "takes numbers"),
        ("flow aho --start 2,3,0 --gap-tol -1e-3", "gap_tol"),
        ("flow aho --start 2,3,0 --distance 0.5", "needs --problem"),
        ("flow aho --start 2,3,0 -o run.xlsx", ".csv or .json"),
        ("flow aho --start 2,3,0 -o missing/run.csv", "no folder"),
        ("flow aho --starts missing.csv", "cannot read missing.csv"),
        ("flow aho --starts in.csv -o in.csv", "it is the input"),
        ("flow aho --problem .", "cannot read"),
        ("flow missing.py:f --start 2,3,0", "missing.py"),
        ("steps nt --start 2,3,0 --step-fraction 1", "(0, 1)"),
        ("steps nt --start 2,3,0 --digits 99999999", "10,000"),
        ("portrait aho --u -1.5e0", "u must lie"),
        ("portrait aho --view slack", "give --start"),
        ("portrait aho --window 1,0,0,1", "left < right"),
        ("compare --step-fraction 0.5,2", "(0, 1)"),
        ("compare nt nt", "different names"),
        ("basin", "give a direction"),
        ("basin aho --size 1000000", "limit is 25,000,000"),
        ("basin aho --samples 99999999999", "limit is 25,000,000"),
        ("basin aho --plane theta-u --u 0", "not fixed"),
        ("basin aho --plane x-y --window 0,1,0,1", "no start"),
        ("basin --load missing.npz", "cannot read"),
        ("verify --samples 0", "samples"),
    ],
)
def test_a_mistake_gets_one_plain_line(cli, line, message):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not os.listdir()


@pytest.mark.parametrize(
    "command", ["", "flow", "steps", "portrait", "compare", "basin", "verify", "reproduce"]
)
def test_help_has_examples(cli, command):
    printed = cli(f"{command} --help")
    assert printed.status == 0
    assert f"examples:\n  sdpflows {command}" in printed.out


def test_version(cli):
    assert cli("--version")[:2] == (0, f"sdpflows {flows.__version__}\n")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_progress_shows_on_a_terminal():
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen(
        [SDPFLOWS, "verify"], stdout=subprocess.DEVNULL, stderr=theirs
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while b"%|" not in shown:
                shown += os.read(ours, 1000)
        process.terminate()
    os.close(ours)
    assert b"%|" in shown
