"""Pictures with a pixel for each start of a slice."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from analysis._geometry.guides import find_attractors, proved_regions
from analysis._geometry.plane import Grid
from analysis._geometry.views import Slice
from analysis._plots.layout import fitted_legend, legend_below_axes, title_within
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
    depths_of,
    edge_of_region,
    grid_of,
    is_filled_in,
    is_of_flows,
    optimum_of,
    slice_of,
    to_go_in,
    verdicts_of,
)
from analysis._words import measure_of, shown_name, tolerance, way_of_moving
from flows import InputError
from flows._core.checks import as_list, check_choice, check_range, check_type
from flows._ensemble import ends
from flows._ensemble.by_tableau import DEPTH
from flows._numbers.arrays import Array, Mask
from flows._rules.choice import is_long_step

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from matplotlib.typing import ColorType

COLOURINGS = ("outcome", "gap", "iterations")
_SCALES = {"gap": "viridis", "iterations": "cividis"}
_TITLE_FONT = 10
_MOST_PIXELS = 1500
"""A basin with more cells along a side is thinned, since no saved picture could show them."""
_OUTLINE_NODES = 900
"""With so many nodes along a side, the outline of a proved region looks smooth."""
_NEARLY_ALL = 0.9
"""When more of the starts than this jam, their outcome alone makes a blank picture."""
_TINT = 0.75
"""An area has this share of its direction's colour, and white, so that outlines show on it."""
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
"""The colours of attractors are from Tol's palette, light and dark in turn so that they differ in
grey too. More colours than these could not be told apart."""
_UNDECIDED_ON_A_SCALE = "#d81b60"
"""A colour that is on neither of the colour scales."""
_UNRESOLVED = "#b9a48c"
_FILLED_IN = {"optimal": "#d6e8f5", "jammed": "#f3cdd3", "undecided": "#9c8fa6"}
"""Starts that were filled in, and not run, have colours paler than that of any run."""
_TOLERANCE_LINE: Style = {"color": "#d62728", "linewidth": 0.9}
_PANEL_OF_A_ROW, _MOST_IN_A_ROW = 3.0, 4
"""A panel is so many inches wide, and so many fit side by side."""


class _Area(NamedTuple):
    label: str
    """The area's entry in the legend, or nothing if it has none."""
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
            if nearly every start jams or the runs were followed on for `jam_gap`, and otherwise the
            outcome. Among outcomes, each point or cycle at which many runs end has its own colour.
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
    color = _colouring([basin], color, color_range)
    ends_of_scale = _checked_range(color_range, color)
    ax = axes_or_new(ax)
    handles = _draw(ax, basin, color, ends_of_scale, overlays)
    _add_colour_bar([ax], [basin], color)
    if legend:
        legend_below_axes(ax, handles, _notes([basin], color))
    title_within(ax, _usual_title(basin) if title is None else literal(title), _TITLE_FONT)
    return ax


def basins_figure(
    basins: Sequence[Basin], color: str | None = None, overlays: bool = True
) -> Figure:
    """Draw a basin, or several on one plane side by side, with one colour scale and one legend."""
    if len(basins) == 1:
        figure = new_figure(6.6, 5.6)
        plot_basin(basins[0], color=color, overlays=overlays, ax=figure.subplots())
        return figure
    color = _colouring(basins, color, None)
    values = np.concatenate([_values_on_scale(basin, color).ravel() for basin in basins])
    values = values[np.isfinite(values)]
    ends_of_scale = {"vmin": values.min(), "vmax": values.max()} if len(values) else {}

    rows = math.ceil(len(basins) / _MOST_IN_A_ROW)
    columns = math.ceil(len(basins) / rows)
    figure = new_figure(_PANEL_OF_A_ROW * columns + 1, _PANEL_OF_A_ROW * rows + 1.1)
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(basins))]
    handles: dict[object, Artist] = {}
    for k, (ax, basin) in enumerate(zip(axes, basins, strict=True)):
        drawn = _draw(ax, basin, color, ends_of_scale, overlays, tint=_tint_of("hkm"))
        handles |= {handle.get_label(): handle for handle in drawn}
        ax.set_title(_usual_title(basin), fontsize=_TITLE_FONT)
        if k % columns:
            ax.set(ylabel="", yticklabels=[])
    _add_colour_bar(axes, basins, color)
    notes, width = _notes(basins, color), figure.get_figwidth()
    fitted_legend(figure, list(handles.values()), notes, width, loc="outside lower center")
    return figure


