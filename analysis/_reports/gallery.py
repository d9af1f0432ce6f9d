"""The gallery: the paper's three figures, and what the package adds to them."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

import flows
from analysis._claims.verify import verify
from analysis._comparison.compare import PAPER_DIRECTIONS
from analysis._comparison.robustness import DISTANCES, robustness
from analysis._geometry.example_portrait import Contents, example_panel, tracks_in
from analysis._geometry.fields import FieldOptions
from analysis._geometry.scene import Frame
from analysis._geometry.views import VIEWS, Slice
from analysis._plots import saving, style
from analysis._plots.basins import basins_figure, plot_basin
from analysis._plots.comparison import plot_comparison
from analysis._plots.histories import draw_slacks
from analysis._plots.layout import fitted_legend, share_legend
from analysis._plots.panels import draw_panel, panel_legend
from analysis._plots.run_styles import Styles, way_of
from analysis._plots.saving import USUAL_DPI, Printing
from analysis._plots.style import Style, legend_below, new_figure, title_of
from analysis._plots.sweeps import plot_fraction_sweep, robustness_figure
from analysis._portraits.derivative_sign import plot_derivative_sign
from analysis._portraits.portrait import portrait
from analysis._reports.comparison import Comparison, compare, comparison_html
from analysis._reports.jams import hot_start_figure, lp_jam_figure, nt_jam_figure
from analysis._reports.pages import COMPARISON_CAPTION, figure_html, write_page
from analysis._stability.small_steps import small_steps
from analysis._stability.spectra import lyapunov_spectrum
from analysis._sweeps.sweeps import basin, fraction_sweep
from flows import InputError
from flows._core.checks import also_accepts, check_choice, check_progress
from flows._core.records import Progress, Record
from flows._core.storage import PathLike, check_path, replacing
from flows._directions.direction import resolve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

START = (0.5, 3.2, -0.7)
_NARROWEST = 6
"""Four panels side by side need so many inches."""
_LENGTHS = (
    "The lower row is the same field in (θ, r). Arrows grow "
    "with the root of the speed, up to a cap."
)


def _portrait(direction: str | list[str], **options: Any) -> Figure:
    # Saving keeps the figure away from pyplot, and so from any window.
    with tempfile.TemporaryDirectory() as folder:
        axes = portrait(direction, save=Path(folder, "portrait.svg"), **options)
    return cast("Figure", np.ravel(axes)[0].figure)


def _fields(name: str, *levels: float) -> Figure:
    """Draw a direction's fields as the paper does, and below in (θ, r), with a level boundary."""
    figure = new_figure(4.2 * len(levels), 6.9)
    panels = figure.subplots(2, len(levels), squeeze=False, height_ratios=(1.9, 1))
    plain: Record = {"field": "arrows", "bundle": False, "separatrix": False}
    for u, (above, below) in zip(levels, panels.T, strict=True):
        portrait(name, u=u, window=(0, 4, 0, 4), legend=False, ax=above, **plain)
        portrait(
            name,
            u=u,
            coordinates="polar",
            window=(-1.5, 1.5, 0.88, 1.8),
            title="",
            ax=below,
            **plain,
        )
    share_legend(figure)
    return figure


def _four_directions(comparison: Comparison) -> Figure:
    figure = new_figure(9.6, 6.3)
    axes = figure.subplots(2, 4, sharex=True, sharey=True).T.ravel()
    styles = Styles(comparison.runs, together=False)
    view, frame = VIEWS["xy"], Frame((0, 3.5, 0, 3.5))
    contents = Contents(FieldOptions(density=0.7), separatrix=False)
    drawn = []
    for run, ax in zip(comparison.runs, axes, strict=True):
        tracks = tracks_in(view, [run])
        panel = example_panel(
            resolve(run.direction), Slice(view, START[2]), frame, tracks, contents
        )
        draw_panel(ax, panel, styles, style.FAINT)
        drawn.append(panel)
        ax.set_title(f"{title_of(run.direction)} {way_of(run)}: {run.outcome}", fontsize=10.5)
        ax.label_outer()
    note = (
        f"{comparison.title}, over their fields at u = −0.7. Runs are projections: u moves "
        "along them."
    )
    fitted_legend(
        figure,
        panel_legend(drawn, styles, style.FAINT),
        [note],
        9.6,
        loc="outside lower center",
        fontsize=9,
        title_fontsize=9,
    )
    return figure


def _slacks(comparison: Comparison) -> Figure:
    figure = new_figure(10.5, 4.2)
    runs = [run for run in comparison.runs if run.direction != "mt"]
    maps = Styles([run for run in runs if isinstance(run, flows.MapRun)])
    by_time, primal, dual = figure.subplots(1, 3)
    draw_slacks(by_time, Styles(runs), "primal", "t")
    draw_slacks(primal, maps, "primal", "iteration")
    draw_slacks(dual, maps, "dual", "iteration")
    legend_below(figure, Styles(runs).legend())
    return figure


