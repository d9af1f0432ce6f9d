"""`rule=` wherever a map is run, and what the results then say of it."""

from pathlib import Path

import numpy as np
import own_rules
import pytest
from oracles import START
from own_rules import long_step, mehrotra

import analysis
import flows
from flows import InputError, example
from flows.rules import Sdpb

MINE = f"{Path(own_rules.__file__)}:mehrotra"


def texts(figure):
    return " ".join(
        each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))
    )


def test_ends_and_stored_runs_name_their_rule(tmp_path):
    ends = flows.iterate_many("hkm", [START], rule=Sdpb(step_fraction=0.9))
    run = flows.iterate("hkm", START, rule="sdpb(step_fraction=0.9)")
    assert ends.rule == run.summary()["rule"] == "sdpb(step_fraction=0.9)"
    run.save(tmp_path / "run.json")
    assert flows.load_run(tmp_path / "run.json").summary() == run.summary()
    for name in ("ends.json", "ends.npz"):
        ends.save(tmp_path / name)
        assert flows.load_ends(tmp_path / name)[0].rule == ends.rule
    for text in ("sdpb(0.9)", "sdpb(gamma=0.9)", "sdpb(step_fraction=", "sdpb(step_fraction=x)"):
        with pytest.raises(InputError, match=r"write it like sdpb\(step_fraction=0.7, "):
            flows.iterate("hkm", START, rule=text)


def test_compare():
    comparison = analysis.compare(["hkm", "nt"], rule=mehrotra)
    assert [(row["kind"], row["step_fraction"]) for row in comparison.rows[:2]] == [
        ("flow", None),
        ("map", None),
    ]
    assert comparison.runs[3].summary() == flows.iterate("nt", START, rule=mehrotra).summary()
    assert "step rule mehrotra" in comparison.title
    assert "rule mehrotra" in texts(analysis.plot_comparison(comparison))
    assert "and for maps ≤ 1e-30" in repr(analysis.compare("nt", like="sdpb"))
    with pytest.raises(InputError, match="has no step_fraction"):
        analysis.compare("nt", rule=mehrotra, step_fractions=0.5)


def test_basin(tmp_path):
    options = {"size": 3, "u": 0.5, "centering": 0.1}
    own = analysis.basin("nt", rule=long_step, **options)
    built_in = analysis.basin("nt", step_fraction=0.9, **options)
    assert np.array_equal(own.iterations, built_in.iterations)
    analysis.basin("hkm", rule=mehrotra, size=2).save(tmp_path / "basin.npz")
    loaded = analysis.load_sweep(tmp_path / "basin.npz")
    assert loaded.rows()[0]["rule"] == "mehrotra"
    assert "rule mehrotra" in texts(analysis.plot_basin(loaded, color="iterations").figure)


def test_a_sweep_over_lambda_and_sigma(tmp_path):
    fractions, sigmas = [0.99, 0.6], [0.3, 0, 0.01]
    sweep = analysis.fraction_sweep(["hkm", "aho"], fractions, centering=sigmas, samples=40)
    assert sweep.outcome.shape == (2, 2, 3, 40)
    starts = example.sample_starts(40)
    for row in sweep.rows():
        method = {key: row[key] for key in ("step_fraction", "centering")}
        ends = flows.iterate_many(row["direction"], starts, **method)
        assert row["jammed"] == (ends.outcome == "jammed").sum()

    sweep.save(tmp_path / "sweep.npz")
    loaded = analysis.load_sweep(tmp_path / "sweep.npz")
    assert loaded.rows() == sweep.rows()
    [image] = analysis.plot_fraction_sweep(loaded).axes[0].images
    shares = (sweep.outcome[0] == "jammed").mean(axis=-1)
    assert (
        image.get_array()[0, 1] == shares[0, 1]
    )  # σ = 0 is the lowest row, and λ = 0.99 the right
    assert image.get_array()[2, 0] == shares[1, 0]


def test_a_sweep_of_a_rule_without_a_fraction():
    sweep = analysis.fraction_sweep("nt", rule=mehrotra, samples=3)
    assert [(row["rule"], row["step_fraction"], row["optimal"]) for row in sweep.rows()] == [
        ("mehrotra", None, 3)
    ]
    assert "The step rule is mehrotra." in texts(analysis.plot_fraction_sweep(sweep))


def test_portrait():
    ax = analysis.portrait("hkm", starts=[START], rule=mehrotra, show="steps", field="none")
    assert "rule mehrotra" in texts(ax.figure)
    run = flows.iterate("hkm", START, rule=mehrotra)
    assert any(np.array_equal(line.get_xydata()[:2], run.points[:2, :2]) for line in ax.lines)


@pytest.mark.slow
def test_diagnose():
    found = analysis.diagnose(example.nt_jam(), direction="nt", rule=long_step, solvers=())
    assert (found.cause, found.rounded.settings["rule"]) == ("method", "long_step")
    found = analysis.diagnose(example.nt_jam(), rule="sdpb", solvers=())
    assert (found.cause, found.digits) == ("none", 120)


@pytest.mark.parametrize(
    "line",
    [
        "steps nt --start 2,3,0",
        "steps nt --start 2,3,0 --start 3,3,0 -o ends.csv -o ends.json",
        "steps nt --problem nt-jam",
        "compare nt",
        "basin nt --size 2 -o basin.npz",
    ],
)
@pytest.mark.slow
def test_commands(cli, line):
    assert cli(f"{line} --json --rule", MINE).rows()[-1]["rule"] == "mehrotra"
    assert "mehrotra" in cli(f"{line} --like", MINE).out


def test_the_command_sweeps_sigma(cli):
    rows = cli("basin hkm --step-fraction 0.9 --centering 0,0.3 --samples 20 --json").rows()
    assert [(row["centering"], row["jammed"]) for row in rows] == [(0, 20), (0.3, 0)]
