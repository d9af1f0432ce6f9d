"""`portrait`: from its arguments to one kind of portrait, and from that to axes and files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from analysis._geometry.plane import check_window
from analysis._geometry.scene import Limits, Window
from analysis._geometry.views import VIEWS
from analysis._plots.layout import Sheet, columns_for, legend_below_axes
from analysis._plots.run_styles import Styles
from analysis._plots.saving import PICTURES, WIDTHS, checked_dpi, save_animation, save_figure
from analysis._plots.style import (
    axes_or_new,
    keeping_limits,
    limits_of,
    mpl,
    new_figure,
    shown_text,
)
from analysis._portraits.kind import Captions, PortraitKind, RunPlan
from analysis._portraits.of_problem import ProblemPortrait
from analysis._portraits.slices import SlackPortrait, SliceOptions, SlicePortrait, SpacePortrait
from analysis._words import name_of_direction
from flows import Direction, InputError, Outcome, Problem
from flows._core.checks import also_accepts, as_list, check_choice, check_range, check_type
from flows._core.records import Record
from flows._core.results import AnyRun, listed_runs
from flows._core.storage import PathLike, check_output
from flows._directions.direction import DirectionLike, kind_of
from flows._problems.kind import StartLike
from flows._rules.choice import RuleLike
from flows._sdp.starting.plane import SIDES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 24
"""Panels are lettered, and more than these would not fit on a page."""
ONE_PANEL_WIDTH = 4.8
PAGE_WIDTH = 7.0
"""The text of a journal's page is so many inches wide."""


class Look(NamedTuple):
    """The arguments of `portrait` that change how it looks, and not what it shows."""

    width: float | None
    title: str | None
    legend: bool
    colours: dict[str, str]
    math: bool


def draw_in_new_figure(
    portrait: PortraitKind, look: Look, share: float = 1.0, on_screen: bool = False
) -> list[Axes]:
    count = _checked_count(portrait, _MOST_PANELS)
    width = look.width or (ONE_PANEL_WIDTH if count == 1 else PAGE_WIDTH)
    if on_screen:
        figure = mpl.pyplot.figure(figsize=(width, width), layout="constrained")
    else:
        figure = new_figure(width, width)
    columns = columns_for(count, width, portrait.columns(), portrait.narrowest)
    sheet = Sheet(figure, count, columns, portrait.aspect, portrait.projection)

    titles, legend, notes = _draw(portrait, sheet.axes, look, share)
    heading = look.title or ""
    if count == 1 and heading:
        titles, heading = [heading], ""
    sheet.finish(titles, heading, legend if look.legend else [], notes)
    return sheet.axes


def draw_in_axes(portrait: PortraitKind, look: Look, ax: Axes) -> list[Axes]:
    _checked_count(portrait, 1)
    axes = [axes_or_new(ax)]
    titles, legend, notes = _draw(portrait, axes, look, 1.0)
    ax.set_title(look.title or titles[0])
    if look.legend:
        legend_below_axes(ax, legend, notes)
    return axes


def _checked_count(portrait: PortraitKind, most: int) -> int:
    count = portrait.panel_count()
    if count > most:
        raise InputError(f"these are {count} panels; the limit is {_MOST_PANELS}, or 1 with ax=")
    return count


def _draw(portrait: PortraitKind, axes: list[Axes], look: Look, share: float) -> Captions:
    together = portrait.mixes_directions()
    styles = Styles(portrait.runs, look.colours, math=look.math, together=together)
    captions = portrait.draw(axes, styles, share)
    if look.title == "":
        return captions._replace(titles=[""] * len(axes))
    return captions


_WHOLE_RUNS: dict[str, type[SpacePortrait | SlackPortrait]] = {
    "3d": SpacePortrait,
    "slack": SlackPortrait,
}
_OF_PROBLEMS = (*SIDES, "centrality")
_OF_THE_EXAMPLE = ("u", "fixed", "bundle", "separatrix", "sets", "central_path")
COORDINATES = (*VIEWS, *_WHOLE_RUNS, *_OF_PROBLEMS)
PORTRAIT_FILES = (*PICTURES, ".gif")

PICTURE_DPI, _ANIMATION_DPI = 200, 110
OFF_SCREEN: list[PathLike] = []
"""As `save`, it writes nothing, and keeps the figure away from pyplot and from any window."""


