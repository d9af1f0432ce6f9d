import io
import os
import shutil
import stat
import subprocess
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import DATA
from scipy.integrate import odeint, solve_ivp

import analysis
import flows
from flows import InputError, Problem, example

STARTS = [[2, 3, 0], [0.25, 4.04, -0.5]]
CASES = DATA / "sdpa-cases"


@pytest.mark.parametrize("path", sorted((DATA / "starts-cases").iterdir()), ids=lambda p: p.name)
def test_tables_as_people_write_them(path):
    assert example.read_starts(path).tolist() == STARTS


def test_numpy_files_our_own_ends_and_standard_input(cli, monkeypatch):
    np.save("a.npy", STARTS)
    np.savez("b.npz", **dict(zip("uyx", np.transpose(STARTS)[::-1], strict=True)))
    printed = cli("flow aho --starts a.npy --json -o c.json -o d.csv").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(printed.encode())))
    for name in ("a.npy", "b.npz", "c.json", "d.csv", "-"):
        assert example.read_starts(name).tolist() == STARTS
    with pytest.raises(InputError, match="it is a sweep"):
        example.read_starts(DATA / "format-1/basin.npz")


def test_named_columns_are_read_by_name():
    frame = pd.DataFrame(STARTS, columns=["x", "y", "u"])[["u", "y", "x"]]
    for starts in (
        frame,
        frame.to_records(index=False),
        frame.to_dict("list"),
        frame.to_dict("records"),
        list(frame.itertuples()),
    ):
        assert (
            flows.iterate_many("hkm", starts).gap.tolist()
            == flows.iterate_many("hkm", STARTS).gap.tolist()
        )
        np.testing.assert_array_equal(flows.nt.field(starts), flows.nt.field(STARTS))
        assert example.aho_jams(starts).tolist() == [False, True]
    assert flows.integrate("aho", frame.iloc[1]).outcome == "jammed"
    with pytest.raises(InputError, match="one column each"):
        flows.iterate_many("hkm", frame.rename(columns={"x": "r"}))


