"""Basins on a plane of a problem."""

import numpy as np
import pytest

import analysis
import flows
from analysis._plots.style import new_figure
from flows import example

WINDOW = (0.1, 1.9, 1, 7)


def on_the_example(**options):
    start = [[2, 1], [1, 3]], [-0.75]
    return analysis.basin(
        "aho", problem=example.problem(), side="primal", start=start, window=WINDOW, **options
    )


@pytest.mark.slow
def test_the_primal_plane_of_the_example_has_the_examples_own_basin():
    found = on_the_example(size=6, step_fraction=0.3)
    known = analysis.basin("aho", plane="x-y", u=-0.75, window=WINDOW, size=6, step_fraction=0.3)
    assert {"optimal", "jammed", ""} == set(known.outcome.ravel())
    assert (found.outcome == known.outcome).all()
    jammed = known.outcome == "jammed"
    np.testing.assert_allclose(found.gap[jammed], known.gap[jammed], rtol=1e-6)
    np.testing.assert_allclose(found.starts, known.starts[..., :2])


@pytest.mark.slow
def test_the_edge_of_a_flows_basin_is_the_exact_one():
    found = on_the_example(size=41, executor="auto")
    inside = found.outcome != ""
    jams = example.aho_jams(np.insert(found.starts[inside], 2, -0.75, axis=1))
    assert ((found.outcome[inside] == "jammed") == jams).all()
    assert found.was_run.sum() < inside.sum() / 3


@pytest.mark.slow
def test_a_basin_of_a_rule_is_resumed_saved_and_drawn(tmp_path):
    options = {
        "problem": example.nt_jam(),
        "rule": "csdp",
        "size": 4,
        "checkpoint": tmp_path / "kept",
    }
    first = analysis.basin("hkm", **options)
    assert set(first.outcome.ravel()) == {"", "optimal"}
    assert list((tmp_path / "kept").glob("round-*/chunk-*"))
    analysis.basin("hkm", **options).save(tmp_path / "b.npz")
    loaded = analysis.load_sweep(tmp_path / "b.npz")
    np.testing.assert_array_equal(loaded.iterations, first.iterations)
    np.testing.assert_array_equal(loaded.was_run, first.was_run)
    assert analysis.plot_basin(loaded, ax=new_figure(4, 4).subplots()).get_xlabel() == "$u_{1}$"
    with pytest.raises(flows.InputError, match="other settings"):
        analysis.basin(
            "hkm", **options | {"start": ([[1, 0.1, 0], [0.1, 0.6, 0], [0, 0, 1]], [0, 0])}
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"side": "dual"}, "side belongs to a problem"),
        ({"problem": example.nt_jam(), "u": 0.5}, "u belongs to the example"),
        ({"problem": example.nt_jam(), "plane": "x-y"}, "plane belongs to the example"),
        ({"problem": example.problem()}, "try the other side"),
    ],
)
def test_what_a_plane_cannot_take_is_refused(options, words):
    with pytest.raises(flows.InputError, match=words):
        analysis.basin("nt", rule="csdp", size=2, **options)


def test_no_cell_that_reaches_inside_the_region_is_left_blank():
    found = on_the_example(size=4, rule="csdp")
    ax = analysis.plot_basin(found, ax=new_figure(4, 4).subplots())
    assert (found.outcome == "").any()
    assert not np.ma.is_masked(ax.images[0].get_array())


def test_the_window_on_an_unbounded_region_is_no_sliver():
    C = [[3, 1, -0.5], [1, 2, 0.8], [-0.5, 0.8, 1.5]]
    problem = flows.Problem(C, [np.diag(row) for row in np.eye(3)], [1, 1, 1])
    left, right, bottom, top = analysis.basin("hkm", problem=problem, size=2).settings["window"]
    assert top - bottom == pytest.approx(right - left)


def test_too_large_a_size_is_refused_before_any_run():
    def never(X, u, Z):
        pytest.fail("a run was made")

    with pytest.raises(flows.InputError, match="at most 2,049"):
        analysis.basin(never, problem=example.nt_jam(), size=(3000, 2))
