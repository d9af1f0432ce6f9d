"""Portraits of fields that settle, cycle or blow up, and figures on users' axes."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import START
from own_fields import SINK, blow_up, hopf, spiral
from PIL import Image

import analysis
import flows
from analysis._plots.layout import refit
from flows import InputError

PLAIN = {"field": "none", "separatrix": False}


def wells(x, y, u):
    """Two sinks and a saddle, on every slice."""
    return y - 2, (x - 2) - 4 * (x - 2) ** 3 - 0.4 * (y - 2), 0 * u


def axes():
    return Figure(layout="constrained").add_subplot()


def marks(ax, gid):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_gid() == gid])


def legend_of(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def test_equilibria_are_marked_by_type():
    ax = analysis.portrait(wells, bundle=False, ax=axes(), **PLAIN)
    found = sorted(marks(ax, "equilibrium").tolist())
    np.testing.assert_allclose(found, [(1.5, 2), (2, 2), (2.5, 2)], atol=1e-9)
    assert {"spiral sink", "saddle"} <= set(legend_of(ax))


def test_an_equilibrium_on_another_slice_says_where_it_is():
    ax = analysis.portrait(spiral, starts=[(2.3, 2.9, -0.5)], t_end=2, ax=axes(), **PLAIN)
    np.testing.assert_allclose(marks(ax, "equilibrium"), [SINK[:2]])
    assert {"spiral sink at u = 0", "flow ends undecided: stopped at t = 2"} <= set(legend_of(ax))
    assert not any("map" in label for label in legend_of(ax))


def test_a_rest_point_of_the_slice_alone_is_no_equilibrium():
    ax = analysis.portrait(lambda x, y, u: (2 - x, 2 - y, 1 + 0 * u), bundle=False, ax=axes())
    assert not any(line.get_gid() == "equilibrium" for line in ax.lines)


def test_a_blow_up_leaves_the_window_alone():
    ax = analysis.portrait(blow_up, starts=[(1, 2, 0)], ax=axes(), **PLAIN)
    assert ax.get_xscale() == "linear"
    assert ax.get_xlim()[1] < 5 < marks(ax, "run").max()


def test_the_polar_bundle_stays_in_its_frame():
    ax = analysis.portrait("aho", coordinates="polar", ax=axes(), **PLAIN)
    assert abs(marks(ax, "run")[:, 0]).max() < ax.get_xlim()[1]


def test_events_are_marked_where_they_fired():
    crossing = flows.events.Event(lambda t, point: point[0] - 2.5, "$x$ is 2.5")
    run = flows.integrate(hopf, (3.3, 2.5, 0), t_end=3, events=crossing)
    ax = analysis.portrait(None, runs=run, ax=axes())
    np.testing.assert_allclose(marks(ax, "event"), [(2.5, 3.3), (2.5, 1.7)], atol=1e-8)
    assert r"event: \$x\$ is 2.5" in legend_of(ax)
    times = marks(analysis.plot_slacks(run, ax=axes()), "event")[:, 0]
    np.testing.assert_allclose(times, [np.pi / 4, 3 * np.pi / 4])


def test_events_are_marked_on_a_problem():
    problem, event = flows.example.nt_jam(), flows.events.gap_below(0.1, terminal=False)
    run = flows.integrate("nt", problem=problem, events=event)
    ax = analysis.portrait(None, runs=run, problem=problem, coordinates="centrality", ax=axes())
    assert marks(ax, "event")[0, 0] == pytest.approx(-1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: analysis.portrait("aho", starts=[START], ax=ax),
        lambda ax: analysis.portrait("nt", starts=[START], coordinates="slack", ax=ax),
        lambda ax: analysis.portrait("nt", starts=[START], coordinates="centrality", ax=ax),
        lambda ax: analysis.plot_slacks(flows.iterate("hkm", START), ax=ax),
        lambda ax: analysis.plot_derivative_sign("aho", "r", size=9, ax=ax),
    ],
)
def test_limits_on_the_users_axes_are_kept(draw):
    ax = axes()
    ax.set(xlim=(0.2, 1.7), ylim=(2.5, 0.5))
    draw(ax)
    assert (ax.get_xlim(), ax.get_ylim()) == ((0.2, 1.7), (2.5, 0.5))


def test_the_users_limits_are_the_window_of_the_field():
    ax = axes()
    ax.set_xlim(10, 11)
    analysis.portrait("nt", bundle=False, ax=ax)
    x = np.vstack(ax.collections[0].get_segments())[:, 0]
    assert 10 <= x.min() < 10.1 < 10.9 < x.max() <= 11
    analysis.portrait("nt", bundle=False, window=(0, 2, 0, 2), ax=ax)
    assert ax.get_xlim() == (0, 2)


def test_starts_outside_are_left_out(cli, tmp_path):
    with pytest.warns(UserWarning, match=r"1 of the 2 starts.*\(0.5, 0.5, 0\)"):
        ax = analysis.portrait("nt", starts=[(0.5, 0.5, 0), START], show="flow", ax=axes())
    assert sum(line.get_gid() == "run" for line in ax.lines) == 1
    with pytest.raises(InputError, match="outside the interior"):
        analysis.portrait("nt", starts=[(0.5, 0.5, 0)], ax=axes())
    (tmp_path / "grid.csv").write_text("x,y,u\n0.5,0.5,0\n2,3,0\n")
    with warnings.catch_warnings(action="always"):
        assert "1 of the 2 starts" in cli("portrait nt --starts grid.csv --dpi 20").err


def test_without_a_layout_a_legend_stays_in_the_room_of_its_axes():
    figure = Figure(figsize=(7, 9))
    above, below = figure.subplots(2)
    analysis.portrait("nt", starts=[START], ax=above)
    figure.draw_without_rendering()
    box = above.get_legend().get_window_extent()
    assert below.bbox.y1 < box.y0 < box.y1 < above.bbox.y0
    with pytest.warns(UserWarning, match="legend is left out"):
        small = analysis.portrait("nt", starts=[START], ax=Figure(figsize=(2, 2)).add_subplot())
    assert small.get_legend() is None


@pytest.mark.parametrize(
    "draw",
    [
        lambda **off: analysis.plot_basin(analysis.basin("aho", size=8), ax=axes(), **off),
        lambda **off: analysis.plot_derivative_sign("aho", "r", size=8, ax=axes(), **off),
        lambda **off: analysis.plot_comparison(analysis.compare("nt"), **off),
        lambda **off: analysis.plot_fraction_sweep(analysis.fraction_sweep(samples=1), **off),
    ],
)
@pytest.mark.slow
def test_every_plot_takes_legend(draw):
    def count(drawn):
        return len(drawn.figure.legends) + sum(bool(ax.get_legend()) for ax in drawn.figure.axes)

    assert (count(draw()), count(draw(legend=False))) == (1, 0)


@pytest.mark.parametrize(
    "line",
    [
        "basin aho --size 8 --t-end 2",
        "basin nt --samples 2",
        pytest.param("compare nt --t-end 2", marks=pytest.mark.slow),
        pytest.param("diagnose example --solvers none", marks=pytest.mark.slow),
    ],
)
def test_commands_that_draw_take_width_dpi_and_title(line, cli, tmp_path):
    assert not cli(f"{line} --width 3.5 --dpi 40 --title Mine -o a.png -o a.svg").status
    assert Image.open(tmp_path / "a.png").width == 140
    assert "<!-- Mine -->" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare nt --dpi 300 -o a.csv", "dpi belongs to a picture"),
        ("reproduce --width 3", "at least 6 inches"),
        ("basin aho --step-fraction 0.5 --t-end 1", "t_end belongs to the flow"),
        ("portrait nt --show steps --t-end 1", "t_end belongs to the flows"),
    ],
)
def test_what_would_be_ignored_is_refused(line, message, cli):
    assert message in cli(line).err


def test_t_end_reaches_the_flows_of_a_basin_and_a_comparison():
    basin = analysis.basin("aho", size=6, t_end=0.5)
    contact = flows.example.aho_contact_time(basin.starts)
    np.testing.assert_array_equal(basin.outcome == "jammed", contact < 0.5)
    assert analysis.compare("nt", t_end=2).rows[0]["time"] == pytest.approx(2)


def test_a_title_keeps_its_words_when_it_is_wrapped_again():
    figure = Figure(figsize=(2, 2))
    options = {"legend": False, "title": "The flow of AHO from the starts of a slice, " * 2}
    ax = analysis.plot_basin(analysis.basin("aho", size=4), ax=figure.add_subplot(), **options)
    words = ax.get_title().split()
    assert ax.get_title().count("\n") > 1
    refit(figure, 6, "")
    assert ax.get_title().split() == words
