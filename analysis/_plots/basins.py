"""Pictures with a pixel for each start of a slice."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from analysis._geometry.plane import Grid
from analysis._geometry.regions import find_attractors, proved_regions
from analysis._geometry.views import Slice
from analysis._plots.layout import legend_below_axes, title_within
from analysis._plots.saving import render
from analysis._plots.style import (
    INK,
    JAM_SHADE,
    OPTIMUM,
    OUTSIDE,
    Style,
    axes_or_new,
    colours,
    entry,
    halo,
    literal,
    mpl,
    new_figure,
    title_of,
)
from analysis._sweeps.chunks import NOT_A_START
from analysis._sweeps.edges import nearest_values
from analysis._sweeps.results import (
    Basin,
    cycles_of,
    edge_of_region,
    grid_of,
    is_of_flows,
    optimum_of,
    slice_of,
    verdicts_of,
)
from analysis._words import shown_name, tolerance, way_of_moving
from flows import InputError
from flows._core.checks import as_list, check_choice, check_range, check_type
from flows._ensemble import ends
from flows._numbers.arrays import Array, Mask
from flows._rules.choice import is_long_step

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage
    from matplotlib.typing import ColorType

COLOURINGS = ("outcome", "gap", "iterations")
_TITLE_FONT = 10
_MOST_PIXELS = 1500
"""A basin with more cells along a side is thinned, since no saved picture could show them."""
_OUTLINE_NODES = 900
"""With so many nodes along a side, the outline of a proved region looks smooth."""
_NEARLY_ALL = 0.9
"""When more of the starts than this jam, their outcome alone makes a blank picture."""
_TINT = 0.75
"""This is a share of a direction's colour, mixed with white so that outlines can be seen on it."""
_ATTRACTORS = (
    "#88CCEE",
    "#882255",
    "#DDCC77",
    "#117733",
    "#CC6677",
    "#332288",
    "#44AA99",
    "#AA4499",
)
"""They are from Tol's palette, light and dark in turn so that they differ in grey too. More
colours than these could not be told apart."""
_UNDECIDED_ON_A_SCALE = "#d81b60"
"""A colour that is on neither of the colour scales."""


class _Area(NamedTuple):
    label: str
    """It is empty for an area that has no entry in the legend."""
    colour: ColorType
    starts: Mask


def plot_basin(
    basin: Basin,
    *,
    color: str | None = None,
    overlays: bool = True,
    legend: bool = True,
    ax: Axes | None = None,
    color_range: Sequence[float] | None = None,
    title: str | None = None,
) -> Axes:
    """Draw a basin.

    Args:
        color: by "outcome", limiting "gap" or "iterations" (time, for a flow). By default the gap
            if nearly every start jams, and otherwise the outcome. Among outcomes, each point or
            cycle at which many runs end has a colour of its own.
        overlays: outline the starts that Theorem 1 or 9 proves to jam, and the exact AHO boundary.
        legend: False leaves it out.
        color_range: the two ends of the scale, so that several basins can share one. For "gap"
            they are gaps, such as (1e-7, 1). Giving it makes "gap" the default colouring.
        title: in place of the usual one; "" leaves it out.

    Returns:
        The axes.

    Examples:
        >>> import analysis
        >>> ax = analysis.plot_basin(analysis.basin("aho", size=20))
        >>> ax.figure.savefig("basin.png")
    """
    check_type(basin, Basin, "the result of basin")
    settings = basin.settings
    grid = grid_of(basin)
    name = shown_name(settings["direction"], settings)
    verdicts = verdicts_of(basin)
    jammed = ends.is_jammed(verdicts)
    optimal = verdicts == ends.OPTIMAL
    undecided = verdicts == ends.UNDECIDED
    if color is None:
        feasible = jammed | optimal | undecided
        is_blank = jammed.sum() > _NEARLY_ALL * feasible.sum()
        color = "gap" if is_blank or color_range is not None else "outcome"
    color = check_choice("colouring", color, COLOURINGS)
    ends_of_scale = _checked_range(color_range, color)
    ax = axes_or_new(ax)

    if color == "outcome":
        areas = [
            _Area("optimal", "white", optimal),
            _Area("jammed", _tint_of(name), jammed),
            *_undecided_areas(basin, undecided),
        ]
        handles = _paint(ax, grid, areas)
    else:
        on_scale = jammed if color == "gap" else jammed | optimal
        areas = [
            _Area("optimal", "white", optimal & ~on_scale),
            _Area("undecided", _UNDECIDED_ON_A_SCALE, undecided),
            _Area("", "white", on_scale),
        ]
        handles = _paint(ax, grid, areas)
        if on_scale.any() or color_range is not None:
            _paint_scale(ax, basin, color, on_scale, ends_of_scale)

    notes = []
    if cut := slice_of(basin):
        labels, starts = cut.labels, f"have {cut.fixed_text}"
        as_in_the_paper = not settings["centering"] and not settings["separate_steps"]
        if overlays and as_in_the_paper and is_long_step(settings) and "t_end" not in settings:
            handles += _outline_proved_regions(ax, cut, grid, name, settings["step_fraction"])
    else:
        held = "u" if settings["plane"] == "primal" else "X"
        labels, starts = (
            settings["labels"],
            f"are on {literal(settings['problem'])}, with {held} held",
        )
        notes = _outline_region(ax, basin, grid)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    handles += _mark_optimum(ax, basin)
    if legend:
        conditions = f"Starts {starts}. Optimal means {tolerance(settings)}."
        legend_below_axes(ax, handles, [conditions, *notes])
    usual = f"{title_of(name)} {literal(way_of_moving(settings))}"
    title_within(ax, usual if title is None else literal(title), _TITLE_FONT)
    return ax


