"""The curves and arrows of a portrait of the example."""

from collections.abc import Callable, Sequence

import numpy as np

from flows import example
from flows._internal import AnyRun, Array, Points

_ARROWS = 19


def track(run: AnyRun, polar: bool) -> Array:
    return np.array([run.theta, run.r]) if polar else run.points[:, :2].T


def default_window(runs: Sequence[AnyRun], polar: bool) -> tuple[float, ...]:
    tracks = np.hstack(
        [[[1.6], [1.9]] if polar else [[3.7], [3.7]], *(track(run, polar) for run in runs)]
    )
    across, up = 1.08 * abs(tracks).max(axis=1)
    return (
        (-across, across, 1 - 0.08 * (up - 1), up)
        if polar
        else (0, max(across, up), 0, max(across, up))
    )


def boundary(window: Sequence[float], polar: bool) -> tuple[Array, Array]:
    """The curve xy = 1, from one side of the window to the other."""
    left, right, _, top = window
    if polar:
        return np.array([left, right], dtype=float), np.ones(2)
    least = 1 / max(2 * top, 1)
    across = np.geomspace(least, max(right, 2 * least), 400)
    return np.append(min(left, 0), across), np.append(1 / least, 1 / across)


def arrows(
    field: Callable[[Points], Points], u: float, window: Sequence[float], polar: bool, shape: float
) -> tuple[Array, Array]:
    """Arrows on a grid and along the boundary, their length growing with the root of the speed.

    `shape` is the picture's height over its width.
    """
    left, right, bottom, top = window
    spans = np.array([right - left, top - bottom])
    steps = (np.arange(_ARROWS) + 0.5) / _ARROWS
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
        return grid[shown], arrows[shown]
    grid, arrows, speed = grid[shown], arrows[shown], speed[shown]
    length = np.sqrt(np.minimum(speed / np.quantile(speed, 0.7), 1)) * 0.85 / _ARROWS
    return grid, arrows * (length / speed)[:, None]
