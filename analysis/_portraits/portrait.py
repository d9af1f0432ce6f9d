"""`portrait`: from its arguments to panels, and from panels to a figure."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from analysis._geometry.planes import check_window
from analysis._geometry.views import VIEWS
from analysis._plots.animation import save_animation
from analysis._plots.layout import Sheet, columns_for, fitted_key
from analysis._plots.library import mpl
from analysis._plots.style import PICTURES, Styles, axes_or_new, new_figure, save_figure, shown_text
from analysis._portraits.slices import Making, ProblemStory, SliceStory, Story, WholeRuns
from analysis._words import name_of_direction
from flows import InputError, Outcome, Problem
from flows._internal import (
    AnyRun,
    DirectionLike,
    PathLike,
    Record,
    StartLike,
    as_list,
    check_choice,
    check_output,
    check_range,
    check_type,
    listed_runs,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COORDINATES = (*VIEWS, "3d", "slack", "dual", "centrality")
PORTRAIT_FILES = (*PICTURES, ".gif")
_MOST_PANELS = 24


def portrait(
    direction: DirectionLike | Sequence[DirectionLike] | None,
    *,
    u: float | Sequence[float] | None = None,
    runs: AnyRun | Sequence[AnyRun] = (),
    starts: Iterable[StartLike] | None = None,
    problem: Problem | None = None,
    show: str | None = None,
    step_fractions: float | Sequence[float] | None = None,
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
) -> Any:
    """Draw directions with their runs, in a panel for each direction and slice.

    Args:
        direction: one or several; None for the runs alone.
        u: the slices on which to draw the field; by default that of the first run's start.
        runs: results of `integrate` and `iterate` to draw.
        starts: from each, the flow and the map of each direction are run and drawn.
        problem: any SDP, in place of the example. By default the runs are from its central start.
        show: which runs to make from starts: "flow", "steps" or "both" (the default).
        step_fractions: λ for those maps; by default 0.9.
        centering: σ, for the field and those runs of each direction that has a target to centre.
        coordinates: on the example "xy", "polar" (θ, r), "xu", "ru" or "3d"; on a problem "dual";
            on either, "slack" (against time) or "centrality" (against the gap). By default "xy",
            and on a problem both "dual" and "centrality".
        fixed: the slices of "xu" (values of y) or of "ru" (values of θ).
        plane: two entries of u, counting from 1, for "dual" to show.
        window: (left, right, bottom, top); by default wide enough for the runs.
        field: "streamlines" (the default), "arrows" or "none".
        density: of the streamlines or arrows; by default 1.
        nullclines: draw where each of the two coordinates is at rest.
        contours: any of "gap", "r" and "theta".
        sets: outline the paper's sets G and H.
        central_path: draw it on the example too.
        bundle: draw runs from all over the slice, coloured by outcome; by default if there are no
            others.
        separatrix: draw the edge of the starts that jam; by default with the bundle, and for AHO.
        width: of the figure, in inches.
        dpi: of pictures that are saved; by default 200, and 110 for an animation.
        title: above the figure; "" removes the panels' titles too.
        colors: for the directions in turn, or by name; "optimal" and "jammed" colour the bundle.
        math: read `$...$` in names and in the title as mathematics.
        ax: draw one panel here, in place of making a figure.
        save: files to write: .png, .svg, .pdf, or .gif for an animation.

    Returns:
        The axes; an array of them if there are several panels.
    """
    paths = (
        []
        if save is None
        else [save]
        if isinstance(save, str | os.PathLike)
        else as_list(save, "save")
    )
    kinds = [check_output(path, PORTRAIT_FILES) for path in paths]
    view = coordinates and check_choice("coordinates", coordinates, COORDINATES)
    of_slices: Record = {
        "u": u,
        "fixed": fixed,
        "field": field,
        "density": density,
        "bundle": bundle,
        "separatrix": separatrix,
    }
    of_slices |= {
        "nullclines": nullclines or None,
        "contours": contours or None,
        "sets": sets or None,
        "central_path": central_path or None,
    }
    making = Making.of(direction, problem, starts, show, step_fractions, centering)
    bounds = None if window is None else check_window(window)
    story: Story
    if view in ("3d", "slack"):
        _refuse(
            of_slices | {"window": window, "plane": plane, "a .gif": ".gif" in kinds or None},
            f"the {view} view",
        )
        story = WholeRuns(view)
    elif problem is not None or view in ("dual", "centrality"):
        _refuse(of_slices, "a picture that is no slice of the example")
        story = ProblemStory(problem, view, bounds, plane)
    else:
        _refuse({"plane": plane}, "a slice of the example")
        story = SliceStory(view or "xy", bounds, of_slices, making)
    if ax is not None:
        _refuse({"width": width, "a .gif": ".gif" in kinds or None}, "axes that you made")
    look = _Look(
        None if width is None else check_range("width", width, 2, 40, closed=True),
        None if title is None else shown_text(check_type(title, str, "a title"), math),
        legend,
        _colours(colors, {each.name: name_of_direction(each) for each in making.directions}),
        math,
    )
    dpi = None if dpi is None else check_range("dpi", dpi, 20, 2401, closed=True)
    if dpi and (look.width or 7) * dpi > 12_000:
        raise InputError("a picture may be at most 12,000 pixels wide; lower the dpi or the width")
    story.gather(making, listed_runs(runs), animated=".gif" in kinds)
    axes = _drawn(story, 1.0, look, ax, on_screen=not paths)
    if dpi and not paths:
        axes[0].figure.set_dpi(dpi)
    for path, kind in zip(paths, kinds, strict=True):
        if kind == ".gif":
            save_animation(
                lambda share: _figure_of(_drawn(story, share, look, None, False)), path, dpi or 110
            )
        else:
            save_figure(_figure_of(axes), path, dpi or 200)
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def _figure_of(axes: list[Axes]) -> Figure:
    return axes[0].figure.figure


def _refuse(options: Record, where: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} has no meaning in {where}")


def _colours(
    given: Mapping[str, str] | Sequence[str] | None, names: dict[str, str]
) -> dict[str, str]:
    """`names` has the name under which each direction is shown."""
    if given is not None and not isinstance(given, Mapping):
        listed = [given] if isinstance(given, str) else as_list(given, "colors")
        if len(listed) != len(names):
            raise InputError(
                f"give a colour for each of the {len(names)} directions, not {len(listed)}"
            )
        given = dict(zip(names, listed, strict=True))
    for name, colour in (given or {}).items():
        check_choice("thing to colour", name, [*names, *Outcome] if names else [name])
        if not mpl.colors.is_color_like(colour):
            raise InputError(f"{colour!r} is not a colour; try a name such as navy, or #0072B2")
    return {names.get(name, name): colour for name, colour in (given or {}).items()}


class _Look(NamedTuple):
    width: float | None
    title: str | None
    legend: bool
    colours: dict[str, str]
    math: bool


def _drawn(story: Story, share: float, look: _Look, ax: Axes | None, on_screen: bool) -> list[Axes]:
    count = story.count()
    if count > (_MOST_PANELS if ax is None else 1):
        raise InputError(f"these are {count} panels; the limit is {_MOST_PANELS}, or 1 with ax=")
    styles = Styles(story.runs, look.colours, math=look.math, together=story.together())
    if ax is None:
        width = look.width or (4.8 if count == 1 else 7.0)
        figure = (
            mpl.pyplot.figure(figsize=(width, width), layout="constrained")
            if on_screen
            else new_figure(width, width)
        )
        sheet = Sheet(
            figure, count, columns_for(count, width, story.columns()), story.shape, story.projection
        )
    axes = sheet.axes if ax is None else [axes_or_new(ax)]
    titles, handles, notes = story.draw(axes, styles, share)
    titles = [""] * count if look.title == "" else titles
    if ax is None:
        alone = count == 1 and look.title
        sheet.finish(
            [look.title or ""] if alone else titles,
            "" if alone else look.title or "",
            handles if look.legend else [],
            notes,
        )
    else:
        ax.set_title(look.title or titles[0])
        if look.legend:
            inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
            below = mpl.transforms.offset_copy(
                ax.transAxes, _figure_of(axes), y=-34, units="points"
            )
            fitted_key(
                ax,
                handles,
                notes,
                max(inches, 2),
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=below,
            )
    return axes