def _usual_title(basin: Basin) -> str:
    name = title_of(shown_name(basin.settings["direction"], basin.settings))
    return f"{name} {literal(way_of_moving(basin.settings))}"


def _colouring(basins: Sequence[Basin], color: str | None, color_range: object) -> str:
    """Check a colouring, or choose one."""
    if color is not None:
        return check_choice("colouring", color, COLOURINGS)
    verdicts = np.concatenate([verdicts_of(basin)[basin.was_run] for basin in basins])
    is_blank = ends.is_jammed(verdicts).mean() > _NEARLY_ALL
    is_followed = any(depths_of(basin) is not None for basin in basins)
    return "gap" if is_blank or is_followed or color_range is not None else "outcome"


def _values_on_scale(basin: Basin, color: str) -> Array:
    """Return what a colour scale shows of each start, which is NaN where it shows nothing."""
    verdicts = verdicts_of(basin)
    is_shown = ends.is_jammed(verdicts) & basin.was_run
    if color == "gap" and depths_of(basin) is not None:
        return np.log10(np.where(basin.jam_gap > 0, basin.jam_gap, np.nan))
    if color == "gap":
        return np.log10(np.where(is_shown, to_go_in(basin), np.nan))
    is_shown |= (verdicts == ends.OPTIMAL) & basin.was_run
    lengths = basin.time if is_of_flows(basin) else basin.iterations
    return np.where(is_shown & (color == "iterations"), lengths, np.nan)


def _draw(
    ax: Axes,
    basin: Basin,
    color: str,
    ends_of_scale: Style,
    overlays: bool,
    tint: ColorType | None = None,
) -> list[Artist]:
    """Draw a basin's cells and its marks, and return the legend's entries for them."""
    settings, grid = basin.settings, grid_of(basin)
    name = shown_name(settings["direction"], settings)
    values = _values_on_scale(basin, color)
    handles = _paint(ax, grid, _areas(basin, color, np.isfinite(values), tint or _tint_of(name)))
    if color != "outcome" and (np.isfinite(values).any() or ends_of_scale):
        _image(ax, grid, values, cmap=_SCALES[color], **ends_of_scale)

    if cut := slice_of(basin):
        labels = cut.labels
        as_in_the_paper = not settings["centering"] and not settings["separate_steps"]
        if overlays and as_in_the_paper and is_long_step(settings) and "t_end" not in settings:
            handles += _outline_proved_regions(ax, cut, grid, name, settings["step_fraction"])
    else:
        labels = settings["labels"]
        handles += _outline_region(ax, basin, grid, shows_tolerance=color == "gap")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return handles + _mark_optimum(ax, basin)


def _areas(basin: Basin, color: str, on_scale: Mask, tint: ColorType) -> list[_Area]:
    """Divide a basin's starts into the areas that have one colour each."""
    verdicts, filled_in = verdicts_of(basin), is_filled_in(basin)
    outcomes = {
        "optimal": verdicts == ends.OPTIMAL,
        "jammed": ends.is_jammed(verdicts),
        "undecided": verdicts == ends.UNDECIDED,
    }
    optimal, jammed, undecided = (each & ~filled_in & ~on_scale for each in outcomes.values())
    areas = [_Area("optimal", "white", optimal)]
    if color == "gap" and depths_of(basin) is not None:
        areas = [
            _Area("converges", "white", optimal & (basin.jam_gap == 0)),
            _Area("optimal, and unresolved beyond", _UNRESOLVED, optimal & (basin.jam_gap != 0)),
        ]
    if color == "outcome":
        areas += [_Area("jammed", tint, jammed), *_undecided_areas(basin, undecided)]
    else:
        areas += [
            _Area("undecided", _UNDECIDED_ON_A_SCALE, undecided),
            _Area("", "white", on_scale),
        ]
    for outcome, starts in outcomes.items():
        areas.append(_Area(f"filled in as {outcome}", _FILLED_IN[outcome], starts & filled_in))
    return areas


