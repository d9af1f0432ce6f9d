import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from oracles import START, printed_aho

import analysis
import flows


def axes(**options):
    return Figure().add_subplot(**options)


def arrows(ax):
    [quiver] = [each for each in ax.collections if isinstance(each, Quiver)]
    return quiver.X, quiver.Y, quiver.U, quiver.V


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_arrows_point_along_the_field_in_both_coordinates():
    ax = axes()
    assert analysis.portrait("aho", u=0.3, field="arrows", bundle=False, ax=ax) is ax
    x, y, across, up = arrows(ax)
    dx, dy, _ = printed_aho(x, y, 0.3)
    assert (x * y > 1).all()
    np.testing.assert_allclose(np.arctan2(up, across), np.arctan2(dy, dx), atol=1e-6)
    theta, r, across, up = arrows(
        analysis.portrait(
            "aho", u=0.3, coordinates="polar", field="arrows", bundle=False, ax=axes()
        )
    )
    x, y = r * np.exp(-theta), r * np.exp(theta)
    dx, dy, _ = printed_aho(x, y, 0.3)
    np.testing.assert_allclose(
        np.arctan2(up, across),
        np.arctan2((x * dy + y * dx) / r, (x * dy - y * dx) / r**2),
        atol=1e-6,
    )


def test_runs_are_marked_by_outcome_and_called_projections():
    runs = [
        flows.integrate("aho", START),
        flows.iterate("nt", START),
        flows.integrate("hkm", START, t_end=1),
    ]
    ax = analysis.portrait("aho", runs=runs, ax=axes())
    endings = {label.partition(":")[0] for label in legend(ax)}
    assert {"flow ends jammed", "map ends optimal", "flow ends undecided"} <= endings
    assert "projections" in ax.get_legend().get_title().get_text()
    [cross] = [line for line in ax.lines if line.get_marker() == "X"]
    np.testing.assert_array_equal(cross.get_xydata(), [runs[0].limit[:2]])
    with pytest.raises(flows.InputError, match="3d"):
        analysis.portrait_3d(runs, ax=axes())


def test_the_slack_axis_reaches_below_the_range_of_floats():
    run = flows.iterate(
        "nt", (0.7985298771267073, 1.25230129597538, -0.8783547638876453), step_fraction=0.9999
    )
    assert analysis.plot_slacks(run, side="dual", ax=axes()).get_ylim()[0] < -365


def test_a_users_name_is_not_read_as_mathematics(tmp_path):
    own = flows.Direction.from_field(printed_aho, r"_$\oops$")
    ax = analysis.portrait(own, runs=flows.integrate(own, START), ax=axes())
    ax.figure.savefig(tmp_path / "own.png")
    assert r"_\$\oops\$" in ax.get_title()
    both = [flows.integrate(each, START) for each in (own, "nt")]
    assert r"_\$\oops\$" in legend(analysis.portrait(None, runs=both, ax=axes()))


def test_basin_colourings_and_overlays():
    aho, hkm = analysis.basin("aho", size=30), analysis.basin("hkm", step_fraction=0.9, size=30)
    ax = analysis.plot_basin(aho, ax=axes())
    assert legend(ax) == ["optimal", "jammed", "exact (AHO flow)", "Theorem 9"]
    np.testing.assert_array_equal(ax.images[0].get_array(), aho.outcome == "jammed")
    ax = analysis.plot_basin(hkm, ax=axes())
    assert legend(ax) == ["Theorem 1"]
    np.testing.assert_array_equal(ax.images[-1].get_array(), np.log10(hkm.gap))
    np.testing.assert_array_equal(
        analysis.plot_basin(hkm, color="iterations", ax=axes()).images[-1].get_array(),
        hkm.iterations,
    )


def test_sign_map_follows_lemma_8():
    ax = analysis.plot_derivative_sign(
        "aho", "r", plane="x-y", fixed=0.5, window=(1, 9, 1, 9), size=8, ax=axes()
    )
    x, y = np.meshgrid(*[np.arange(1.5, 9)] * 2)
    assert not (0.5 * (x - y) ** 2 > 2 * (x * y - 1) * (x + y)).any()
    assert legend(ax) == ["r falls"]
    assert legend(analysis.plot_derivative_sign("aho", "r", fixed=0.5, size=20, ax=axes())) == [
        "r falls",
        "r rises",
    ]


def test_a_users_direction_never_takes_the_mark_of_one_beside_it():
    own = flows.Direction.from_scaling(lambda X, Z: np.eye(2), "own")
    runs = [flows.iterate(each, (2, 3, 0), max_iterations=3) for each in ("dual-affine", own)]
    ax = analysis.plot_slacks(runs, ax=Figure().subplots(), legend=False)
    assert len({line.get_marker() for line in ax.lines if line.get_gid() == "run"}) == 2
