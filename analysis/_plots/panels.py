"""Drawing one panel of a portrait."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analysis._geometry.scene import Curve, Frame, Panel, Track, Window
from analysis._plots.histories import powers_of_ten
from analysis._plots.run_styles import Styles, has_an_end
from analysis._plots.style import (
    INK,
    OPTIMUM,
    OUTSIDE,
    START,
    START_OFF_SLICE,
    Style,
    entry,
    halo,
    mpl,
)
from flows._core.results import AnyRun, verdict_of
from flows._numbers.rest_points import Stability

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Lengths are shares of the panel's side.
_SIDES = (0.42, 0.34, 0.26)
_FROM_EDGE = 0.03
_CLEARANCE = 0.04
_LABEL_CORNERS = tuple(itertools.product((0.04, 0.96), repeat=2))
_POINTS_PER_SEGMENT = 30
"""A map's path is a few long segments, which must be kept clear along their length."""


class Square(NamedTuple):
    left: float
    bottom: float
    side: float

    def hidden(self, points: Curve, clearance: float = 0.0) -> int:
        middle = np.array([self.left, self.bottom]) + self.side / 2
        return int((abs(points - middle).max(axis=1) < self.side / 2 + clearance).sum())


def _filled_in(path: Curve) -> Curve:
    shares = np.linspace(0, 1, _POINTS_PER_SEGMENT)[:, None, None]
    between = path[:-1] + shares * np.diff(path, axis=0)
    return np.vstack([path, *between])


def place_of_inset(panel: Panel) -> Square:
    """Choose the corner that hides least of the runs, then of the boundary, then the largest."""
    drawn = np.vstack([_filled_in(panel.frame.unit(track.path)) for track in panel.tracks])
    edge = drawn[:0] if panel.feasible is None else _filled_in(panel.frame.unit(panel.feasible))
    places = []
    for side in _SIDES:
        ends = (1 - _FROM_EDGE - side, _FROM_EDGE)
        places += [Square(left, bottom, side) for bottom in ends for left in ends]
    return min(places, key=lambda place: (place.hidden(drawn, _CLEARANCE), place.hidden(edge)))


def place_of_label(panel: Panel, close_up: Frame) -> tuple[float, ...]:
    """Return the corner of the inset that is farthest from all that is drawn in it."""
    drawn = [_filled_in(track.path) for track in panel.tracks]
    if panel.optimum is not None:
        drawn.append(panel.optimum)
    points = close_up.unit(np.vstack(drawn))
    return max(_LABEL_CORNERS, key=lambda corner: np.nanmin(np.hypot(*(points - corner).T)))


def magnification(factor: float) -> str:
    return f"×{factor:.0f}" if factor < 1000 else f"×$10^{{{math.log10(factor):.0f}}}$"


STREAM = "#a3a3a3"
_SECTION = "#eaf2fa"
_CLOSE_UP = "#7a3e9d"
_LEAST_BOX = 0.07
"""The box around a close-up spans at least this share of the window, or its marks would hide it."""
_SAME_END, _SAME_END_IN_A_BUNDLE = 0.015, 0.05
"""Ends within these shares of the window get one mark: a mark's radius, and in a bundle, whose
marks only add clutter, its width."""
# Lengths along a run, as shares of the window:
_SHORTEST_WITH_A_HEADING, _HALF_A_HEAD, _FARTHEST_HEADING = 0.1, 0.012, 0.5
_HEADING_AT = 0.45
"""A run's arrowhead lies at this share of the run's length."""
GUIDES: dict[str, Style] = {
    "separatrix": {"color": INK, "linewidth": 1.1, "linestyle": "--", "zorder": 3.5},
    "across": {"color": "#882255", "linewidth": 1.1, "linestyle": "-."},
    "up": {"color": "#117733", "linewidth": 1.1, "linestyle": (0, (7, 2))},
    "gap": {"color": "#6b5b00", "linewidth": 0.6},
    "r": {"color": "#332288", "linewidth": 0.6, "linestyle": (0, (3, 2))},
    "theta": {"color": "#AA4499", "linewidth": 0.8, "linestyle": ":"},
    "G": {"color": "#44AA99", "linewidth": 2.0},
    "H": {"color": "#CC6677", "linewidth": 2.0, "linestyle": (0, (2, 0.7))},
    "central": {"color": "#ecdc8c", "linewidth": 4.5, "zorder": 1.2, "solid_capstyle": "butt"},
    "centre": {"color": "#c9b43c", "marker": "o", "markersize": 6, "linestyle": "", "zorder": 2.3},
}
_REST: Style = {
    "color": INK,
    "markerfacecoloralt": "white",
    "markersize": 5.5,
    "markeredgewidth": 0.9,
    "linestyle": "",
    "zorder": 7,
}
_REST_MARKS: dict[Stability, Style] = {
    Stability.SINK: {"marker": "o"},
    Stability.SOURCE: {"marker": "o", "markerfacecolor": "white"},
    Stability.SADDLE: {"marker": "o", "fillstyle": "left"},
    Stability.SPIRAL_SINK: {"marker": "D", "markersize": 4.8},
    Stability.SPIRAL_SOURCE: {"marker": "D", "markersize": 4.8, "markerfacecolor": "white"},
    Stability.SADDLE_FOCUS: {"marker": "D", "markersize": 4.8, "fillstyle": "left"},
    Stability.CENTRE: {"marker": "D", "markersize": 4.8, "markerfacecolor": STREAM},
    Stability.DEGENERATE: {"marker": "o", "markerfacecolor": STREAM},
}
"""Filled if it attracts, open if it repels, half of each for a saddle; diamonds where it turns."""


