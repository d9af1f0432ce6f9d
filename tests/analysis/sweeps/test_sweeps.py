import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from oracles import DATA

import analysis
import flows
from analysis._plots.style import new_figure
from analysis._sweeps.chunks import Chunk
from flows import example


@pytest.mark.parametrize(
    ("plane", "fixed"), [("theta-slack", -0.6), ("x-y", -0.6), ("theta-u", -2)]
)
def test_aho_basin_is_the_exact_one(plane, fixed):
    basin = analysis.basin("aho", plane=plane, fixed=fixed, size=(60, 40))
    starts = basin.starts
    expected = np.where(example.aho_jams(starts), "jammed", "optimal")
    np.testing.assert_array_equal(
        basin.outcome, np.where(example.in_F(starts, interior=True), expected, "")
    )
    theta, slack = example.to_polar(starts)[..., 1], np.log10(abs(example.slacks(starts)[..., 0]))
    across, up, held = {
        "theta-slack": (theta, slack, starts[..., 2]),
        "x-y": np.moveaxis(starts, -1, 0),
        "theta-u": (theta, starts[..., 2], slack),
    }[plane]
    np.testing.assert_allclose(
        [across, up, held],
        np.broadcast_arrays(basin.horizontal, basin.vertical[:, None], fixed),
        atol=1e-9,
    )


@pytest.mark.slow
def test_fraction_sweep_reports_its_stated_sample():
    sweep = analysis.fraction_sweep(["aho", "nt"], [0.5, 0.9], samples=70_000, seed=3)
    ends = flows.iterate_many("aho", example.sample_starts(70_000, seed=3), step_fraction=0.9)
    last = flows.iterate_many("aho", example.sample_starts(70_000, seed=3)[1 << 16 :])
    ends.gap[1 << 16 :] = last.gap  # a short chunk runs on NumPy, whose exp rounds differently
    np.testing.assert_array_equal(sweep.gap[0, 1], ends.gap)
    _, aho, nt, _ = sweep.rows()
    share = np.mean(ends.outcome == "jammed")
    half = 1.96 * np.sqrt(share * (1 - share) / 70_000)
    assert [aho["low"], aho["jammed_fraction"], aho["high"]] == pytest.approx(
        [share - half, share, share + half], abs=2e-5
    )
    assert aho["gap_median"] == np.median(ends.gap[ends.outcome == "jammed"])
    assert (nt["jammed"], nt["gap_median"], nt["high"]) == (
        0,
        None,
        pytest.approx(1.96**2 / 70_000, rel=1e-3),
    )


def test_undecided_runs_widen_the_interval():
    sweep = analysis.fraction_sweep("hkm", 0.9, samples=50, max_iterations=2)
    assert [sweep.rows()[0][key] for key in ("undecided", "low", "high")] == pytest.approx(
        [50, 0, 1]
    )
    assert "raise max_iterations" in repr(sweep)


@pytest.mark.slow
def test_sweep_of_a_problem(cli):
    rows = cli(
        "basin hkm nt --samples 3 --step-fraction 0.9 --distance 0.9 --json -o sweep.png --problem",
        DATA / "sdpa-cases/clean.dat-s",
    ).rows()
    assert [(row["direction"], row["jammed"], row["undecided"]) for row in rows] == [
        ("hkm", 3, 0),
        ("nt", 0, 0),
    ]


def test_saved_sweeps_open_without_pickle_and_draw_without_running(cli, monkeypatch):
    first = cli(
        "basin hkm --step-fraction 0.5 --plane x-y --size 30 --json -o a.npz -o a.png"
    ).rows()
    with np.load("a.npz", allow_pickle=False) as stored:
        assert stored["format_version"] == 1
        np.testing.assert_array_equal(
            stored["outcome_names"][stored["verdict"]], analysis.load_sweep("a.npz").outcome
        )
    monkeypatch.delattr(flows, "iterate_many")
    assert cli("basin --load a.npz --json -o b.png").rows() == first
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
    assert sorted(os.listdir()) == ["a.npz", "a.png", "b.png"]


