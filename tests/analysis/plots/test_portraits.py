import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from oracles import START, printed_aho
from PIL import Image, ImageSequence
from sampling import quick_every

import analysis
import flows
from analysis._plots import style
from flows import example

LONG = flows.Direction.from_field(printed_aho, "a direction with a long name, of the user's own")
PORTRAITS = {
    "bare": lambda: {"direction": "aho"},
    "corner": lambda: {
        "direction": "hkm",
        "starts": [(3.5, 3.5, 0.8)],
        "step_fractions": [0.5, 0.9],
    },
    "three": lambda: {
        "direction": ["hkm", LONG, "nt"],
        "starts": [START],
        "title": "Three of them",
    },
    "slices": lambda: {
        "direction": "aho",
        "u": [-0.5, 0, 0.5],
        "nullclines": True,
        "bundle": False,
    },
    "guides": lambda: {
        "direction": "aho",
        "coordinates": "ru",
        "contours": "gap",
        "sets": True,
        "central_path": True,
    },
    "problem": lambda: {"direction": ["nt", "hkm"], "problem": example.nt_jam()},
}


def drawn(tmp_path, **options):
    return np.ravel(analysis.portrait(**options, save=tmp_path / "p.png"))


def runs_on(ax):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == "run"]


def texts_of(figure):
    for ax in figure.axes:
        yield from (ax.title, ax.xaxis.label, ax.yaxis.label)
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            yield from (t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high)
    yield from figure.texts
    for legend in figure.legends:
        yield from (legend.get_title(), *legend.get_texts())


@pytest.mark.slow
@pytest.mark.parametrize("width", [3.4, 7])
@pytest.mark.parametrize("name", quick_every(3, PORTRAITS))
def test_no_text_overlaps_is_cut_off_or_hides_a_run(name, width, tmp_path):
    axes = drawn(tmp_path, **PORTRAITS[name](), width=width)
    figure = axes[0].figure
    figure.set_dpi(200)
    FigureCanvasAgg(figure).draw()
    assert Image.open(tmp_path / "p.png").width == round(200 * width)
    assert len(figure.legends) == 1
    texts = [text for text in texts_of(figure) if text.get_text().strip()]
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts]
    boxes.append(("legend", figure.legends[0].get_window_extent()))
    assert min(text.get_fontsize() for text in texts) >= 7
    for label, box in boxes:
        assert figure.bbox.count_contains(box.corners()) == 4, label
        assert not any(box.overlaps(ax.bbox) for ax in axes), label
    for (first, a), (second, b) in itertools.combinations(boxes[:-1], 2):
        assert not a.overlaps(b), (first, second)
    for ax in axes:
        for inset, path in itertools.product(ax.child_axes, runs_on(ax)):
            assert not inset.bbox.count_contains(ax.transData.transform(path))


def test_streamlines_follow_the_field_of_the_first_runs_slice():
    ax = analysis.portrait(
        "aho", runs=flows.integrate("aho", (2, 3, 0.3)), ax=Figure().add_subplot()
    )
    assert ax.get_title().endswith("0.3")
    [streams] = [each for each in ax.collections if isinstance(each, LineCollection)]
    cosines = []
    for line in streams.get_segments():
        (x, y), along = ((line[1:] + line[:-1]) / 2).T, np.diff(line, axis=0).T
        field = np.array(printed_aho(x, y, 0.3)[:2])
        cosines += [*((along * field).sum(0) / np.hypot(*along) / np.hypot(*field))[x * y > 1.05]]
    assert len(cosines) > 200
    assert min(cosines) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["aho", LONG])
def test_the_separatrix_parts_jamming_starts_from_converging_ones(direction):
    options = {"separatrix": True, "bundle": False, "field": "none", "ax": Figure().add_subplot()}
    ax = analysis.portrait(direction, u=-0.5, **options)
    curve = np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() == "--"])
    for x, y in curve[(curve[:, 1] > 2.2) & (curve[:, 1] < 3.8)][::9][:4]:
        outcomes = [flows.integrate("aho", (x + by, y, -0.5)).outcome for by in (-0.04, 0.04)]
        assert outcomes == ["jammed", "optimal"]
    assert curve[:, 1].max() > 3.5


def test_every_kind_of_mark_differs_without_colour(tmp_path):
    [ax] = drawn(tmp_path, direction="hkm", starts=[START], step_fractions=[0.5, 0.7, 0.9])
    [legend] = ax.figure.legends
    marks = [
        (line.get_marker(), line.get_fillstyle(), line.get_linestyle())
        for line in legend.get_lines()
    ]
    assert len(set(marks)) == len(marks)
    labels = {text.get_text().replace("\n", " ") for text in legend.get_texts()}
    assert {"flow ends optimal: gap ≤ 1e-10", "map ends jammed"} <= labels