def _basins() -> Figure:
    figure = new_figure(11, 4.9)
    left, right = figure.subplots(1, 2)
    plot_basin(basin("aho", size=500), ax=left)
    plot_basin(basin("hkm", step_fraction=0.5, size=500), color="gap", ax=right)
    return figure


def _nt_jam_basin() -> Figure:
    problem = flows.example.nt_jam()
    return basins_figure([basin("nt", problem=problem, step_fraction=0.9, size=241)])


def section() -> flows.Problem:
    """Build a 3×3 problem whose dual region, a section of the elliptope, is a plane."""
    A = [[0, -1, 0], [-1, 0, -0.5], [0, -0.5, 0]], [[0, 0, -1], [0, 0, 0.3], [-1, 0.3, 0]]
    return flows.Problem(np.eye(3), A, [1, 0.4], name="a 3×3 problem")


def _section_basins() -> Figure:
    options: Record = {"problem": section(), "step_fraction": 0.9, "size": 161, "plane_of": "nt"}
    return basins_figure([basin(name, **options) for name in ("hkm", "hkm-dual", "aho", "nt")])


def _robustness() -> Figure:
    titles = "From the central path", "From where the least eigenvalue of XZ is μ/10"
    return robustness_figure(list(robustness()), dict(zip(DISTANCES, titles, strict=True)))


def _stability() -> Figure:
    figure = new_figure(12, 4.3)
    sign, growth, error = figure.subplots(1, 3)
    plot_derivative_sign("aho", "r", plane="theta-u", ax=sign)
    colours, start = style.colours([]), (0.5, 3.2, 0)
    for k, (name, dashes) in enumerate((("hkm", "-"), ("aho", "--"), ("nt", "-."))):
        look: Style = {
            "color": colours[name],
            "linestyle": dashes,
            "marker": style.markers([])[name],
        }
        spectrum = lyapunov_spectrum(name, start)
        study = small_steps(name, start, step_fractions=())
        lines = growth.plot(
            spectrum.times[1:],
            spectrum.growth[1:] / spectrum.times[1:, None],
            linewidth=1.4,
            markersize=4,
            markevery=(0.04 * k, 0.12),
            **look,
        )
        lines[0].set_label(title_of(name))
        error.loglog(
            study.steps,
            study.errors,
            markersize=4,
            label=f"{title_of(name)}: order {study.order:.2f}",
            **look,
        )
    growth.set(
        title="Lyapunov spectra from (0.5, 3.2, 0)",
        xlabel="flow time t",
        ylabel="finite-time exponent",
    )
    error.set(
        title="Fixed steps from (0.5, 3.2, 0)",
        xlabel="step α",
        ylabel="distance from the flow at t = 1",
    )
    error.yaxis.set_minor_formatter("")
    for ax in (growth, error):
        style.tidy(ax)
        ax.title.set_fontsize(sign.title.get_fontsize())
        ax.legend(fontsize=8.5, frameon=False)
    return figure


_CAPTIONS = {
    "four-directions": "Four directions from one start, as flows (above) and as long-step maps "
    "(below). Only AHO's flow meets the boundary, and only NT's map escapes it.",
    "figure-1-hkm": "The paper's Figure 1. On xy = 1 the HKM field is tangent to the boundary, "
    f"and does not vanish. {_LENGTHS}",
    "figure-2-aho": "The paper's Figure 2. On xy = 1 the AHO field points out of the region when "
    f"u < 0, and into it when u > 0. {_LENGTHS}",
    "figure-3-nt": "The paper's Figure 3. On xy = 1 the NT field vanishes in (x, y), which gives "
    f"u time to improve. {_LENGTHS}",
    "aho-portrait": "The AHO direction on two slices. Flows that start between the dashed curve "
    "and the "
    "boundary jam, which can happen only while u < 0.",
    "nt-jam": "NT can jam too. On this 3×3 problem its flow follows the central path to the "
    "optimum, while its map sticks to the curved boundary just short of it.",
    "nt-jam-basin": "That jam is the rule on this problem. With X held at I, the NT map converges "
    "only from the white starts. Those on the dark side of the red line jam too, but below the "
    "usual tolerance, so that a solver would call them optimal.",
    "section-basins": "Four directions on one 3×3 problem, from starts whose X is central. HKM and "
    "its dual converge from none of them, and NT from hardly any, though their jams inside the red "
    "line pass for optimal. AHO converges from more than half. In the dual's undecided patch the "
    "steps shrink too slowly for a verdict.",
    "nt-jam-fractions": "Where that jam begins. A little centring removes it, and so does "
    "Mehrotra's "
    "corrector.",
    "lp-jam": "Even a linear program can jam, from a thin set of starts. The more digits a start "
    "shares with one of them, the longer its steps shrink with the jam, before it escapes and "
    "converges. The flow converges at once.",
    "hot-start": "A solver's rule jams. (a) When x₁ and z₁ are both small, SDPB's rule drives them "
    "into the corner, while an uncentred predictor lets the runs reach the optimum, where x₁ = 1 "
    "and z₁ = 0. (b) From a hot start its steps shrink by 0.0081 an iteration, as those of the "
    "real program do. (c) The gap then stands still. The real program gets out again, after "
    "some 0.58 iterations for each bit of its precision.",
    "three-dimensions": "The runs of the first picture, without projection. MT "
    "coincides with HKM and is left out.",
    "slacks": "A jam seen in the slacks. In the HKM and AHO maps xy − 1 falls geometrically while "
    "u stands still. NT's slacks take turns: when one collapses, the other grows.",
    "basins": "The starts that fail, and the few that the paper proves to fail (dashed). The HKM "
    "map jams from almost everywhere, so its limiting gap says more than its outcome.",
    "step-fractions": "Jams against the step fraction. A cautious λ shrinks HKM's limiting gaps, "
    "but does not stop it jamming. NT has no jams, and so no gaps to show.",
    "robustness": "Which method is robust, and up to what step? The share of 200 random 3×3 "
    "problems on which each long-step map jams, at a relative gap or objective error above 1e-7. "
    "The bands are 95% intervals, widened upwards by the runs that are undecided.",
    "stability": "Lyapunov-style quantities. Left: r = √(xy) is not monotone along the AHO flow. "
    "Middle: finite-time exponents on their way to their limits. Right: fixed steps approach "
    "each flow at first order.",
    "comparison": COMPARISON_CAPTION,
}