def picture_html(basin: Basin) -> str:
    """Return a basin's picture as an HTML image, for a notebook."""
    figure = new_figure(6.6, 5.6)
    plot_basin(basin, ax=figure.subplots())
    png = base64.b64encode(render(figure, dpi=90)).decode()
    return f'<img src="data:image/png;base64,{png}" alt="The basin" style="max-width:100%">'


def _checked_range(color_range: Sequence[float] | None, color: str) -> Style:
    """Return Matplotlib's keywords for the ends of a scale, which for gaps is logarithmic."""
    if color_range is None:
        return {}
    if color == "outcome":
        raise InputError('color_range belongs to the colourings "gap" and "iterations"')
    given = as_list(color_range, "color_range")
    limits = [check_range("an end of color_range", z, 0, closed=color != "gap") for z in given]
    if len(limits) != 2 or not limits[0] < limits[1]:
        raise InputError(f"color_range is a lower and a higher end, not {color_range!r}")
    low, high = np.log10(limits) if color == "gap" else limits
    return {"vmin": low, "vmax": high}


def _mark_optimum(ax: Axes, basin: Basin) -> list[Artist]:
    """Mark where the optimum is projected, if that is known and is in the window."""
    place = optimum_of(basin)
    left, right, bottom, top = grid_of(basin).window
    if place is None or not (left <= place[0] <= right and bottom <= place[1] <= top):
        return []
    return [*ax.plot(*place, label="optimum", clip_on=False, **OPTIMUM, **halo())]


def _undecided_areas(basin: Basin, undecided: Mask) -> list[_Area]:
    """Give a colour to each cycle or point at which many runs end, and ink to the other runs."""
    cycles = cycles_of(basin)
    is_on_a_cycle = undecided & np.isfinite(cycles[..., 0])
    most = len(_ATTRACTORS)
    labelled = [
        (f"ends at ({', '.join(f'{each:g}' for each in point)})", starts)
        for point, starts in find_attractors(basin.limit, undecided & ~is_on_a_cycle, most)
    ]
    labelled += [
        (f"ends on a cycle of period {period:.3g}, out to x = {x:.3g}", starts)
        for (period, x, _, _), starts in find_attractors(cycles, is_on_a_cycle, most)
    ]
    areas = []
    for (label, starts), colour in zip(labelled, _ATTRACTORS, strict=False):
        areas.append(_Area(label.replace("-", "−"), colour, starts))
        undecided = undecided & ~starts
    return [*areas, _Area("undecided", INK, undecided)]


def _outline_region(ax: Axes, basin: Basin, grid: Grid) -> list[str]:
    """Draw the edge of a problem's feasible region, and return the notes on its plane."""
    [edge] = ax.fill(*np.asarray(edge_of_region(basin)).T, fill=False, edgecolor=INK, linewidth=0.9)
    # A cell whose centre is outside may still reach over the edge. It takes its neighbour's colour.
    is_a_start = _thinned(verdicts_of(basin)) != NOT_A_START
    for image in ax.images:
        image.set_data(nearest_values(np.ma.array(image.get_array()).filled(np.nan), is_a_start))
        image.set_clip_path(edge)
    ax.set(xlim=grid.window[:2], ylim=grid.window[2:])
    notes = [f"{basin.was_run.sum():,} starts were run, most near edges; the rest are filled in."]
    if section := basin.settings["section"]:
        notes.append(f"The plane passes {literal(section)}.")
    return notes


