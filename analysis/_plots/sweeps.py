"""Pictures of sweeps: basins on a slice, and jams against the step fraction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from analysis._geometry.planes import Plane
from analysis._geometry.regions import proved_regions
from analysis._plots.library import mpl
from analysis._plots.style import (
    INK,
    OUTSIDE,
    Style,
    axes_or_new,
    colours,
    figure_or_new,
    key_on,
    legend_below,
    literal,
    tidy,
    title_of,
)
from analysis._stability.derivatives import Quantity, derivative_along, name_of
from analysis._sweeps.results import Basin, FractionSweep, plane_of, verdicts_of
from analysis._words import conditions, name_of_direction, shown_name, tolerance, way_of_moving
from flows import example
from flows._internal import Array, DirectionLike, Mask, check_choice, check_type, ends, resolve

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from matplotlib.typing import ColorType

COLOURINGS = ("outcome", "gap", "iterations")
_MOST_PIXELS = 1500


def _image(ax: Axes, plane: Plane, values: Array, **options: Any) -> AxesImage:
    stride = -(-max(values.shape) // _MOST_PIXELS)
    ax.set_facecolor(OUTSIDE)
    ax.set(xlabel=plane.labels[0], ylabel=plane.labels[1])
    return ax.imshow(
        values[::stride, ::stride],
        origin="lower",
        extent=plane.window,
        aspect="auto",
        interpolation="nearest",
        **options,
    )


def _classes(
    ax: Axes, plane: Plane, classes: Sequence[tuple[str, ColorType, Mask]]
) -> list[Artist]:
    """Paint (label, colour, mask) classes, and return the legend entries of those that occur."""
    index = np.select([mask for _, _, mask in classes], range(len(classes)), np.nan)
    palette = mpl.colors.ListedColormap([colour for _, colour, _ in classes])
    _image(ax, plane, index, cmap=palette, vmin=-0.5, vmax=len(classes) - 0.5)
    classes = [*classes, ("infeasible", OUTSIDE, np.isnan(index))]
    return [
        mpl.patches.Patch(facecolor=colour, edgecolor=INK, linewidth=0.5, label=label)
        for label, colour, mask in classes
        if mask.any()
    ]


def _tint(colour: str) -> ColorType:
    return tuple(1 - 0.75 * (1 - np.array(mpl.colors.to_rgb(colour))))


def _key_below(ax: Axes, handles: list[Artist]) -> None:
    if handles:
        key_on(
            ax,
            handles,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.14),
            ncols=min(len(handles), 4),
            frameon=False,
            fontsize=8.5,
        )


def plot_basin(
    basin: Basin, *, color: str | None = None, overlays: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw a basin.

    Args:
        color: by "outcome", limiting "gap" or "iterations" (time, for a flow). By default the gap
            if nearly every start jams, and otherwise the outcome.
        overlays: outline the starts that Theorem 1 or 9 proves to jam, and the exact AHO boundary.
    """
    check_type(basin, Basin, "the result of basin")
    settings, plane, codes = basin.settings, plane_of(basin), verdicts_of(basin)
    name, fraction = shown_name(settings["direction"], settings), settings["step_fraction"]
    jammed, length = ends.is_jammed(codes), "time" if fraction is None else "iterations"
    if color is None:
        color = "gap" if jammed.sum() > 0.9 * (codes >= 0).sum() else "outcome"
    color = check_choice("colouring", color, COLOURINGS)
    ax, colour = axes_or_new(ax), colours([name])[name]
    doubtful = ("undecided", INK, codes == ends.UNDECIDED)
    if color == "outcome":
        handles = _classes(
            ax,
            plane,
            [
                ("optimal", "white", codes == ends.OPTIMAL),
                ("jammed", _tint(colour), jammed),
                doubtful,
            ],
        )
    else:
        decided = (codes >= 0) & ~doubtful[2]
        shown = jammed if color == "gap" else decided
        rest = [
            ("optimal", "white", decided & ~shown),
            ("undecided", "#d81b60", doubtful[2]),
            ("", "white", shown),
        ]
        handles = [patch for patch in _classes(ax, plane, rest) if patch.get_label()]
        if shown.any():
            values = np.where(
                shown, basin.gap if color == "gap" else getattr(basin, length), np.nan
            )
            image = _image(
                ax,
                plane,
                np.log10(values) if color == "gap" else values,
                cmap="viridis" if color == "gap" else "cividis",
            )
            label = (
                "log₁₀ of the limiting gap"
                if color == "gap"
                else length.replace("time", "flow time t")
            )
            ax.figure.colorbar(image, ax=ax, label=label)
    if overlays and not settings["centering"] and not settings["separate_steps"]:
        handles += _overlays(ax, plane, name, fraction)
    _key_below(ax, handles)
    ax.set_title(
        f"{title_of(name)} {way_of_moving(settings)}\n"
        f"starts with {plane.fixed_text}; optimal at {tolerance(settings)}",
        fontsize="medium",
    )
    return ax