def test_files_of_format_1_open():
    basin, sweep = (
        analysis.load_sweep(DATA / "format-1" / f"{name}.npz") for name in ("basin", "fractions")
    )
    np.testing.assert_allclose(
        basin.time[basin.outcome == "jammed"],
        example.aho_contact_time(basin.starts[example.aho_jams(basin.starts)]),
    )
    assert [row["jammed"] for row in sweep.rows()] == [5, 0]
    with pytest.raises(flows.InputError, match="not a stored"):
        analysis.load_sweep(DATA / "fields.csv")


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_and_refuses_other_settings(cli, monkeypatch):
    line, computed, real = (
        "basin aho --step-fraction 0.9 --size 500 -o basin.npz",
        [],
        Chunk.compute,
    )

    def interrupted_once(chunk, rows=None):
        if rows is None:
            computed.append(chunk.part.start >> 16)
        if computed == [0, 1, 2] and rows is None:
            raise KeyboardInterrupt
        return real(chunk, rows)

    monkeypatch.setattr(Chunk, "compute", interrupted_once)
    printed = cli(line)
    assert (printed.status, os.listdir()) == (130, ["basin.npz.partial"])
    assert "resumes" in printed.err
    printed = cli(line.replace("0.9", "0.8"))
    assert printed.status == 2
    assert "step_fraction was 0.9, not 0.8" in printed.err
    Path("basin.npz.partial/chunk-000000.npz").write_bytes(b"damaged")
    assert (cli(line).status, os.listdir()) == (0, ["basin.npz"])
    assert computed == [0, 1, 2, 0, 2, 3]
    np.testing.assert_equal(
        analysis.load_sweep("basin.npz")._arrays,
        analysis.basin("aho", step_fraction=0.9, size=500)._arrays,
    )


@pytest.mark.slow
def test_an_executor_gives_the_same_arrays():
    with ThreadPoolExecutor(2) as executor:
        spread = analysis.basin("aho", step_fraction=0.9, size=400, executor=executor)
    np.testing.assert_equal(
        spread._arrays, analysis.basin("aho", step_fraction=0.9, size=400)._arrays
    )


@pytest.mark.slow
def test_dask_gives_the_same_arrays_even_when_a_worker_is_killed(cli):
    from distributed import Client, LocalCluster

    options = {"step_fraction": 0.9, "size": 1200}
    expected = analysis.basin("hkm", **options)._arrays
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        before, killed = set(client.run(os.getpid).values()), []

        def kill_one(fraction):
            if not killed:
                killed.append(fraction)
                os.kill(min(before), signal.SIGKILL)

        survived = analysis.basin(
            "hkm", **options, executor=client.get_executor(pure=False), progress=kill_one
        )
        assert killed[0] < 0.2
        assert min(before) not in client.run(os.getpid).values()
        assert (
            cli(
                "basin hkm --step-fraction 0.9 --size 1200 -o far.npz --scheduler",
                cluster.scheduler_address,
            ).status
            == 0
        )
    np.testing.assert_equal(survived._arrays, expected)
    np.testing.assert_equal(analysis.load_sweep("far.npz")._arrays, expected)


@pytest.mark.slow
def test_the_commands_processes_give_the_librarys_ends(cli):
    assert cli("basin nt --problem nt-jam --samples 3 --step-fraction 0.9 -o s.npz").status == 0
    alone = analysis.fraction_sweep("nt", 0.9, problem=flows.example.nt_jam(), samples=3)
    np.testing.assert_array_equal(analysis.load_sweep("s.npz").gap, alone.gap)


@pytest.mark.slow
def test_sweeps_take_digits(cli):
    options = {"problem": flows.example.nt_jam(), "samples": 1, "gap_tol": 1e-25, "centering": 0.2}
    sweep = analysis.fraction_sweep("nt", 0.9, digits=50, **options)
    assert (sweep.settings["digits"], sweep.outcome.item()) == (50, "optimal")
    assert analysis.fraction_sweep("nt", 0.9, digits=18, **options).outcome.item() == "undecided"
    assert cli("basin nt --size 2 --step-fraction 0.9 --digits 30 -o b.npz").status == 0
    assert analysis.load_sweep("b.npz").settings["digits"] == 30
    assert cli("basin nt --size 2 --digits 30").status == 2


@pytest.mark.slow
def test_basins_can_share_a_scale_and_take_a_title():
    basins = [
        analysis.basin(name, step_fraction=0.9, size=8, plane="x-y") for name in ("hkm", "nt")
    ]
    for basin, ax in zip(basins, new_figure(10, 5).subplots(1, 2), strict=True):
        analysis.plot_basin(basin, color_range=(1e-8, 10), title="$5 a run", ax=ax)
        assert ax.images[-1].get_clim() == (-8, 1)
        assert ax.get_title() == r"\$5 a run"
        [star] = [line for line in ax.lines if line.get_label() == "optimum"]
        assert star.get_xydata().tolist() == [[1, 1]]
    for wrong in ({"color_range": (0, 1)}, {"color_range": (1, 2), "color": "outcome"}):
        with pytest.raises(flows.InputError, match="color_range"):
            analysis.plot_basin(basins[0], **wrong)
    assert "<img" in basins[0]._repr_html_()
