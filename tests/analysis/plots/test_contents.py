"""Each picture shows the numbers that it is a picture of."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import START, long_steps, printed_aho

import analysis
import flows


def axes(**options):
    return Figure().add_subplot(**options)


def runs_on(ax):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == "run"]


@pytest.mark.parametrize(
    ("view", "coordinates"),
    [
        ("xy", lambda x, y, u: (x, y)),
        ("polar", lambda x, y, u: (np.log(y / x) / 2, np.sqrt(x * y))),
        ("xu", lambda x, y, u: (x, u)),
        ("ru", lambda x, y, u: (np.sqrt(x * y), u)),
    ],
)
def test_a_view_has_the_papers_iterates_in_its_coordinates(view, coordinates):
    ax = analysis.portrait(
        "hkm", starts=[START], show="steps", step_fractions=0.5, coordinates=view, ax=axes()
    )
    iterates, _ = long_steps("hkm", START, 0.5, 8)
    [path] = runs_on(ax)
    expected = np.transpose(coordinates(*np.array(iterates, float).T))
    np.testing.assert_allclose(path[:9], expected, rtol=1e-12)


def test_three_dimensions_show_every_coordinate():
    run = flows.iterate("nt", START)
    ax = analysis.portrait_3d(run, ax=axes(projection="3d"))
    paths = [np.transpose(line.get_data_3d()) for line in ax.lines]
    assert sum(np.array_equal(path, run.points) for path in paths) == 1
    for wall in paths[:2]:
        np.testing.assert_allclose(wall[:, 0] * wall[:, 1], 1)


def test_slacks_are_drawn_as_exponents_against_the_chosen_clock():
    run = flows.iterate("hkm", START, step_fraction=0.5)
    x, y, u = np.array(long_steps("hkm", START, 0.5, 6)[0], float).T
    for side, slack in (("primal", x * y - 1), ("dual", 1 - abs(u))):
        [path] = runs_on(analysis.plot_slacks(run, side=side, against="iteration", ax=axes()))
        np.testing.assert_allclose(path[:7], np.c_[range(7), np.log10(slack)], atol=1e-9)


def test_a_comparison_draws_the_gap_of_each_flow_falling_as_exp_minus_t():
    figure = analysis.plot_comparison(analysis.compare(["aho", "nt"], START, step_fractions=[]))
    [gaps] = [ax for ax in figure.axes if ax.get_ylabel() == "gap"]
    x, y, u = START
    aho, nt = runs_on(gaps)
    for t, exponent in (aho.T, nt.T):
        np.testing.assert_allclose(10**exponent, (x + y - 2 * u) * np.exp(-t), rtol=1e-6)
    assert aho[-1, 0] == pytest.approx(flows.example.aho_contact_time(START))
    assert nt[-1, 1] == pytest.approx(-10)


def test_a_sweeps_picture_has_the_shares_and_gaps_of_its_runs():
    sweep = analysis.fraction_sweep("aho", [0.9, 0.3], samples=60)
    shares, gaps = analysis.plot_fraction_sweep(sweep).axes
    jammed = sweep.outcome[0, ::-1] == "jammed"
    assert 0 < jammed.mean() < 1
    np.testing.assert_allclose(shares.lines[0].get_xydata(), np.c_[(0.3, 0.9), jammed.mean(axis=1)])
    medians = [np.median(gap[jam]) for gap, jam in zip(sweep.gap[0, ::-1], jammed, strict=True)]
    np.testing.assert_allclose(gaps.lines[0].get_ydata(), medians)


def test_the_signs_of_a_derivative_are_those_of_the_printed_field():
    ax = analysis.plot_derivative_sign(
        "aho", "r", plane="x-y", fixed=-0.9, window=(0, 8, 0, 8), size=20, ax=axes()
    )
    x, y = np.meshgrid(*[np.arange(0.2, 8, 0.4)] * 2)
    inside = x * y > 1 + 1e-9
    dx, dy, _ = printed_aho(x, y, -0.9)
    image = ax.images[0].get_array()
    np.testing.assert_array_equal(image[inside], (x * dy + y * dx > 0)[inside])
    assert image.mask[x * y < 1 - 1e-9].all()


def test_nullclines_and_contours_lie_where_they_say():
    options = {"u": 0.3, "field": "none", "bundle": False, "separatrix": False}
    bare = len(analysis.portrait("aho", **options, ax=axes()).lines)

    def curves(**guide):
        lines = analysis.portrait("aho", **options, **guide, ax=axes()).lines
        return [line.get_xydata().T for line in lines[: len(lines) - bare]]

    nullclines = curves(nullclines=True)
    assert len(nullclines) == 2
    for k, (x, y) in enumerate(nullclines):
        np.testing.assert_allclose(printed_aho(x, y, 0.3)[k], 0, atol=2e-3)
    # A cell of the grid that the boundary crosses has corners that were moved inside.
    gaps = [(x + y - 0.6)[x * y > 1.1] for x, y in curves(contours="gap")]
    assert len(gaps) > 3
    for gap in gaps:
        np.testing.assert_allclose(gap, round(gap[0]))