def test_a_far_start_leaves_its_run_visible(tmp_path):
    [ax] = drawn(tmp_path, direction="hkm", starts=[(0.01, 150, -0.9)], show="flow")
    [path] = runs_on(ax)
    shares = (ax.transData + ax.transAxes.inverted()).transform(path)
    assert (np.ptp(shares, axis=0) > 0.3).all()
    assert ((shares > 0) & (shares < 1)).all()


@pytest.mark.slow
def test_the_region_of_a_problem_is_where_z_is_semidefinite(tmp_path):
    problem = example.nt_jam()
    region, centrality = drawn(tmp_path, direction="nt", problem=problem)
    edge = region.patches[0].get_xy()
    low, high = np.transpose([region.get_xlim(), region.get_ylim()])
    edge = edge[((edge > low) & (edge < high)).all(axis=1)]
    least = [np.linalg.eigvalsh(problem.point(np.eye(3), u).Z)[0] for u in edge]
    assert len(least) > 20
    assert np.abs(least).max() < 1e-8
    assert len(region.child_axes) == 1
    assert "centrality" in centrality.get_ylabel()


@pytest.mark.slow
def test_a_section_says_which_plane_it_shows(tmp_path):
    problem = flows.random_problem(4, 3, seed=1).problem
    [ax] = drawn(tmp_path, direction="nt", problem=problem, coordinates="dual", plane=(1, 3))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$u_{1}$", "$u_{3}$")
    assert "projected" in ax.figure.legends[0].get_title().get_text()


@pytest.mark.slow
def test_an_animation_changes_from_frame_to_frame(tmp_path):
    analysis.portrait("nt", starts=[START], width=3, dpi=60, save=tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as film:
        frames = [np.array(each.convert("L")) for each in ImageSequence.Iterator(film)]
    assert len(frames) > 10
    # The upper right holds nothing but the field.
    assert (frames[0][30:80, 100:160] != frames[len(frames) // 2][30:80, 100:160]).any()


def test_mathematics_is_set_on_request(tmp_path):
    own = flows.Direction.from_field(printed_aho, r"$Z^{1/4}$")
    [ax] = drawn(tmp_path, direction=own, math=True, bundle=False, colors=["navy"])
    assert ax.get_title().startswith("$Z^{1/4}$")
    with pytest.raises(flows.InputError, match="not mathematics"):
        analysis.portrait("nt", title=r"$\oops$", math=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colors": ["navvy"]}, "not a colour"),
        ({"contours": "phi"}, "contour"),
        ({"coordinates": "xu", "u": 0.2}, "give it as fixed"),
        ({"plane": (1, 2)}, "no meaning"),
        ({"width": 30, "dpi": 2000}, "12,000 pixels"),
        ({"problem": example.nt_jam(), "sets": True}, "no meaning"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, message):
    with pytest.raises(flows.InputError, match=message):
        analysis.portrait("nt", **options)


@pytest.mark.slow
def test_a_separatrix_makes_no_runs_from_the_very_boundary(monkeypatch):
    seen, real = [], flows.integrate_many
    monkeypatch.setattr(
        flows, "integrate_many", lambda d, s, **k: seen.append(s) or real(d, s, **k)
    )
    options = {"separatrix": True, "bundle": False, "field": "none", "ax": Figure().add_subplot()}
    analysis.portrait(LONG, coordinates="xu", **options)
    x, y, u = np.vstack(seen).T
    assert min((x * y - 1).min(), (1 - abs(u)).min()) > 1e-3


@pytest.mark.slow
def test_a_separatrix_that_would_take_minutes_is_left_out(tmp_path):
    own = flows.Direction.from_scaling(
        lambda X, Z: flows.matrix_power(X, -0.15) @ flows.matrix_power(Z, 0.35)
    )
    with pytest.warns(UserWarning, match="would take minutes"):
        [ax] = drawn(tmp_path, direction=own, coordinates="xu", show="flow")
    assert runs_on(ax)


def test_a_legend_of_long_entries_is_no_wider_than_its_figure():
    figure = style.new_figure(5, 3)
    style.legend_below(figure, [style.entry(f"an entry of some length, {k}") for k in range(7)])
    [legend] = figure.legends
    assert legend.get_window_extent().width < figure.bbox.width