@pytest.mark.parametrize(("name", "value"), [("dense.dat", 2), ("mixed-units.dat-s", 3**0.5 - 3)])
def test_dense_and_badly_scaled_files(name, value):
    assert flows.integrate("nt", problem=flows.read_sdpa(CASES / name)).objective == pytest.approx(
        value, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_start_does_not_depend_on_units(seed):
    problem, optimum, _ = flows.random_problem(4, 5, seed=seed)
    generator = np.random.default_rng(seed)
    rows, constraints = 10.0 ** generator.uniform(-6, 6, 4), 10.0 ** generator.uniform(-6, 6, 5)
    units = np.outer(rows, rows)
    A = [each.toarray() * units * size for each, size in zip(problem.A, constraints, strict=True)]
    run = flows.integrate(
        "nt", problem=Problem(problem.C.toarray() * units, A, problem.b * constraints)
    )
    assert run.objective == pytest.approx(problem.objective(optimum), abs=1e-5)


def test_remarks_integer_sections_and_broken_dense_files(tmp_path):
    clean, path = (CASES / "clean.dat-s").read_text().splitlines(), tmp_path / "p.dat"
    path.write_text("\n".join(["1: mDIM", "1blocks", "2;sizes", *clean[3:]]))
    assert flows.read_sdpa(path) == example.problem()
    with pytest.warns(UserWarning, match="integer conditions .* left out"):
        flows.read_sdpa(CASES / "integer-section.dat-s")
    dense = (CASES / "dense.dat").read_text()
    for text, message in (
        (dense[:-9], "ends before"),
        (dense + "1", "after the last"),
        (dense.replace("{-1,", "{-2,"), "not symmetric"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            flows.read_sdpa(path)


@pytest.mark.filterwarnings("ignore:.*redundant")
def test_a_zero_constraint_and_a_huge_number_read_back(tmp_path):
    zero = Problem(np.eye(2), [np.zeros((2, 2)), [[0, 1], [1, 0]]], [[0], [2]])
    for problem in (Problem(1e200 * np.eye(2), [1e200 * np.eye(2)], [1e200]), zero):
        flows.write_sdpa(problem, tmp_path / "p.dat-s")
        assert flows.read_sdpa(tmp_path / "p.dat-s") == problem
    if shutil.which("csdp"):
        log = subprocess.run(
            ["csdp", "p.dat-s"], cwd=tmp_path, capture_output=True, text=True
        ).stdout
        assert "Primal objective value: -2.0000000e+00" in log


@pytest.mark.skipif(os.name != "posix", reason="needs permissions and FIFOs")
def test_permissions_stay_and_streams_are_written_to(tmp_path):
    run, path, pipe = flows.iterate("nt", STARTS[0]), tmp_path / "run.csv", tmp_path / "pipe.csv"
    path.touch(0o600)
    run.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    os.mkfifo(pipe)
    threading.Thread(target=run.save, args=[pipe]).start()
    assert (pipe.read_text(), pipe.is_fifo()) == (path.read_text(), True)
    with open(tmp_path / "log", "w") as log:
        script = (
            "import flows; print(1); flows.iterate('nt', (2, 3, 0)).save('/dev/stdout'); print(2)"
        )
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == f"1\n{path.read_text()}2\n"


def test_a_damaged_npz_gets_our_error(tmp_path):
    whole, generator, refused = (
        (DATA / "format-1/basin.npz").read_bytes(),
        np.random.default_rng(0),
        0,
    )
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[generator.integers(len(whole))] ^= 1 << generator.integers(8)
        (tmp_path / "b.npz").write_bytes(damaged)
        try:
            repr(analysis.load_sweep(tmp_path / "b.npz"))
        except InputError:
            refused += 1
    assert refused > 100


@pytest.mark.slow
def test_odd_names_survive_every_output(tmp_path):
    name = "_a\rb\udcff"
    own = flows.Direction.from_field(lambda x, y, u: (0, 0, -1), name)
    comparison = analysis.compare(own, STARTS[0])
    with warnings.catch_warnings(action="error", category=UserWarning):
        for suffix in ("csv", "json", "tex", "html", "svg"):
            comparison.save(tmp_path / f"c.{suffix}")
    assert pd.read_csv(tmp_path / "c.csv").direction.tolist() == ["_a\rb\\udcff"] * 2
    assert all(
        r"_a\rb\udcff" in (tmp_path / f"c.{suffix}").read_text() for suffix in ("html", "svg")
    )
    comparison.runs[0].save(tmp_path / "run.json")
    assert flows.load_run(tmp_path / "run.json").direction == name


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: solve_ivp(flows.hkm, (0, 1), STARTS[0], args=(0.3,)), "centering=0.3"),
        (lambda: odeint(flows.hkm, STARTS[0], [0, 1]), "tfirst=True"),
        (lambda: analysis.portrait("nt", runs=STARTS), "flows.integrate"),
        (lambda: analysis.plot_slacks(np.array(STARTS)), "flows.integrate"),
        (lambda: analysis.monotonicity(STARTS[0], "r"), "expected a run"),
        (lambda: flows.integrate("nt", problem=example.problem), "call it first"),
        (lambda: flows.integrate("nt", STARTS), "integrate_many"),
        (lambda: flows.integrate("nt", "230"), "three numbers"),
        (lambda: flows.integrate("nt", (2, 3, 0), max_steps=10.5), "whole number"),
        (lambda: flows.write_sdpa("p.dat-s", example.problem()), "expected a Problem"),
        (lambda: flows.matrix_power(-np.eye(2), 0.5), "positive definite"),
        (lambda: flows.Direction.from_scaling(lambda X, u, Z: X), r"\(X, Z\)"),
        (lambda: Problem([[1, 1], [1 + 1e-8, 1]], [np.eye(2)], [1]), r"1\.00000001"),
        (lambda: flows.integrate("nt", (1e6, 1e6 + 0.001, 0)), r"xy - 1 = 1000000000999"),
    ],
)
def test_likely_slips_get_a_remedy(slip, message):
    with pytest.raises(InputError, match=message):
        slip()


def test_a_count_may_be_written_as_a_float():
    assert flows.integrate("nt", STARTS[0], max_steps=1e4).outcome == "optimal"