def _notes(basins: Sequence[Basin], color: str) -> list[str]:
    """Say where the starts of some basins on one plane are, and how far their runs went."""
    settings = basins[0].settings
    tolerances = dict.fromkeys(tolerance(basin.settings) for basin in basins)
    meaning = f"Optimal means {' or '.join(tolerances)}."
    if cut := slice_of(basins[0]):
        return [f"Starts have {cut.fixed_text}. {meaning}"]
    held = "u" if settings["plane"] == "primal" else "X"
    notes = [f"Starts are on {literal(settings['problem'])}, with {held} held."]
    if section := settings["section"]:
        notes.append(f"The plane passes {literal(section)}.")
    notes.append(meaning)
    followed = [(basin, depths) for basin in basins if (depths := depths_of(basin)) is not None]
    if followed and color == "gap":
        white = np.concatenate([depths[basin.jam_gap == 0] for basin, depths in followed])
        short = white[white > 2 * DEPTH]  # the objective still moves a little
        notes.append(f"Runs are followed on to {DEPTH:g}.")
        if len(short):
            notes.append(
                f"Of those that converge, {len(short):,} are confirmed only to a larger gap, of at "
                f"most {short.max():.0e}."
            )
        stops = np.concatenate([depths[np.isnan(basin.jam_gap)] for basin, depths in followed])
        if len(stops := stops[stops <= settings["gap_tol"]]):
            notes.append(f"The unresolved ones get to {np.median(stops):.0e}, in the median.")
    if filled_in := sum(is_filled_in(basin).sum() for basin in basins):
        notes.append(f"{filled_in:,} starts are filled in with the nearest run's outcome.")
    return notes


def _add_colour_bar(axes: Sequence[Axes], basins: Sequence[Basin], color: str) -> None:
    scales = [ax.images[-1] for ax in axes if ax.images[-1].get_cmap().name in _SCALES.values()]
    if not scales:
        return
    is_a_count = color == "iterations" and not is_of_flows(basins[0])
    ticks = mpl.ticker.MaxNLocator(6, integer=True, min_n_ticks=1) if is_a_count else None
    length = "iterations" if is_a_count else "flow time t"
    label = f"log₁₀ of the limiting {measure_of(basins)}" if color == "gap" else length
    beside = axes if len(axes) > 1 else axes[0]
    axes[0].figure.colorbar(scales[0], ax=beside, label=label, ticks=ticks)


def picture_html(basin: Basin) -> str:
    """Return a basin's picture as an HTML image, for a notebook."""
    png = base64.b64encode(render(basins_figure([basin]), dpi=90)).decode()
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


def _outline_region(ax: Axes, basin: Basin, grid: Grid, shows_tolerance: bool) -> list[Artist]:
    """Draw the edge of a problem's region, and perhaps the line where jams meet the tolerance."""
    [edge] = ax.fill(*np.asarray(edge_of_region(basin)).T, fill=False, edgecolor=INK, linewidth=0.9)
    # A cell whose centre is outside may still reach over the edge. It takes its neighbour's colour.
    is_a_start = _thinned(verdicts_of(basin)) != NOT_A_START
    for image in ax.images:
        image.set_data(nearest_values(np.ma.array(image.get_array()).filled(np.nan), is_a_start))
        image.set_clip_path(edge)
    ax.set(xlim=grid.window[:2], ylim=grid.window[2:])
    if not shows_tolerance or depths_of(basin) is None:
        return []
    # A run's depth is the relative gap at which it ended, so the tolerance is one of its contours.
    logs = np.log10(nearest_values(np.asarray(depths_of(basin)), basin.was_run))
    level = math.log10(basin.settings["gap_tol"])
    if not logs.min() < level < logs.max():
        return []
    look = {f"{key}s": value for key, value in _TOLERANCE_LINE.items()}
    logs = np.clip(logs, level - 1, level + 1)  # or a neighbour at 1e-30 would push the line aside
    logs = np.ma.masked_where(is_filled_in(basin), logs)
    ax.contour(*grid.axes(), logs, [level], linestyles="-", **look).set_clip_path(edge)
    return [entry("jams at the tolerance", **_TOLERANCE_LINE)]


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