def shade_starts(ax: Axes, window: Sequence[float], starts: Mask, note: str) -> None:
    """Shade some cells of a grid over the window of a portrait's panel, under its field."""
    ax.imshow(
        np.ma.masked_equal(starts, False),
        cmap=mpl.colors.ListedColormap([JAM_SHADE]),
        origin="lower",
        extent=tuple(window),  # type: ignore[arg-type]
        aspect=ax.get_aspect(),
        zorder=0.6,
        clip_path=ax.patches[0],  # the feasible region
    )
    ax.annotate(note, (0.02, 0.02), xycoords="axes fraction", fontsize=8, zorder=9)


def draw_signs(
    ax: Axes, cut: Slice, grid: Grid, slope: Array, quantity: str, direction: str, legend: bool
) -> None:
    """Draw the sign of `slope`, the derivative of the named quantity along the named direction."""
    name = literal(quantity)
    areas = [
        _Area(f"{name} falls", "white", slope < 0),
        _Area(f"{name} rises", _tint_of(direction), slope > 0),
        _Area("stationary", INK, slope == 0),
    ]
    handles = _paint(ax, grid, areas)
    ax.set(xlabel=cut.labels[0], ylabel=cut.labels[1])
    if legend:
        legend_below_axes(ax, handles, ())
    title_within(ax, f"{name} along {title_of(direction)}, at {cut.fixed_text}", _TITLE_FONT)


def _thinned(values: np.ndarray) -> np.ndarray:
    stride = math.ceil(max(values.shape) / _MOST_PIXELS)
    return values[::stride, ::stride]


def _image(ax: Axes, grid: Grid, values: Array, **options: Any) -> AxesImage:
    ax.set_facecolor(OUTSIDE)
    return ax.imshow(
        _thinned(values),
        origin="lower",
        extent=grid.window,
        aspect="auto",
        interpolation="nearest",
        **options,
    )


def _paint(ax: Axes, grid: Grid, areas: Sequence[_Area]) -> list[Artist]:
    """Paint the areas, and return the legend's entries for them. A start in none is infeasible."""
    index = np.select([area.starts for area in areas], range(len(areas)), np.nan)
    palette = mpl.colors.ListedColormap([area.colour for area in areas])
    _image(ax, grid, index, cmap=palette, vmin=-0.5, vmax=len(areas) - 0.5)
    return [
        mpl.patches.Patch(facecolor=area.colour, edgecolor=INK, linewidth=0.5, label=area.label)
        for area in [*areas, _Area("infeasible", OUTSIDE, np.isnan(index))]
        if area.label and area.starts.any()
    ]


def _paint_scale(ax: Axes, basin: Basin, color: str, shown: Mask, ends_of_scale: Style) -> None:
    if color == "gap":
        values = np.log10(np.where(shown, basin.gap, np.nan))
        scale, label = "viridis", "log₁₀ of the limiting gap"
    elif is_of_flows(basin):
        values = np.where(shown, basin.time, np.nan)
        scale, label = "cividis", "flow time t"
    else:
        values = np.where(shown, basin.iterations, np.nan)
        scale, label = "cividis", "iterations"
    image = _image(ax, grid_of(basin), values, cmap=scale, **ends_of_scale)
    is_a_count = color == "iterations" and not is_of_flows(basin)
    ticks = mpl.ticker.MaxNLocator(6, integer=True, min_n_ticks=1) if is_a_count else None
    ax.figure.colorbar(image, ax=ax, label=label, ticks=ticks)


def _tint_of(direction: str) -> ColorType:
    rgb = np.array(mpl.colors.to_rgb(colours([direction])[direction]))
    return tuple(1 - _TINT * (1 - rgb))


def _outline_proved_regions(
    ax: Axes, cut: Slice, grid: Grid, direction: str, fraction: float | None
) -> list[Artist]:
    fine = Grid(grid.window, (_OUTLINE_NODES, _OUTLINE_NODES))
    halo = [mpl.patheffects.withStroke(linewidth=2.6, foreground="white")]
    handles: list[Artist] = []
    for region, inside in proved_regions(cut, fine, direction, fraction):
        dashes: Literal["-", "--"] = "-" if region.is_exact else "--"
        outline = ax.contour(
            *fine.axes(), inside.astype(float), [0.5], colors=INK, linewidths=1.2, linestyles=dashes
        )
        outline.set_path_effects(halo)  # type: ignore[arg-type]
        handles.append(entry(region.label, color=INK, linewidth=1.2, linestyle=dashes))
    return handles
