"""The limits that a user has set on their axes, which our drawing leaves as they are."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from analysis._geometry.scene import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNCLIPPED = "end"
"""The id of marks that may reach over the edge of axes whose limits we have chosen."""


def limits_of(ax: Axes) -> Limits:
    """Setting a limit turns that axis's autoscaling off."""
    return Limits(
        None if ax.get_autoscalex_on() else ax.get_xlim(),
        None if ax.get_autoscaley_on() else ax.get_ylim(),
        log=ax.get_xscale() == ax.get_yscale() == "log",
    )


@contextlib.contextmanager
def keeping_limits(ax: Axes) -> Iterator[None]:
    names = "xyz" if ax.name == "3d" else "xy"
    kept = {
        f"{name}lim": getattr(ax, f"get_{name}lim")()
        for name in names
        if not getattr(ax, f"get_autoscale{name}_on")()
    }
    yield
    if kept:
        ax.set(**kept)
        for line in ax.lines:
            if line.get_gid() == UNCLIPPED:
                line.set_clip_on(True)
