"""Phase portraits of the example."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from analysis._geometry.planes import check_window
from analysis._plots.style import (
    FAINT,
    INK,
    OPTIMUM,
    OUTSIDE,
    START,
    Styles,
    axes_or_new,
    colours,
    title_of,
)
from flows import InputError, example
from flows._internal import AnyRun, Array, DirectionLike, check_choice, check_range, resolve

PROJECTION_NOTE = "Runs are projections: u moves along them."
_ARROWS = 19


def _listed(runs: AnyRun | Sequence[AnyRun]) -> list[AnyRun]:
    listed = list(runs) if isinstance(runs, Sequence) else [runs]
    if not all("theta" in run.history for run in listed):
        raise InputError("portraits show the 2×2 example only; for other problems use plot_slacks")
    return listed


def _track(run: AnyRun, polar: bool) -> Array:
    return np.array([run.theta, run.r]) if polar else run.points[:, :2].T


def _default_window(runs: Sequence[AnyRun], polar: bool) -> tuple[float, ...]:
    tracks = np.hstack(
        [[[1.6], [1.9]] if polar else [[3.7], [3.7]], *(_track(run, polar) for run in runs)]
    )
    across, up = 1.08 * abs(tracks).max(axis=1)
    return (
        (-across, across, 1 - 0.08 * (up - 1), up)
        if polar
        else (0, max(across, up), 0, max(across, up))
    )


def region_key(runs: Sequence[AnyRun]) -> list[Any]:
    fixed = [
        Line2D([], [], **OPTIMUM, label="optimum"),
        Patch(facecolor=OUTSIDE, edgecolor=INK, label="infeasible"),
    ]
    return [*Styles(runs).key(), Line2D([], [], **START, label="start"), *fixed] if runs else fixed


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
        _default_window(runs, polar) if window is None else check_window(window)
    )
    chosen = None if direction is None else resolve(direction)
    ax = axes_or_new(ax)

    if polar:
        across = np.array([left, right], dtype=float)
        edge = np.ones(2)
    else:
        least = 1 / max(2 * top, 1)
        across = np.geomspace(least, max(right, 2 * least), 400)
        across, edge = np.append(min(left, 0), across), np.append(1 / least, 1 / across)
        ax.set_aspect("equal" if 0.2 < (right - left) / (top - bottom) < 5 else "auto")
    ax.fill_between(across, min(bottom, 0), edge, color=OUTSIDE, linewidth=0)
    ax.plot(across, edge, color=INK, linewidth=1)
    ax.plot(0 if polar else 1, 1, **OPTIMUM)
    if chosen is not None:
        colour = FAINT if runs else colours([chosen.name])[chosen.name]
        _arrows(
            ax, lambda points: chosen.field(points, centering=centering), u, window, polar, colour
        )
        ax.set_title(f"{title_of(chosen.name)} field at u = {u:g}".replace("= -", "= −"))

    styles = Styles(runs)
    for run in runs:
        track = _track(run, polar)
        ax.plot(*track, **styles.line(run))
        ax.plot(*track[:, 0], **START)
        ax.plot(*track[:, -1], **styles.end(run))
    ax.set(
        xlim=(left, right),
        ylim=(bottom, top),
        xlabel="θ = ½ log(y/x)" if polar else "x",
        ylabel="r = √(xy)" if polar else "y",
    )
    if legend:
        ax.legend(handles=region_key(runs), loc="upper right", fontsize=8, framealpha=0.92)
        if runs:
            ax.set_xlabel(f"{ax.get_xlabel()}\n{PROJECTION_NOTE}")
    return ax


def _arrows(
    ax: Axes, field: Any, u: float, window: Sequence[float], polar: bool, colour: str
) -> None:
    """Arrows on a grid and along the boundary, their length growing with the root of the speed."""
    left, right, bottom, top = window
    spans = np.array([right - left, top - bottom])
    steps = (np.arange(_ARROWS) + 0.5) / _ARROWS
    box = np.multiply(ax.get_position().size, ax.figure.bbox.size)
    shape = box[1] / box[0] if ax.get_aspect() == "auto" else spans[1] / spans[0]
    count = max(round(_ARROWS * shape), 4)
    heights = (np.arange(count) + 0.5) / count
    grid = np.stack(np.meshgrid(left + steps * spans[0], bottom + heights * spans[1]), -1).reshape(
        -1, 2
    )
    # The paper's argument is about the field on the boundary, which a grid would miss.
    if polar:
        rim = np.c_[left + steps * spans[0], np.full(_ARROWS, 1 + 1e-9)]
        grid = np.vstack([grid[grid[:, 1] > 1 + 0.7 * spans[1] / count], rim])
    else:
        x = np.geomspace(1 / max(top, 1), max(right, 1.01), 2000)
        length = np.append(0, np.cumsum(np.hypot(np.diff(x) / spans[0], np.diff(1 / x) / spans[1])))
        x = np.interp(np.arange(0.5 / _ARROWS, length[-1], 1.1 / _ARROWS), length, x)
        clear = np.prod(np.maximum(grid - 0.035 * spans, 0), axis=1) > 1
        grid = np.vstack([grid[clear], np.c_[x, (1 + 1e-9) / x]])
    points = np.c_[grid[:, ::-1] if polar else grid, np.full(len(grid), u)]
    with np.errstate(all="ignore"):
        points = example.from_polar(points) if polar else points
        arrows = field(points)[:, :2]
        if polar:
            growth = arrows / points[:, :2] / 2
            arrows = np.c_[growth[:, 1] - growth[:, 0], grid[:, 1] * growth.sum(axis=1)]
        speed = np.linalg.norm(arrows / spans * [1, shape], axis=1)
    shown = np.isfinite(speed) & (speed > 0)
    if not shown.any():
        return
    grid, arrows, speed = grid[shown], arrows[shown], speed[shown]
    length = np.sqrt(np.minimum(speed / np.quantile(speed, 0.7), 1)) * 0.85 / _ARROWS
    arrows = arrows * (length / speed)[:, None]
    ax.quiver(
        *grid.T,
        *arrows.T,
        color=colour,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.0036,
        headwidth=4,
        minlength=0.1,
        zorder=2.5,
    )


def portrait_3d(runs: AnyRun | Sequence[AnyRun], *, legend: bool = True, ax: Any = None) -> Any:
    """Draw runs in (x, y, u), inside the wall xy = 1. `ax` must have the projection "3d"."""
    runs = _listed(runs)
    ax = axes_or_new(ax, projection="3d")
    if ax.name != "3d":
        raise InputError('portrait_3d needs axes made with projection="3d"')
    top = _default_window(runs, False)[1]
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
        wall = Patch(facecolor=OUTSIDE, edgecolor=INK, label="xy = 1")
        ax.legend(
            handles=[*region_key(runs)[:-1], wall],
            loc="upper left",
            bbox_to_anchor=(0.97, 0.9),
            fontsize=8,
            frameon=False,
        )
    return ax
