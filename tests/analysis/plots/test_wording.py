"""Figures, tables and commands say what was run, and no more."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from oracles import printed_hkm

import analysis
import flows
from analysis._explorer import model
from analysis._explorer.server import _named

START = (0.5, 3.2, -0.7)
SETTINGS = {"centering": 0.3, "gap_tol": 1e-4}


def words_in(drawn):
    figure = drawn if isinstance(drawn, Figure) else np.ravel(drawn)[0].figure
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def axes(**options):
    return Figure().add_subplot(**options)


def runs():
    return [move("nt", START, **SETTINGS) for move in (flows.integrate, flows.iterate)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "describe",
    [
        lambda: words_in(analysis.portrait("nt", runs=runs(), ax=axes())),
        lambda: words_in(analysis.plot_slacks(runs(), ax=axes())),
        lambda: words_in(analysis.portrait_3d(runs(), ax=axes(projection="3d"))),
        lambda: words_in(analysis.plot_basin(analysis.basin("nt", size=2, **SETTINGS), ax=axes())),
        lambda: words_in(analysis.plot_comparison(analysis.compare("nt", START, **SETTINGS))),
        lambda: words_in(
            analysis.plot_fraction_sweep(analysis.fraction_sweep("nt", samples=2, **SETTINGS))
        ),
        lambda: repr(analysis.compare("nt", START, **SETTINGS)),
        lambda: repr(analysis.basin("nt", size=2, **SETTINGS)),
        lambda: repr(analysis.fraction_sweep("nt", samples=2, **SETTINGS)),
    ],
)
def test_sigma_and_the_tolerance_are_stated(describe):
    words = describe()
    assert "σ = 0.3" in words
    assert "gap ≤ 0.0001" in words


@pytest.mark.parametrize("more", ["", "--start 2,3,0.5"])
@pytest.mark.parametrize("command", ["flow", "steps"])
def test_commands_state_them_too(command, more, cli):
    words = cli(f"{command} nt --start 2,3,0 {more} --centering 0.3 --gap-tol 1e-4").out
    assert "σ = 0.3" in words
    assert "gap ≤ 0.0001" in words


def test_a_title_keeps_sigma_without_the_legend_and_other_slices_are_marked():
    options = {"centering": 0.3, "u": -0.5, "show": "flow"}
    ax = analysis.portrait("hkm", starts=[START], legend=False, ax=axes(), **options)
    assert words_in(ax).count("σ = 0.3") == 1
    ax = analysis.portrait("hkm", starts=[START, (2, 3, -0.5)], ax=axes(), **options)
    hollow = [
        line.get_xydata().tolist() for line in ax.lines if line.get_markerfacecolor() == "white"
    ]
    assert hollow == [[[0.5, 3.2]]]
    assert "start, off the slice" in words_in(ax)


@pytest.mark.slow
def test_runs_that_reach_a_gap_are_not_said_to_converge():
    problem = flows.example.nt_jam()
    ax = analysis.portrait("nt", problem=problem, centering=0.1, coordinates="dual", ax=axes())
    assert "reaches the relative gap ≤ 1e-07" in words_in(ax)
    assert "converge" not in words_in(ax)


@pytest.mark.slow
def test_a_users_function_does_not_inherit_the_theorems_of_its_name(tmp_path):
    def aho(x, y, u):
        return printed_hkm(x, y, u)

    analysis.basin(aho, size=4, gap_tol=1e-2).save(tmp_path / "own.npz")
    own = words_in(analysis.plot_basin(analysis.load_sweep(tmp_path / "own.npz"), ax=axes()))
    assert "aho (own)" in own
    assert "Theorem" not in own
    assert "Theorem 9" in words_in(analysis.plot_basin(analysis.basin("aho", size=4), ax=axes()))
    assert "AHO" not in words_in(analysis.portrait(aho, starts=[START], show="flow", ax=axes()))
    mt = flows.Direction.from_field(aho, "mt")
    assert "Lemma 6" not in repr(analysis.compare(["hkm", mt], START))


@pytest.mark.slow
def test_distances_are_from_a_better_optimum_than_any_runs():
    problem, optimum, _ = flows.random_problem(4, 5, rank=2, seed=1)
    found, known = (
        [row["distance"] for row in analysis.compare(["nt", "hkm"], problem=problem, **given).rows]
        for given in ({}, {"optimum": optimum})
    )
    np.testing.assert_allclose(found, known, rtol=1e-3)


def choice_of(directions):
    return model.Choice(_named(directions), START[:2], START[2], 0.9, 0.3, (0, 4, 0, 4))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:σ is not applied")
def test_the_explorers_picture_and_command_keep_sigma_beside_a_field(cli):
    Path("mine.py").write_text("def pull(x, y, u):\n    return 1 - x, 1 - y, 0.5\n")
    pull = flows.Direction.from_field(lambda x, y, u: (1 - x, 1 - y, 0.5), "pull")
    choice = choice_of({"hkm": "hkm", "mine.py:pull": pull})
    sigmas = [run.settings["centering"] for run in model.runs_of(choice, None)]
    assert sigmas == [0.3, 0.3, 0, 0]
    words = shlex.split(model.command(choice))
    assert words[words.index("--centering") + 1] == "0.3"
    assert cli("", *words[1:]).status == 0
    assert Path("portrait.png").read_bytes() == model.picture(choice, None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:σ is not applied")
def test_in_a_notebook_the_explorers_command_is_python(monkeypatch, tmp_path):
    def pull(x, y, u):
        return 1 - x, 1 - y, 0.5

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.modules["__main__"], "mine", pull, raising=False)
    choice = choice_of([pull, "nt"])
    exec(model.command(choice), {"analysis": analysis, "mine": pull})
    assert Path("portrait.png").read_bytes() == model.picture(choice, None)
