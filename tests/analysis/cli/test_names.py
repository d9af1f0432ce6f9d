"""The command line and the library take each other's names, and do the same with them."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from oracles import START

import analysis
import flows


@pytest.mark.parametrize(
    ("view", "suffix"), [("xy", "png"), ("polar", "svg"), ("3d", "pdf"), ("slack", "png")]
)
@pytest.mark.slow
def test_the_command_draws_the_librarys_portrait(cli, view, suffix):
    line = "portrait nt --start 0.25,4.04,-0.5 --dpi 50"
    assert (
        cli(f"{line} --coordinates {view} --step-fractions 0.5 0.7 --save a.{suffix}").status == 0
    )
    analysis.portrait(
        "nt", starts=[START], dpi=50, view=view, step_fraction=[0.5, 0.7], output=f"b.{suffix}"
    )
    picture = Path(f"a.{suffix}").read_bytes()
    assert picture.startswith({"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}[suffix])
    assert picture == Path(f"b.{suffix}").read_bytes()


def test_both_names_at_once_are_refused(cli):
    with pytest.raises(flows.InputError, match="another name for coordinates"):
        analysis.portrait("nt", view="xy", coordinates="polar")
    with pytest.raises(flows.InputError, match="another name for fixed"):
        analysis.basin("nt", u=0.1, fixed=0.2)
    assert "twice" in cli("portrait nt --view xy --coordinates polar").err


def test_help_shows_one_name(cli):
    assert "--coordinates" not in cli("portrait --help").out
    assert "view" not in inspect.signature(analysis.portrait).parameters


def test_a_basin_takes_only_the_coordinate_that_its_plane_fixes(cli):
    assert analysis.basin("nt", size=2, u=0.25).starts[0, 0, 2] == 0.25
    x, y, _ = analysis.basin("nt", size=2, plane="theta-u", log_slack=-2).starts[0, 0]
    assert x * y == pytest.approx(1.01)
    with pytest.raises(flows.InputError, match="u is not fixed on the plane theta-u"):
        analysis.basin("nt", plane="theta-u", u=0.25)
    assert cli("basin nt --size 2 --fixed -0.25 -o b.npz").status == 0
    np.testing.assert_array_equal(analysis.load_sweep("b.npz").starts[..., 2], -0.25)


def test_compare_has_the_commands_start(cli):
    rows = analysis.compare("aho", step_fraction=0.5).rows
    assert [row["gap"] for row in cli("compare aho --step-fraction 0.5 --json").rows()] == [
        row["gap"] for row in rows
    ]
    assert rows[0]["time"] == pytest.approx(flows.example.aho_contact_time(START))


def test_an_executor_that_is_only_a_word_is_refused():
    with pytest.raises(flows.InputError, match='or "auto"'):
        analysis.basin("nt", size=2, executor="processes")


def test_public_signatures_show_short_type_names():
    modules = (flows, flows.example, flows.events, flows.testing, analysis)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    members = [
        member
        for each in filter(inspect.isclass, public)
        for name, member in inspect.getmembers(each, callable)
        if not name.startswith("_") or name in ("__init__", "__call__")
    ]
    ours = [
        each
        for each in public + members
        if inspect.isroutine(each)
        and str(getattr(each, "__module__", "")).startswith(("flows", "analysis"))
    ]
    assert len(ours) > 60
    long = ("numpy.", "collections.abc.", "flows._", "analysis._")
    assert {
        each.__module__
        for each in ours
        if any(path in str(inspect.signature(each)) for path in long)
    } == set()
