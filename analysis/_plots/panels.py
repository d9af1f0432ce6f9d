"""Drawing one panel of a portrait."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from analysis._geometry.scene import Frame, Panel, Window
from analysis._plots.histories import powers_of_ten
from analysis._plots.library import mpl
from analysis._plots.style import (
    FAINT,
    INK,
    OPTIMUM,
    OUTSIDE,
    START,
    START_OFF_SLICE,
    Style,
    Styles,
    entry,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

STREAM = "#a3a3a3"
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
}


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
        ax.set_facecolor(OUTSIDE)
        ax.fill(*panel.feasible.T, facecolor="white", edgecolor=INK, linewidth=0.9, zorder=0.5)
    for role, _, curves in panel.guides:
        for curve in curves:
            ax.plot(*curve.T, **Style(zorder=2.2) | GUIDES[role])
    if panel.optimum is not None:
        ax.plot(*panel.optimum, **OPTIMUM)
    for run, path, ended, in_bundle, off_slice in panel.tracks:
        ax.plot(*path.T, **styles.line(run, in_bundle), gid="run")
        ax.plot(*path[:1].T, **START_OFF_SLICE if off_slice else START)
        if ended:
            ax.plot(*path[-1:].T, **styles.end(run, in_bundle))
    ax.set(xlim=window[:2], ylim=window[2:])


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
        tail, tip = map(tuple, line[len(line) // 2 :][:2])
        ax.add_artist(
            mpl.patches.FancyArrowPatch(tail, tip, color=STREAM, linewidth=0.4, zorder=1.5, **head)
        )


def _draw_inset(ax: Axes, panel: Panel, styles: Styles, window: Window) -> None:
    """In the place that hides least of the runs."""
    paths = [panel.frame.unit(track.path) for track in panel.tracks]
    share = np.linspace(0, 1, 30)[:, None, None]
    marks = np.vstack(
        [np.vstack([path, *(path[:-1] + share * np.diff(path, axis=0))]) for path in paths]
    )
    places = [
        (x, y, size)
        for size in (0.42, 0.34, 0.26)
        for y in (0.97 - size, 0.03)
        for x in (0.97 - size, 0.03)
    ]
    x, y, size = min(
        places,
        key=lambda p: (abs(marks - np.add(p[:2], p[2] / 2)).max(axis=1) < p[2] / 2 + 0.04).sum(),
    )
    inset = ax.inset_axes((x, y, size, size), zorder=8)
    _draw_contents(inset, panel, styles, window)
    inset.set(xticks=[], yticks=[])
    corners = np.reshape(window, (2, 2)).T
    unit = panel.frame.unit(corners)
    factor = size / np.ptp(unit[:, 0])
    label = f"×{factor:.0f}" if factor < 1000 else f"×$10^{{{math.log10(factor):.0f}}}$"
    close = np.vstack(
        [
            Frame(window, panel.frame.log).unit(
                np.vstack([t.path, *(t.path[:-1] + share * np.diff(t.path, axis=0))])
            )
            for t in panel.tracks
        ]
    )
    if panel.optimum is not None:
        close = np.vstack([close, Frame(window, panel.frame.log).unit(panel.optimum)])
    spot = max(
        itertools.product((0.04, 0.96), repeat=2), key=lambda p: np.nanmin(np.hypot(*(close - p).T))
    )
    across, up = ("left", "right")[spot[0] > 0.5], ("bottom", "top")[spot[1] > 0.5]
    inset.text(spot[0], spot[1], label, transform=inset.transAxes, ha=across, va=up, fontsize=7)
    centre = unit.mean(axis=0)
    nearest = centre.clip((x, y), (x + size, y + size))
    ax.plot(
        *np.transpose([centre, nearest]),
        transform=ax.transAxes,
        color=FAINT,
        linewidth=0.6,
        zorder=2.3,
    )


def panel_key(panels: Sequence[Panel], styles: Styles, arrow_colour: str) -> list[Artist]:
    bundle = any(track.in_bundle for panel in panels for track in panel.tracks)
    entries = styles.key(bundle) if styles.runs else []
    off_slice = {track.off_slice for panel in panels for track in panel.tracks}
    if False in off_slice:
        entries.append(entry("start", **START))
    if True in off_slice:
        entries.append(entry("start, off the slice", **START_OFF_SLICE))
    if any(panel.optimum is not None for panel in panels):
        entries.append(entry("optimum", **OPTIMUM))
    if any(panel.streamlines for panel in panels):
        entries.append(
            entry("streamlines of the slice", color=STREAM, linewidth=0.7, marker=">", markersize=3)
        )
    if any(panel.arrows for panel in panels):
        arrow: Style = {"marker": r"$\rightarrow$", "markersize": 10, "markeredgewidth": 0.1}
        entries.append(
            entry("field (length ∝ √speed, capped)", **arrow, color=arrow_colour, linestyle="")
        )
    roles = {guide.label: guide.role for panel in panels for guide in panel.guides if guide.curves}
    entries += [entry(label, **GUIDES[role]) for label, role in roles.items()]
    if any(panel.feasible is not None for panel in panels):
        entries.append(
            mpl.patches.Patch(facecolor=OUTSIDE, edgecolor=INK, linewidth=0.7, label="infeasible")
        )
    return entries
