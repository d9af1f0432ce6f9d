"""Phase portraits of the example."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from analysis._geometry.planes import check_window
from analysis._geometry.portraits import arrows, boundary, default_window, track
from analysis._plots.library import mpl
from analysis._plots.style import (
    FAINT,
    INK,
    OPTIMUM,
    OUTSIDE,
    START,
    Style,
    Styles,
    axes_or_new,
    colours,
    key_on,
    title_of,
)
from flows import InputError
from flows._internal import (
    AnyRun,
    DirectionLike,
    Points,
    check_choice,
    check_range,
    listed_runs,
    resolve,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D

PROJECTION_NOTE = "Runs are projections: u moves along them."


def _listed(runs: AnyRun | Sequence[AnyRun]) -> list[AnyRun]:
    listed = listed_runs(runs)
    if not all("theta" in run.history for run in listed):
        raise InputError("portraits show the 2×2 example only; for other problems use plot_slacks")
    return listed


def region_key(runs: Sequence[AnyRun]) -> list[Artist]:
    fixed = [
        mpl.lines.Line2D([], [], **OPTIMUM, label="optimum"),
        mpl.patches.Patch(facecolor=OUTSIDE, edgecolor=INK, label="infeasible"),
    ]
    return (
        [*Styles(runs).key(), mpl.lines.Line2D([], [], **START, label="start"), *fixed]
        if runs
        else fixed
    )


def portrait(
    direction: DirectionLike | None,
    *,
    u: float = -0.5,
    runs: AnyRun | Sequence[AnyRun] = (),
    coordinates: str = "xy",
    window: Sequence[float] | None = None,
    centering: float = 0.0,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a direction's field at a fixed u, with runs over it.

    Args:
        direction: whose field to draw; None for the runs alone.
        runs: results of `integrate` and `iterate`.
        coordinates: "xy", or "polar" for θ across and r up.
        window: (left, right, bottom, top); by default wide enough for the runs.
    """
    polar = check_choice("coordinates", coordinates, ("xy", "polar")) == "polar"
    u, runs = check_range("u", u, -1, 1), _listed(runs)
    left, right, bottom, top = window = (
        default_window(runs, polar) if window is None else check_window(window)
    )
    chosen = None if direction is None else resolve(direction)
    ax = axes_or_new(ax)

    across, edge = boundary(window, polar)
    if not polar:
        ax.set_aspect("equal" if 0.2 < (right - left) / (top - bottom) < 5 else "auto")
    ax.fill_between(across, min(bottom, 0), edge, color=OUTSIDE, linewidth=0)
    ax.plot(across, edge, color=INK, linewidth=1)
    ax.plot(0 if polar else 1, 1, **OPTIMUM)
    if chosen is not None:
        colour = FAINT if runs else colours([chosen.name])[chosen.name]
        _draw_arrows(
            ax, lambda points: chosen.field(points, centering=centering), u, window, polar, colour
        )
        ax.set_title(f"{title_of(chosen.name)} field at u = {u:g}".replace("= -", "= −"))

    styles = Styles(runs)
    for run in runs:
        path = track(run, polar)
        ax.plot(*path, **styles.line(run))
        ax.plot(*path[:, 0], **START)
        ax.plot(*path[:, -1], **styles.end(run))
    ax.set(
        xlim=(left, right),
        ylim=(bottom, top),
        xlabel="θ = ½ log(y/x)" if polar else "x",
        ylabel="r = √(xy)" if polar else "y",
    )
    if legend:
        key_on(ax, region_key(runs), loc="upper right", fontsize=8, framealpha=0.92)
        if runs:
            ax.set_xlabel(f"{ax.get_xlabel()}\n{PROJECTION_NOTE}")
    return ax


def _draw_arrows(
    ax: Axes,
    field: Callable[[Points], Points],
    u: float,
    window: Sequence[float],
    polar: bool,
    colour: str,
) -> None:
    left, right, bottom, top = window
    box = np.multiply(ax.get_position().size, ax.figure.bbox.size)
    shape = box[1] / box[0] if ax.get_aspect() == "auto" else (top - bottom) / (right - left)
    tails, vectors = arrows(field, u, window, polar, shape)
    if len(tails):
        units: Style = {"angles": "xy", "scale_units": "xy", "scale": 1, "minlength": 0.1}
        ax.quiver(
            *tails.T, *vectors.T, color=colour, width=0.0036, headwidth=4, zorder=2.5, **units
        )


def portrait_3d(
    runs: AnyRun | Sequence[AnyRun], *, legend: bool = True, ax: Axes3D | None = None
) -> Axes3D:
    """Draw runs in (x, y, u), inside the wall xy = 1. `ax` must have the projection "3d"."""
    runs = _listed(runs)
    ax = cast("Axes3D", axes_or_new(ax, projection="3d"))
    if ax.name != "3d":
        raise InputError('portrait_3d needs axes made with projection="3d"')
    top = default_window(runs, False)[1]
    x, u = np.meshgrid(np.geomspace(1 / top, top, 60), [-1, 1])
    ax.computed_zorder = False
    ax.plot_surface(x, 1 / x, u, color=FAINT, alpha=0.18, linewidth=0, shade=False, zorder=0)
    for level in (-1, 1):
        ax.plot(x[0], 1 / x[0], level, color=INK, linewidth=0.8, zorder=1)
    styles = Styles(runs)
    for run in runs:
        ax.plot(*run.points.T, **styles.line(run))
        ax.plot(*run.points[:1].T, **START)
        ax.plot(*run.points[-1:].T, **styles.end(run))
    ax.plot([1], [1], [1], **OPTIMUM)
    ax.set(
        xlim=(0, top),
        ylim=(0, top),
        zlim=(-1, 1),
        zticks=[-1, -0.5, 0, 0.5, 1],
        xlabel="x",
        ylabel="y",
        zlabel="u",
    )
    ax.locator_params(axis="x", nbins=5)
    ax.locator_params(axis="y", nbins=5)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.pane.set_visible(False)
    ax.grid(False)
    ax.view_init(elev=20, azim=20)
    ax.set_box_aspect((1, 1, 0.85), zoom=0.92)
    if legend:
        wall = mpl.patches.Patch(facecolor=OUTSIDE, edgecolor=INK, label="xy = 1")
        key_on(
            ax,
            [*region_key(runs)[:-1], wall],
            loc="upper left",
            bbox_to_anchor=(0.97, 0.9),
            fontsize=8,
            frameon=False,
        )
    return ax