@also_accepts(
    view="coordinates",
    step_fraction="step_fractions",
    output="save",
    directions="direction",
    like="rule",
)
def portrait(
    direction: DirectionLike | Sequence[DirectionLike] | None,
    *,
    u: float | Sequence[float] | None = None,
    runs: AnyRun | Sequence[AnyRun] = (),
    starts: Iterable[StartLike] | None = None,
    problem: Problem | None = None,
    show: str | None = None,
    step_fractions: float | Sequence[float] | None = None,
    rule: RuleLike | None = None,
    centering: float = 0.0,
    coordinates: str | None = None,
    fixed: float | Sequence[float] | None = None,
    plane: Sequence[int] | None = None,
    window: Sequence[float] | None = None,
    field: str | None = None,
    density: float | None = None,
    nullclines: bool = False,
    contours: str | Sequence[str] = (),
    sets: bool = False,
    central_path: bool = False,
    bundle: bool | None = None,
    separatrix: bool | None = None,
    width: float | None = None,
    dpi: float | None = None,
    title: str | None = None,
    legend: bool = True,
    colors: Mapping[str, str] | Sequence[str] | None = None,
    math: bool = False,
    ax: Axes | None = None,
    save: PathLike | Sequence[PathLike] | None = None,
    t_end: float | None = None,
    side: str | None = None,
) -> Any:
    """Draw directions with their runs, in a panel for each direction and slice.

    `portrait("aho")` is a complete call. Every other argument refines it.

    What to draw:
        - `direction`: one or several; None for the runs alone.
        - `problem`: any SDP, in place of the example. By default the runs are from its central
          start.
        - `centering`: σ, for the field and new runs of each direction that has a target to centre.

    Runs:
        - `runs`: results of `integrate` and `iterate` to draw, with their events marked.
        - `starts`: from each, the flow and the map of each direction are run and drawn. On
          the example, those outside the region are left out with a warning.
        - `show`: which runs to make from starts: "flow", "steps" or "both". By default both, but
          a flow that settles, cycles, blows up or is stopped at `t_end` is drawn alone.
        - `t_end`: the time at which those flows stop, if nothing ends them before.
        - `rule`: the step rule of those maps, as for `flows.iterate`.
        - `step_fractions`: λ for those maps; by default 0.9, or the rule's own.
        - `bundle`: draw runs from all over the slice, coloured by outcome; by default if there are
          no others.

    The view:
        - `coordinates`: on the example "xy", "polar" (θ, r), "xu", "ru" or "3d"; on a problem
          "dual" or "primal", which is the plane alone; on either, "slack" (against time) or
          "centrality" (against the gap). By default "xy", and on a problem both the plane and
          "centrality".
        - `side`: on a problem, "dual" (the default) for a plane of u with X held at the first
          start's, or "primal" for a plane of feasible X with u held.
        - `u`: the slices on which to draw the field; by default that of the first run's start.
        - `fixed`: the slices of "xu" (values of y) or of "ru" (values of θ).
        - `plane`: two entries of u, or of the diagonal of X, to use as axes. They count from 1.
        - `window`: (left, right, bottom, top); by default the limits that you have set on `ax`,
          or else wide enough for the runs.

    The field and guides. The first four are for a problem too, the others for the example:
        - `field`: "streamlines" (the default), "arrows" or "none".
        - `density`: of the streamlines or arrows; by default 1.
        - `nullclines`: draw where each of the two coordinates is at rest.
        - `contours`: "gap", and on the example "r" and "theta".
        - `sets`: outline the paper's sets G and H.
        - `central_path`: draw it on the example too.
        - `separatrix`: draw the edge of the starts that jam; by default with the bundle, and for
          AHO.

    The look:
        - `width`: of the figure, in inches.
        - `title`: above the figure; "" removes the panels' titles too.
        - `legend`: False leaves it out.
        - `colors`: for the directions in turn, or by name; "optimal" and "jammed" colour the
          bundle.
        - `math`: read `$...$` in names and in the title as mathematics.

    Where it goes:
        - `ax`: draw one panel here, in place of making a figure.
        - `save`: files to write: .png, .svg, .pdf, or .gif for an animation.
        - `dpi`: of pictures that are saved; by default 200, and 110 for an animation.

    Returns:
        The axes; an array of them if there are several panels.

    Examples:
        >>> import analysis, flows
        >>> ax = analysis.portrait("aho", starts=[(0.5, 3.2, -0.7)], save="aho.png")
        >>> axes = analysis.portrait("nt", problem=flows.example.nt_jam(), save="nt.png")
    """
    paths = _listed_paths(save)
    suffixes = [check_output(path, PORTRAIT_FILES) for path in paths]
    animated = ".gif" in suffixes
    view = check_choice("coordinates", coordinates, COORDINATES) if coordinates else None
    plan = RunPlan.checked(direction, problem, starts, show, rule, step_fractions, centering, t_end)
    only_u_moves = {kind_of(each).moves for each in plan.directions} == {"dual"}
    if only_u_moves and problem is None and view is None and u is None:
        view = "xu"  # in the x–y plane nothing would move
    slice_options = SliceOptions(
        u=u,
        fixed=fixed,
        field=field,
        density=density,
        bundle=bundle,
        separatrix=separatrix,
        nullclines=nullclines or None,
        contours=contours or None,
        sets=sets or None,
        central_path=central_path or None,
    )
    bounds = None if window is None else check_window(window)
    on_axes = Limits() if ax is None else limits_of(axes_or_new(ax))
    chosen = _kind_of_portrait(view, problem, slice_options, bounds, on_axes, plane, side, animated)

    if ax is not None:
        _refuse({"width": width, "a .gif": animated or None}, "axes that you made")
    if width is not None:
        width = check_range("width", width, *WIDTHS, closed=True)
    if title is not None:
        title = shown_text(check_type(title, str, "a title"), math)
    look = Look(width, title, legend, _checked_colours(colors, plan.directions), math)
    if dpi is not None:
        dpi = checked_dpi(dpi, width or PAGE_WIDTH)

    chosen.compute(plan, listed_runs(runs), animated)
    if ax is None:
        axes = draw_in_new_figure(chosen, look, on_screen=not paths and save is not OFF_SCREEN)
    else:
        with contextlib.nullcontext() if bounds else keeping_limits(ax):
            axes = draw_in_axes(chosen, look, ax)
    if dpi and not paths:
        axes[0].figure.set_dpi(dpi)

    def frame_at(share: float) -> Figure:
        return _figure_of(draw_in_new_figure(chosen, look, share))

    for path, suffix in zip(paths, suffixes, strict=True):
        if suffix == ".gif":
            save_animation(frame_at, path, dpi or _ANIMATION_DPI)
        else:
            save_figure(_figure_of(axes), path, dpi or PICTURE_DPI)
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def _kind_of_portrait(
    view: str | None,
    problem: Problem | None,
    slice_options: SliceOptions,
    window: Window | None,
    on_axes: Limits,
    plane: Sequence[int] | None,
    side: str | None,
    animated: bool,
) -> PortraitKind:
    """Choose the kind of portrait, and refuse the arguments that this kind would ignore."""
    if view and view in _WHOLE_RUNS:
        others = {"window": window, "plane": plane, "side": side, "a .gif": animated or None}
        _refuse(slice_options._asdict() | others, f"the {view} view")
        return _WHOLE_RUNS[view]()
    limits = Limits.of(window) if window else on_axes
    if problem is not None or view in _OF_PROBLEMS:
        given = slice_options._asdict()
        _refuse(
            {name: given[name] for name in _OF_THE_EXAMPLE},
            "a picture that is no slice of the example",
        )
        if view == "centrality":
            _refuse(given | {"plane": plane, "side": side}, "the centrality view")
        return ProblemPortrait(problem, view, side, limits, plane, slice_options)
    _refuse({"plane": plane, "side": side}, "a slice of the example")
    return SlicePortrait(view or "xy", limits, slice_options)


