"""A run's last point as the start of a run on another problem."""

import numpy as np
import pytest
from oracles import DATA

import analysis
import flows
from flows import InputError, example

OLD, NEW = example.hot_start((3, 2, 1, 1)), example.hot_start()


def test_the_shipped_start_takes_the_real_programs_steps(cli):
    run = flows.iterate("hkm", flows.read_point("hot-start", NEW), problem=NEW, rule="sdpb")
    real = analysis.read_log(DATA / "sdpb/jam.log").history
    for name in ("primal_step", "dual_step"):
        np.testing.assert_allclose(run.history[name][:-1], real[name][: run.iterations], rtol=5e-3)
    [row] = cli("steps hkm --problem hot-start --start hot-start --rule sdpb --json").rows()
    assert (row["outcome"], row["objective"]) == ("jammed", pytest.approx(15.25))
    assert flows.iterate("hkm", problem=NEW, rule="sdpb").objective == 14.5


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["sdpb", flows.rules.LongStep(centering=0.2)])
def test_a_last_point_keeps_all_its_digits(rule, tmp_path):
    """At the gap 1e-30 a matrix is singular in float64, so only its digits keep it inside."""
    problem = flows.random_problem(3, 3, seed=1).problem
    options = {"problem": problem, "rule": rule, "digits": 120}
    first = flows.iterate("hkm", gap_tol=1e-30, **options)
    whole = flows.iterate("hkm", gap_tol=1e-40, **options)
    first.save(tmp_path / "run.json")
    for start in (first.limit, flows.read_point(tmp_path / "run.json", problem)):
        rest = flows.iterate("hkm", start, gap_tol=1e-40, **options)
        np.testing.assert_allclose(rest.gap, whole.gap[first.iterations :], rtol=1e-12)


@pytest.mark.parametrize("run_of", [flows.integrate, flows.iterate])
def test_a_last_point_brings_its_own_z_to_another_problem_only(run_of):
    limit = run_of("nt", problem=OLD, gap_tol=1e-3).limit
    hot = flows.iterate("nt", limit, problem=NEW, max_iterations=1)
    assert np.array_equal(hot.points[0].Z, limit.Z)
    assert hot.settings["infeasible_start"]
    again = flows.iterate("nt", limit, problem=example.hot_start((3, 2, 1, 1)), max_iterations=1)
    assert "infeasible_start" not in again.settings


def test_a_saved_run_starts_a_command_as_it_does_the_library(cli):
    flows.write_sdpa(OLD, "old.dat-s")
    assert cli("steps hkm --problem old.dat-s --rule sdpb -o old.json").status == 0
    [row] = cli("steps hkm --problem hot-start --start old.json --rule sdpb --json").rows()
    limit = flows.iterate("hkm", problem=OLD, rule="sdpb").limit
    assert row == flows.iterate("hkm", limit, problem=NEW, rule="sdpb").summary()
    assert row["outcome"] == "jammed"

    flows.iterate("nt", (2, 3, 0)).save("example.json")
    for name, message in (("old.json", "n = 4 and m = 2, but nt-jam"), ("example.json", "2×2")):
        with pytest.raises(InputError, match=message):
            flows.read_point(name, example.nt_jam())
