"""Runs of the example in three dimensions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from analysis._geometry.histories import points_to_hold, runs_off
from analysis._geometry.views import LEAST_XY, ROOM
from analysis._plots.layout import legend_below_axes
from analysis._plots.run_styles import Styles, has_an_end
from analysis._plots.style import (
    FAINT,
    INK,
    OPTIMUM,
    OUTSIDE,
    START,
    axes_or_new,
    entry,
    keeping_limits,
    mpl,
)
from flows import InputError
from flows._core.results import AnyRun, fired_events, listed_runs
from flows._numbers.arrays import Points

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from mpl_toolkits.mplot3d import Axes3D


def example_runs(runs: AnyRun | Iterable[AnyRun]) -> list[AnyRun]:
    listed = listed_runs(runs)
    if not all("theta" in run.history for run in listed):
        raise InputError("these runs are of a general problem: give it as problem=")
    return listed


def portrait_3d(
    runs: AnyRun | Sequence[AnyRun], *, legend: bool = True, ax: Axes3D | None = None
) -> Axes3D:
    """Draw runs in (x, y, u), inside the wall xy = 1. `ax` must have the projection "3d".

    Returns:
        The three-dimensional axes.

    Examples:
        >>> import analysis, flows
        >>> ax = analysis.portrait_3d(flows.integrate("nt", (0.5, 3.2, -0.7)))
        >>> ax.figure.savefig("space.png")
    """
    listed = example_runs(runs)
    space = cast("Axes3D", axes_or_new(ax, projection="3d"))
    with keeping_limits(space):
        handles = draw_space(space, Styles(listed))
    if legend:
        legend_below_axes(space, handles, ())
    return space


def _until_it_leaves(points: Points, top: float) -> Points:
    """Cut a path off where it leaves the box, since axes in three dimensions do not clip."""
    beyond = np.flatnonzero(~(points.max(axis=1) <= top))
    return points[: beyond[0]] if len(beyond) else points


def draw_space(ax: Axes3D, styles: Styles) -> list[Artist]:
    if ax.name != "3d":
        raise InputError('a view in three dimensions needs axes made with projection="3d"')
    top = ROOM * max([LEAST_XY, *(points_to_hold(run)[:, :2].max() for run in styles.runs)])
    x, u = np.meshgrid(np.geomspace(1 / top, top, 60), [-1, 1])
    ax.computed_zorder = False
    ax.plot_surface(x, 1 / x, u, color=FAINT, alpha=0.18, linewidth=0, shade=False, zorder=0)
    for level in (-1, 1):
        ax.plot(x[0], 1 / x[0], level, color=INK, linewidth=0.8, zorder=1)
    for run in styles.runs:
        shown = _until_it_leaves(run.points, top)
        ax.plot(*shown.T, **styles.line(run))
        ax.plot(*shown[:1].T, **START)
        if has_an_end(run) and not runs_off(run):
            ax.plot(*shown[-1:].T, **styles.end(run))
        for event in fired_events(run):
            if event.point.max() <= top:
                ax.plot(*event.point[:, None], **styles.event(event.name), gid="event")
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
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(mpl.ticker.MaxNLocator(4, steps=[1, 2, 5, 10], prune="upper"))
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.pane.set_visible(False)
    ax.grid(False)
    ax.view_init(elev=20, azim=20)
    ax.set_box_aspect((1, 1, 0.85), zoom=0.86)
    wall = mpl.patches.Patch(facecolor=OUTSIDE, edgecolor=INK, label="xy = 1")
    return [*styles.legend(), entry("start", **START), entry("optimum", **OPTIMUM), wall]