def _overlays(ax: Axes, plane: Plane, name: str, fraction: float | None) -> list[Artist]:
    fine, handles = plane.resized(900), cast("list[Artist]", [])
    halo = [mpl.patheffects.withStroke(linewidth=2.6, foreground="white")]
    for label, exact, inside in proved_regions(fine, name, fraction):
        dashes: Literal["-", "--"] = "-" if exact else "--"
        outline = ax.contour(
            *fine.axes(), inside * 1.0, [0.5], colors=INK, linewidths=1.2, linestyles=dashes
        )
        outline.set_path_effects(halo)  # type: ignore[arg-type]
        handles.append(
            mpl.lines.Line2D([], [], color=INK, linewidth=1.2, linestyle=dashes, label=label)
        )
    return handles


def plot_derivative_sign(
    direction: DirectionLike,
    quantity: Quantity,
    *,
    plane: str = "theta-slack",
    fixed: float | None = None,
    window: Sequence[float] | None = None,
    size: int = 300,
    ax: Axes | None = None,
) -> Axes:
    """Draw where a quantity rises and falls along a field, on a slice as for `basin`."""
    grid, chosen = Plane.of(plane, fixed, window, size), resolve(direction)
    points = grid.points()
    inside = example.in_F(points, interior=True)
    slope = np.full(len(points), np.nan)
    slope[inside] = derivative_along(chosen, quantity, points[inside])
    slope, ax = slope.reshape(grid.shape), axes_or_new(ax)
    name, along = literal(name_of(quantity)), name_of_direction(chosen)
    colour = colours([along])[along]
    classes = [
        (f"{name} falls", "white", slope < 0),
        (f"{name} rises", _tint(colour), slope > 0),
        ("stationary", INK, slope == 0),
    ]
    _key_below(ax, _classes(ax, grid, classes))
    ax.set_title(f"{name} along {title_of(along)}, at {grid.fixed_text}")
    return ax


def plot_fraction_sweep(sweep: FractionSweep, *, figure: Figure | None = None) -> Figure:
    """The jammed share against λ with its 95% interval, and the limiting gaps of the jams."""
    check_type(sweep, FractionSweep, "the result of fraction_sweep")
    figure = figure_or_new(figure, 10, 4.2)
    share, gaps = figure.subplots(1, 2)
    settings, rows = sweep.settings, sweep.rows()
    names = {given: shown_name(given, settings) for given in settings["directions"]}
    palette, handles = colours(names.values()), []
    for (given, name), marker in zip(names.items(), "osD^vP" * len(rows), strict=False):
        own = sorted(
            (row for row in rows if row["direction"] == given), key=lambda row: row["step_fraction"]
        )
        column = {
            key: np.array([row[key] for row in own], dtype=float)
            for key in own[0]
            if key != "direction"
        }
        line: Style = {
            "color": palette[name],
            "marker": marker,
            "markersize": 4,
            "linewidth": 1.5,
            "clip_on": False,
        }
        if name == "mt":  # it lies on HKM
            line |= {"markersize": 7, "linewidth": 4, "zorder": 1.5}
        at, middle = column["step_fraction"], column["jammed_fraction"]
        share.errorbar(
            at,
            middle,
            abs(np.array([column["low"], column["high"]]) - middle),
            capsize=2,
            elinewidth=1,
            **line,
        )
        gaps.plot(at, column["gap_median"], **line)
        gaps.fill_between(
            at, column["gap_05"], column["gap_95"], color=palette[name], alpha=0.14, linewidth=1
        )
        handles.append(mpl.lines.Line2D([], [], **line, label=title_of(name)))
    fractions = sorted(settings["step_fractions"])
    for ax in (share, gaps):
        ax.set_xscale("logit")
        ax.set_xlim(
            *(
                1 / (1 + (1 / end - 1) * pad)
                for end, pad in ((fractions[0], 1.4), (fractions[-1], 1 / 1.4))
            )
        )
        ax.set_xticks(fractions if len(fractions) <= 9 else fractions[:: len(fractions) // 6])
        ax.xaxis.set_major_formatter(mpl.ticker.FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(mpl.ticker.NullLocator())
        ax.set_xlabel("step fraction λ")
        tidy(ax)
    share.set(ylim=(-0.03, 1.03), ylabel="starts that jam (95% interval)")
    share.yaxis.set_major_formatter(mpl.ticker.PercentFormatter(1))
    gaps.set_ylabel("limiting gap of jams (median, 5–95%)")
    if any(row["jammed"] for row in rows):
        gaps.set_yscale("log")
    else:
        gaps.set_yticks([])
        gaps.text(0.5, 0.5, "no run jammed", transform=gaps.transAxes, ha="center")
    unsure = sum(row["undecided"] for row in rows)
    figure.suptitle(
        f"{literal(sweep.sample)}\n{conditions(settings)}"
        + f" {unsure:,} undecided runs widen the intervals." * bool(unsure),
        fontsize=10,
    )
    legend_below(figure, handles)
    return figure