def _pictures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    yield "four-directions", _four_directions(comparison)
    yield "figure-1-hkm", _fields("hkm", -0.5)
    yield "figure-2-aho", _fields("aho", -0.5, 0.5)
    yield "figure-3-nt", _fields("nt", -0.5, 0.5)
    yield "aho-portrait", _portrait("aho", u=(-0.7, 0.3))
    yield "nt-jam", _portrait("nt", problem=flows.example.nt_jam())
    yield "nt-jam-basin", _nt_jam_basin()
    yield "section-basins", _section_basins()
    yield "nt-jam-fractions", nt_jam_figure()
    yield "lp-jam", lp_jam_figure()
    yield "hot-start", hot_start_figure()
    yield "three-dimensions", _portrait(["hkm", "aho", "nt"], starts=[START], coordinates="3d")
    yield "slacks", _slacks(comparison)
    yield "basins", _basins()
    fractions = (0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 0.9999)
    yield "step-fractions", plot_fraction_sweep(fraction_sweep(("hkm", "aho", "nt"), fractions))
    yield "robustness", _robustness()
    yield "stability", _stability()
    yield "comparison", plot_comparison(comparison)


@also_accepts(output="folder")
def reproduce(
    folder: PathLike,
    *,
    format: str = "png",
    width: float | None = None,
    dpi: float | None = None,
    title: str | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write the gallery, as "png", "svg" or "pdf", and report.html. It takes about two minutes.

    `width`, in inches, and `dpi` are those of every picture. `title` is the report's.

    Returns:
        The paths that were written.

    Examples:
        >>> import analysis
        >>> analysis.reproduce("gallery")[-1].name
        'report.html'
    """
    printing = Printing.checked(width, dpi, title)._replace(title=None)
    if printing.width and printing.width < _NARROWEST:
        raise InputError(f"the gallery needs a width of at least {_NARROWEST} inches, not {width}")
    resolution = printing.dpi or USUAL_DPI
    kind = check_choice("format", format, [suffix[1:] for suffix in saving.PICTURES])
    folder = Path(check_path(folder))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write the gallery to {folder}: it is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    report = check_progress(progress) or (lambda fraction: None)
    comparison = compare(PAPER_DIRECTIONS, START)
    shown, written = {}, []
    for name, figure in _pictures(comparison):
        png = saving.compact(printing.applied(figure), resolution)
        shown[name] = figure_html(png, _CAPTIONS[name])
        written.append(folder / f"{name}.{kind}")
        with replacing(written[-1], "wb") as file:
            file.write(png if kind == "png" else saving.render(figure, kind, resolution))
        report(0.7 * len(written) / len(_CAPTIONS))
    verification = verify(progress=lambda fraction: report(0.7 + 0.3 * fraction))
    compared = comparison.table().html() + comparison_html(comparison)
    del shown["comparison"]
    write_page(
        folder / "report.html",
        title or "Search directions of semidefinite programming as dynamical systems",
        "Muramatsu and Vanderbei (“Primal-Dual Affine-Scaling Algorithms Fail for Semidefinite "
        "Programming”, preprint, 1998) study the problem of minimising x + y subject to xy ≥ 1, "
        "whose dual maximises 2u subject to |u| ≤ 1. The optimum is (1, 1, 1). The HKM, MT and AHO "
        "directions can jam at other points of the boundary; the NT direction cannot.",
        [
            ("Gallery", "\n".join(shown.values())),
            ("Comparison", compared),
            ("Claims of the paper", verification.table(statements=True).html()),
        ],
        comparison.settings
        | {f"claims: {key}": value for key, value in verification.settings.items()},
    )
    return [*written, folder / "report.html"]