def _refuse(options: Record, where: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} has no meaning in {where}")


def _listed_paths(save: PathLike | Sequence[PathLike] | None) -> list[PathLike]:
    if save is None:
        return []
    if isinstance(save, str | os.PathLike):
        return [save]
    return as_list(save, "save")


def _checked_colours(
    given: Mapping[str, str] | Sequence[str] | None, directions: list[Direction]
) -> dict[str, str]:
    """Check a user's colours, and key them by outcome or by a direction's shown name."""
    if given is None:
        return {}
    shown_as = {each.name: name_of_direction(each) for each in directions}
    if not isinstance(given, Mapping):
        in_turn = [given] if isinstance(given, str) else as_list(given, "colors")
        if len(in_turn) != len(shown_as):
            raise InputError(
                f"give a colour for each of the {len(shown_as)} directions, not {len(in_turn)}"
            )
        given = dict(zip(shown_as, in_turn, strict=True))
    for name, colour in given.items():
        check_choice("thing to colour", name, [*shown_as, *Outcome] if directions else [name])
        if not mpl.colors.is_color_like(colour):
            raise InputError(f"{colour!r} is not a colour; try a name such as navy, or #0072B2")
    return {shown_as.get(name, name): colour for name, colour in given.items()}


def _figure_of(axes: list[Axes]) -> Figure:
    """Return the whole figure, also when the axes are in a subfigure."""
    return axes[0].figure.figure