def draw_panel(ax: Axes, panel: Panel, styles: Styles, arrow_colour: str) -> None:
    _draw_contents(ax, panel, styles, panel.frame.window)
    ax.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    if panel.square:
        ax.set_aspect("equal")
    if panel.powers:
        powers_of_ten(ax.xaxis, 4)
        powers_of_ten(ax.yaxis)
    _draw_streamlines(ax, panel)
    if panel.arrows and len(panel.arrows.tails):
        units: Style = {"angles": "xy", "scale_units": "xy", "scale": 1, "minlength": 0.1}
        tails, vectors = panel.arrows
        ax.quiver(
            *tails.T, *vectors.T, color=arrow_colour, width=0.0036, headwidth=4, zorder=2.4, **units
        )
    if panel.inset:
        _draw_inset(ax, panel, styles, panel.inset)


def _draw_contents(ax: Axes, panel: Panel, styles: Styles, window: Window) -> None:
    if panel.frame.log:
        ax.set(xscale="log", yscale="log")
        ax.minorticks_off()
    if panel.feasible is not None:
        inside, outside = (_SECTION, "white") if panel.is_a_section else ("white", OUTSIDE)
        ax.set_facecolor(outside)
        ax.fill(*panel.feasible.T, facecolor=inside, edgecolor=INK, linewidth=0.9, zorder=0.5)
    for role, _, curves in panel.guides:
        for curve in curves:
            ax.plot(*curve.T, **Style(zorder=2.2) | GUIDES[role])
    if panel.optimum is not None:
        ax.plot(*panel.optimum, **OPTIMUM)
    for rest in panel.rest_points:
        ax.plot(*rest.place, **_REST | _REST_MARKS[rest.stability] | halo(), gid="equilibrium")
    frame = Frame(window, panel.frame.log)
    for run, path, _, in_bundle, off_slice, events in panel.tracks:
        line = styles.line(run, in_bundle)
        ax.plot(*path.T, **line, gid="run")
        _draw_heading(ax, run, frame, path, line)
        start_mark = START_OFF_SLICE if off_slice else START
        ax.plot(*path[:1].T, **start_mark)
        for name, place in events:
            ax.plot(*place, **styles.event(name), gid="event")
    _draw_ends(ax, panel.tracks, styles, frame)
    ax.set(xlim=window[:2], ylim=window[2:])


