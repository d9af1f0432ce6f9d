"""A portrait in motion: the runs grow, and the slice of the field moves with them."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from analysis._geometry.scene import Panel, Track
from analysis._plots.style import render
from flows import FlowRun
from flows._internal import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FRAMES = 24


def partway(panel: Panel, share: float) -> list[Track]:
    """Flows advance by distance in the picture, and maps by iterates, since a jam takes no time."""
    tracks = []
    for track in panel.tracks:
        steps = np.nan_to_num(np.hypot(*np.diff(panel.frame.unit(track.path), axis=0).T))
        if isinstance(track.run, FlowRun):
            count = np.searchsorted(np.cumsum(steps), share * steps.sum()) + 1
        else:
            count = round(share * (np.flatnonzero(steps > 1e-3).max(initial=0) + 3)) + 1
        tracks.append(track if share == 1 else track._replace(path=track.path[:count], ended=False))
    return tracks


def save_animation(frame: Callable[[float], Figure], path: PathLike, dpi: float) -> None:
    from PIL import Image

    last = frame(1.0)
    last.draw_without_rendering()
    pictures = []
    for share in np.linspace(0, 1, FRAMES).tolist():
        figure = frame(share)
        figure.set_size_inches(*last.get_size_inches())
        figure.set_layout_engine("none")  # or the panels would shift as their titles change
        for ax, model in zip(figure.axes, last.axes, strict=True):
            ax.set_position(model.get_position())
        pictures.append(Image.open(io.BytesIO(render(figure, dpi=dpi))).convert("RGB"))
    palette = pictures[-1].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    with replacing(path, "wb") as file:
        first.save(
            file,
            "gif",
            save_all=True,
            append_images=rest,
            loop=0,
            duration=[160] * len(rest) + [2000],
        )
