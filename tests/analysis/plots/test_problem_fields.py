"""A direction's field on a plane of any problem."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

import analysis
import flows
from analysis._geometry.histories import find_coinciding
from analysis._geometry.problem_plane import choose_view

COST = [[2, -1, 0.5], [-1, 3, 1], [0.5, 1, 1]]


def elliptope():
    return flows.Problem(COST, [np.diag(row) for row in np.eye(3)], [1, 1, 1])


def linear_program():
    A = [np.diag([1, 1, 1, 1]), np.diag([1, -1, 2, 0])]
    return flows.Problem(np.diag([1, 2, 3, 1.5]), A, [4, 1.5], blocks=[-4])


def arrows_of(ax):
    [quiver] = [each for each in ax.collections if hasattr(each, "U")]
    return np.c_[quiver.X, quiver.Y], np.c_[quiver.U, quiver.V]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "sigma"), [("hkm", 0), ("mt-primal", 0), ("aho", 0.3)])
@pytest.mark.parametrize("side", ["primal", "dual"])
def test_the_arrows_are_those_of_the_ode(direction, sigma, side, tmp_path):
    problem = linear_program()
    [start] = flows.sample_starts(problem, 1, distance=0.7)
    ax = analysis.portrait(
        direction,
        problem=problem,
        starts=[start],
        coordinates=side,
        field="arrows",
        density=0.4,
        centering=sigma,
        show="steps",
        save=tmp_path / "p.svg",
    )
    tails, vectors = arrows_of(ax)
    ode = getattr(flows, direction.replace("-", "_")).on(problem, centering=sigma)
    expected = []
    for a, b in tails:
        # The equations give x₃ and x₄ from x₁ and x₂.
        x = a, b, (1.5 - a + b) / 2, 4 - a - b - (1.5 - a + b) / 2
        point = (
            problem.point(np.diag(x), start.u)
            if side == "primal"
            else problem.point(start.X, [a, b])
        )
        change = ode.unpack(ode(0, ode.pack(point)))
        expected.append(change.X.diagonal()[:2] if side == "primal" else change.u)
    assert len(tails) > 10
    np.testing.assert_allclose(unit(vectors), unit(np.array(expected)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("direction", "u"), [("hkm", -0.5), ("aho", -0.5), ("aho", 0.5), ("nt", 0.5)]
)
def test_the_primal_side_of_the_example_gives_the_papers_figures(direction, u, tmp_path):
    common = {"field": "arrows", "density": 0.5, "window": (0, 4, 0, 4), "save": tmp_path / "p.svg"}
    start = [[2, 1], [1, 3]], [u]
    problem = flows.example.problem()
    ax = analysis.portrait(
        direction, problem=problem, coordinates="primal", starts=[start], show="steps", **common
    )
    tails, vectors = arrows_of(ax)
    field = getattr(flows, direction).field(np.insert(tails, 2, u, axis=1))[:, :2]
    np.testing.assert_allclose(unit(vectors), unit(field), atol=1e-4)
    assert (abs(tails.prod(axis=1) - 1) < 1e-5).sum() >= 8  # on the boundary xy = 1


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_a_section_is_feasible_up_to_its_edge_and_holds_the_start(side):
    problem = elliptope()
    run = flows.iterate("hkm", flows.sample_starts(problem, 1, distance=0.9)[0], problem=problem)
    view = choose_view(problem, side, None, [run], None)
    [inside] = view.plane.points(view.plane.inside[None])
    np.testing.assert_allclose(inside.X, run.points[0].X, atol=1e-12)
    np.testing.assert_allclose(inside.u, run.points[0].u, atol=1e-12)
    edge = view.plane_to("test").boundary((-2, 2, -2, 2))
    for point in view.plane.points(edge[abs(edge).max(axis=1) < 5][::20]):
        np.testing.assert_allclose(point.X.diagonal(), 1)
        least = np.linalg.eigvalsh(point.X if side == "primal" else point.Z)[0]
        assert least == pytest.approx(0, abs=1e-10)


@pytest.mark.slow
def test_a_projected_run_is_not_drawn_over_an_area_called_infeasible(tmp_path):
    problem = elliptope()
    starts = flows.sample_starts(problem, 1, distance=0.9)
    plane, _ = analysis.portrait(
        ["hkm", "nt"], problem=problem, starts=starts, show="steps", save=tmp_path / "p.svg"
    )
    [legend] = plane.figure.legends
    assert to_hex(plane.get_facecolor()) == "#ffffff"
    assert "infeasible" not in [text.get_text() for text in legend.get_texts()]
    assert "the first jam of HKM" in legend.get_title().get_text().replace("\n", " ")


@pytest.mark.slow
def test_the_central_path_begins_at_the_analytic_centre(tmp_path):
    ax = analysis.portrait(
        "nt", problem=elliptope(), coordinates="primal", field="none", save=tmp_path / "p.svg"
    )
    assert "analytic centre" in [text.get_text() for text in ax.figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"problem": flows.example.problem(), "field": "arrows"}, "try the other side"),
        ({"problem": elliptope(), "side": "primal", "plane": (1, 2)}, "vary separately"),
        ({"problem": elliptope(), "side": "primal", "coordinates": "dual"}, "not of the primal"),
        ({"problem": elliptope(), "contours": "theta"}, "contour"),
        ({"problem": elliptope(), "coordinates": "centrality", "side": "dual"}, "no meaning"),
        ({"side": "primal"}, "no meaning"),
    ],
)
def test_what_a_plane_cannot_show_is_refused(options, words):
    with pytest.raises(flows.InputError, match=words):
        analysis.portrait("nt", show="steps", **options)


@pytest.mark.parametrize("mu", [1e-6, 0.01, 1e4])
def test_the_central_path_at_a_given_mu(mu):
    point = flows.central_start(elliptope(), mu=mu)
    np.testing.assert_allclose(point.X @ point.Z / mu, np.eye(3), atol=1e-6)
    np.testing.assert_allclose(point.X.diagonal(), 1)


@pytest.mark.slow
def test_directions_that_coincide_say_so_and_share_their_field(tmp_path):
    problem = linear_program()
    starts = flows.sample_starts(problem, 1, distance=0.8)
    plane, _ = analysis.portrait(
        ["hkm", "nt"], problem=problem, starts=starts, save=tmp_path / "p.svg"
    )
    labels = [text.get_text() for text in plane.figure.legends[0].get_texts()]
    assert {"NT (coincides with HKM)", "streamlines"} <= set(labels)
    starts = flows.sample_starts(elliptope(), 1, distance=0.8)
    runs = [flows.iterate(each, starts[0], problem=elliptope()) for each in ("hkm", "nt")]
    assert find_coinciding(runs) == {}


@pytest.mark.slow
@pytest.mark.parametrize("m", [2, 3])
def test_the_units_of_a_constraint_do_not_flatten_the_dual_region(m):
    problem = flows.random_problem(3, m, seed=4).problem
    factors = [1e8, 1, 1][:m]
    A = [factor * each.toarray() for factor, each in zip(factors, problem.A, strict=True)]
    scaled = flows.Problem(problem.C, A, problem.b * factors)
    ax = analysis.portrait("nt", problem=scaled, coordinates="dual", show="flow", field="none")
    ax = np.ravel(ax)[0]
    x, y = ax.transLimits.transform(ax.patches[0].get_xy()).clip(0, 1).T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 > 0.2  # of the window's area