def _draw_heading(ax: Axes, run: AnyRun, frame: Frame, path: Curve, line: Style) -> None:
    """Put an arrowhead on the part of a run that shows, and beside it a cycle's period."""
    unit = frame.unit(path if run.t[-1] >= 0 else path[::-1])  # it points forward in time
    is_shown = abs(unit - 0.5).max(axis=1) < 0.5
    lengths = np.where(is_shown[:-1] & is_shown[1:], np.hypot(*np.diff(unit, axis=0).T), 0)
    if lengths.sum() < _SHORTEST_WITH_A_HEADING:
        return
    along = np.cumsum(lengths)
    wanted = min(_HEADING_AT * along[-1], _FARTHEST_HEADING)
    if period := verdict_of(run).details.get("period"):
        wanted = along[-1] - wanted / 2  # on the cycle, and not on the way to it
    k = int(np.searchsorted(along, wanted))
    step = (unit[k + 1] - unit[k]) / lengths[k]
    middle = unit[k + 1] - (along[k] - wanted) * step
    tail, tip = frame.data(middle + _HALF_A_HEAD * np.outer((-1, 1), step))
    head: Style = {"arrowstyle": "-|>,head_length=1,head_width=0.42", "shrinkA": 0, "shrinkB": 0}
    head |= {"mutation_scale": 3 + 2.5 * line["linewidth"], "linewidth": 0}
    colour, zorder = line["color"], line["zorder"]
    ax.add_artist(
        mpl.patches.FancyArrowPatch(tail, tip, color=colour, zorder=zorder, gid="heading", **head)
    )
    if period:
        normal = np.array([step[1], -step[0]])
        right, up = normal if normal @ (middle - unit.mean(axis=0)) > 0 else -normal  # outwards
        place: Style = {"xytext": (3 * right, 3 * up), "textcoords": "offset points", "zorder": 7}
        place |= {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
        ax.annotate(f"T = {period:.4g}", tuple(tip), fontsize=7, color=colour, **place, **halo())


def _draw_ends(ax: Axes, tracks: Sequence[Track], styles: Styles, frame: Frame) -> None:
    """Draw once the equal marks that would touch, and a bundle's jams that would pile up."""
    drawn: list[tuple[Style, Curve]] = []
    for track in tracks:
        if not track.ended or not has_an_end(track.run):
            continue
        style = styles.end(track.run, track.in_bundle)
        place = frame.unit(track.path[-1:])
        from_equal = _SAME_END_IN_A_BUNDLE if track.in_bundle else _SAME_END
        from_other = _SAME_END if track.in_bundle and track.run.outcome == "jammed" else 0
        if all(
            np.linalg.norm(place - other)
            >= (from_equal if mark["marker"] == style["marker"] else from_other)
            for mark, other in drawn
            if mark["color"] == style["color"]
        ):
            drawn.append((style, place))
            ax.plot(*track.path[-1:].T, **style)


def _draw_streamlines(ax: Axes, panel: Panel) -> None:
    if not panel.streamlines:
        return
    ax.add_collection(
        mpl.collections.LineCollection(
            panel.streamlines, colors=STREAM, linewidths=0.55, zorder=1.5
        ),
        autolim=False,
    )
    head: Style = {"arrowstyle": "-|>", "mutation_scale": 5.5, "shrinkA": 0, "shrinkB": 0}
    for line in panel.streamlines:
        middle = len(line) // 2
        tail, tip = tuple(line[middle]), tuple(line[middle + 1])
        ax.add_artist(
            mpl.patches.FancyArrowPatch(tail, tip, color=STREAM, linewidth=0.4, zorder=1.5, **head)
        )


def _draw_inset(ax: Axes, panel: Panel, styles: Styles, window: Window) -> None:
    place = place_of_inset(panel)
    inset = ax.inset_axes((place.left, place.bottom, place.side, place.side), zorder=8)
    _draw_contents(inset, panel, styles, window)
    inset.set(xticks=[], yticks=[])

    corners = panel.frame.unit(np.reshape(window, (2, 2)).T)  # of what is magnified
    label = magnification(place.side / float(np.ptp(corners[:, 0])))
    x, y = place_of_label(panel, Frame(window, panel.frame.log))
    across = "right" if x > 0.5 else "left"
    up = "top" if y > 0.5 else "bottom"
    inset.text(
        x, y, label, transform=inset.transAxes, ha=across, va=up, fontsize=7, color=_CLOSE_UP
    )

    # A line to the close-up would look like a boundary or a run, so the two only share a frame.
    inset.spines[:].set(color=_CLOSE_UP, linewidth=1.0)
    side = max(float(np.ptp(corners[:, 0])), _LEAST_BOX)
    corner = tuple(corners.mean(axis=0) - side / 2)
    box: Style = {"fill": False, "edgecolor": _CLOSE_UP, "linewidth": 1.0, "zorder": 5}
    ax.add_artist(mpl.patches.Rectangle(corner, side, side, transform=ax.transAxes, **box))


def panel_legend(panels: Sequence[Panel], styles: Styles, arrow_colour: str) -> list[Artist]:
    bundle = any(track.in_bundle for panel in panels for track in panel.tracks)
    entries = styles.legend(bundle) if styles.runs else []
    off_slice = {track.off_slice for panel in panels for track in panel.tracks}
    if False in off_slice:
        entries.append(entry("start", **START))
    if True in off_slice:
        entries.append(entry("start, off the slice", **START_OFF_SLICE))
    if any(panel.optimum is not None for panel in panels):
        entries.append(entry("optimum", **OPTIMUM))
    kinds = {rest.label: rest.stability for panel in panels for rest in panel.rest_points}
    entries += [entry(label, **_REST | _REST_MARKS[kind]) for label, kind in kinds.items()]
    if any(panel.streamlines for panel in panels):
        entries.append(entry("streamlines", color=STREAM, linewidth=0.7, marker=">", markersize=3))
    if any(panel.arrows for panel in panels):
        arrow: Style = {"marker": r"$\rightarrow$", "markersize": 10, "markeredgewidth": 0.1}
        entries.append(
            entry("field (length ∝ √speed, capped)", **arrow, color=arrow_colour, linestyle="")
        )
    roles = {guide.label: guide.role for panel in panels for guide in panel.guides if guide.curves}
    entries += [entry(label, **GUIDES[role]) for label, role in roles.items()]
    areas = {
        ("feasible on the plane", _SECTION) if panel.is_a_section else ("infeasible", OUTSIDE)
        for panel in panels
        if panel.feasible is not None
    }
    for label, colour in areas:
        entries.append(
            mpl.patches.Patch(facecolor=colour, edgecolor=INK, linewidth=0.7, label=label)
        )
    return entries
