import os
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import DATA

import flows

SDPFLOWS = str(Path(sys.executable).with_name("sdpflows"))


def test_every_start_is_run(cli):
    for command, each in (("steps hkm", 1), ("flow aho", 1), ("compare nt", 2)):
        rows = cli(f"{command} --start 2 3 −0.5 --start=3,3,−1e−1 --json").rows()
        assert [row["start"] for row in rows[::each]] == [[2, 3, -0.5], [3, 3, -0.1]]
    assert cli("steps nt --start 2,3,0 --max-iterations 1e1 --json").rows()[0]["iterations"] == 10


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("steps nt --start 2,3,0 --step-fraction 0.5 --step-fraction 0.9", "given twice"),
        ("compare --start 2,3,0 --start 3,3,0 -o c.csv", "one --start"),
        ("basin hkm --sweep --no-overlays", "belongs to a slice"),
    ],
)
def test_no_option_is_dropped(cli, line, message):
    printed = cli(line)
    assert printed.status == 2
    assert message in printed.err


def test_refusals_and_reference_flows_cost_no_extra_run(cli, monkeypatch):
    calls, real = [], flows.integrate
    monkeypatch.setattr(flows, "integrate", lambda *a, **k: calls.append(a) or real(*a, **k))
    assert (cli("portrait aho --view 3d --u 0 --start 2,3,0").status, calls) == (2, [])
    rows = cli("compare nt --json --problem", DATA / "sdpa-cases/clean.dat-s").rows()
    assert len(calls) == 1
    assert 0 < rows[0]["distance"] < 1e-6


def test_a_file_can_import_its_neighbours(cli):
    Path("work").mkdir()
    Path("work/speeds.py").write_text("def down():\n    return -0.5\n\ndef up():\n    return z\n")
    Path("work/mine.py").write_text(
        "import speeds\ndef f(x, y, u):\n    return 0, 0, speeds.down()\n"
        "def g(x, y, u):\n    from speeds import up\n    return up()\n"
    )
    before = list(sys.path)
    assert cli("flow work/mine.py:f --start 2,3,0 --json").rows()[0]["time"] == pytest.approx(2)
    assert "speeds.py, line 5: NameError" in cli("flow work/mine.py:g --start 2,3,0").err
    assert "write work/mine.py:f or work/mine.py:g" in cli("flow work/mine.py --start 2,3,0").err
    assert (sys.path, "speeds" in sys.modules) == (before, False)


@pytest.mark.slow
def test_compiled_code_is_kept_and_a_truncated_entry_heals(tmp_path):
    def run():
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [SDPFLOWS, "basin", "hkm", "--samples", "1e6", "--step-fraction", "0.9", "--json"]
        log = subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True
        ).stderr
        assert "sdpflows: warning" not in log
        return "cache hit for 'jit_run'" in log

    assert [run(), run()] == [False, True]
    for entry in (tmp_path / "sdpflows/jax").iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert [run(), run()] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_lost_cluster_ends_in_one_message(tmp_path, lost):
    from distributed import LocalCluster

    script = "from analysis._cli import basin, main; basin.PATIENCE = 2; exit(main())"
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = "basin hkm --step-fraction 0.5 --size 4000 -o b.npz --scheduler "
        words += cluster.scheduler_address
        with subprocess.Popen(
            [sys.executable, "-c", script, *words.split()],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            while not any(tmp_path.glob("*/chunk-*")):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.05)
            cluster.scale(0) if lost == "workers" else cluster.close()
            message = process.communicate(timeout=120)[1]
    assert (process.returncode, message.count("\n")) == (2, 1), message
    assert "the same command resumes" in message
