"""Basins, sweeps and hunts that take the tableau."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import analysis
import flows
from analysis._plots.style import new_figure
from analysis._reports.gallery import section
from analysis._sweeps import basins
from flows._ensemble import by_tableau

pytestmark = pytest.mark.slow  # the first of them compiles the route

NT_JAM = flows.example.nt_jam()
OLD = Path(__file__).parents[2] / "data" / "sweeps-2"


def legend_of(basin, **options):
    legend = analysis.plot_basin(basin, ax=new_figure(6, 6).subplots(), **options).get_legend()
    texts = [legend.get_title(), *legend.get_texts()]
    return " ".join(" ".join(each.get_text() for each in texts).split())


@pytest.mark.parametrize("direction", ["hkm", "aho"])
def test_every_cell_has_the_outcome_of_iterate_and_the_jam_of_many_digits(direction, tmp_path):
    problem = section()
    analysis.basin(direction, problem=problem, step_fraction=0.9, size=21).save(tmp_path / "b.npz")
    found = analysis.load_sweep(tmp_path / "b.npz")
    assert (found.was_run == (found.outcome != "")).all()
    assert np.isfinite(found.jam_gap[found.was_run]).all()
    assert (found.jam_gap == 0).any() == (direction == "aho")
    X = flows.central_start(problem).X
    for outcome in ("optimal", "jammed"):
        for cell in map(tuple, np.argwhere(found.outcome == outcome)[::15][:3]):
            start = X, found.starts[cell]
            usual = flows.iterate(direction, start, problem=problem)
            deep = flows.iterate(direction, start, problem=problem, gap_tol=1e-30, digits=200)
            assert (usual.outcome, usual.iterations) == (outcome, found.iterations[cell])
            jam_gap = deep.gap[-1] * (deep.outcome == "jammed")
            assert found.jam_gap[cell] == pytest.approx(jam_gap, rel=1e-6, abs=0)
    assert "followed on to 1e-30" in legend_of(found)


def test_starts_in_doubt_are_run_singly_or_else_marked(monkeypatch):
    options = {"problem": section(), "step_fraction": 0.9, "size": 15}
    usual, check_many = analysis.basin("aho", **options), by_tableau.check_many

    def but_a_few(problem, starts):
        return {k: point for k, point in check_many(problem, starts).items() if k % 20}

    monkeypatch.setattr(by_tableau, "check_many", but_a_few)
    whole = analysis.basin("aho", **options)
    assert (whole.was_run == usual.was_run).all()
    np.testing.assert_allclose(whole.jam_gap, usual.jam_gap, rtol=1e-6)

    monkeypatch.setattr(basins, "_MOST_SINGLE_RUNS", 1)
    partly = analysis.basin("aho", **options)
    filled_in = whole.was_run & ~partly.was_run
    assert filled_in.any()
    assert np.isnan([partly.gap[filled_in], partly.jam_gap[filled_in]]).all()
    assert "filled in as" in legend_of(partly)
    assert "filled in" not in legend_of(whole)


def test_a_basin_resumes_from_its_chunks(tmp_path):
    options = {"problem": NT_JAM, "step_fraction": 0.9, "size": 15, "checkpoint": tmp_path}
    first = analysis.basin("nt", **options)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/chunk-*")}
    np.testing.assert_array_equal(analysis.basin("nt", **options).jam_gap, first.jam_gap)
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/chunk-*")} != {}


def test_a_released_basin_opens_and_shows_no_gap_that_was_interpolated():
    old = analysis.load_sweep(OLD / "basin.npz")
    filled_in = (old.outcome == "jammed") & ~old.was_run
    assert np.isfinite(old.gap[filled_in]).all()
    assert np.isnan(old.jam_gap[filled_in]).all()
    assert "filled in as jammed" in legend_of(old, color="gap")


def test_released_checkpoints_go_on_by_single_runs(cli, monkeypatch):
    monkeypatch.setattr(by_tableau, "_put_cases", None)
    shutil.copytree(OLD / "checkpoints", ".", dirs_exist_ok=True)
    window = "--window=-1.07499999995,0.5749999989499996,-1.1,1.1"  # the usual one
    assert (
        cli("basin aho --problem nt-jam --side dual --rule sdpa -o plane.npz", window).status == 0
    )
    assert analysis.load_sweep("plane.npz").outcome.shape == (81, 81)
    [row] = cli("basin aho --problem nt-jam --rule sdpa --samples 100 -o sample.npz --json").rows()
    assert row["optimal"] == 100


def test_the_command_draws_a_row_on_one_plane_and_one_scale(cli):
    line = "basin hkm aho --problem nt-jam --side primal --step-fraction 0.9 --size 15"
    rows = cli(f"{line} -o row.svg -o row.npz --json").rows()
    assert [row["direction"] for row in rows] == ["hkm", "aho"]
    first, second = (analysis.load_sweep(f"row-{number}.npz") for number in (1, 2))
    assert first.settings | {"direction": "aho"} == second.settings
    assert Path("row.svg").read_text().count("of the limiting gap") == 1
    assert sorted(path.name for path in Path().iterdir()) == ["row-1.npz", "row-2.npz", "row.svg"]


def test_a_sweep_and_a_hunt_count_what_single_runs_do(monkeypatch):
    def both():
        sweep = analysis.fraction_sweep(
            "aho", [0.6, 0.9], centering=0.1, problem=NT_JAM, samples=100
        )
        found = analysis.hunt("csdp", samples=25, executor=None)
        return sweep.iterations.tolist(), found.rows[:3]

    fast = both()
    monkeypatch.setattr(by_tableau, "_FEWEST", np.inf)
    assert fast == both()
