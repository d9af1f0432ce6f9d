"""From a figure to the bytes of a picture or an animation, the same every time."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from analysis._geometry.scene import Panel, Track
from analysis._plots.style import Style, mpl
from flows import FlowRun
from flows._core.storage import PathLike, check_output, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".svg", ".pdf")
_RENDERING = threading.Lock()
"""Two of the settings for saving exist only as global ones, so threads take turns."""


def render(figure: Figure, kind: str = "png", dpi: float = 140) -> bytes:
    buffer = io.BytesIO()
    undated: Style = {
        "png": {"Software": None},
        "svg": {"Date": None},
        "pdf": {"CreationDate": None},
    }
    # Journals refuse Type 3 fonts.
    with _RENDERING, mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "sdpflows"}):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated[kind], facecolor="white")
    return buffer.getvalue()


def compact(figure: Figure, dpi: float = 140) -> bytes:
    """Return a PNG in 256 colours, which makes a line drawing a third of the size."""
    from PIL import Image

    png = render(figure, dpi=dpi)
    if any(image.colorbar for ax in figure.axes for image in ax.images):
        return png  # a colour scale would show bands
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    reduced = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    buffer = io.BytesIO()
    reduced.save(buffer, "png", optimize=True)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike, dpi: float = 140) -> None:
    picture = render(figure, check_output(path, PICTURES)[1:], dpi)
    with replacing(path, "wb") as file:
        file.write(picture)


FRAMES = 24
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 160, 2000
_VISIBLE_STEP = 1e-3
"""This is a share of the window: about a pixel."""
_STEPS_AT_REST = 3
"""A map is followed for so many steps past its last visible one, so that it is seen to stop."""


def partway(panel: Panel, share: float) -> list[Track]:
    """Return a share of each track, by distance in the picture for flows and by steps for maps."""
    if share == 1:
        return list(panel.tracks)
    tracks = []
    for track in panel.tracks:
        moves = np.diff(panel.frame.unit(track.path), axis=0)
        lengths = np.nan_to_num(np.hypot(*moves.T))
        if isinstance(track.run, FlowRun):
            steps = int(np.searchsorted(np.cumsum(lengths), share * lengths.sum()))
        else:
            last_visible = np.flatnonzero(lengths > _VISIBLE_STEP).max(initial=0)
            steps = round(share * (last_visible + _STEPS_AT_REST))
        tracks.append(track._replace(path=track.path[: steps + 1], ended=False, events=()))
    return tracks


def save_animation(frame_at: Callable[[float], Figure], path: PathLike, dpi: float) -> None:
    """Save a GIF, whose frames `frame_at` draws with a share, from 0 to 1, of each run."""
    from PIL import Image

    last = frame_at(1.0)
    last.draw_without_rendering()
    pictures = []
    for share in np.linspace(0, 1, FRAMES).tolist():
        figure = frame_at(share)
        _lay_out_like(figure, last)
        pictures.append(Image.open(io.BytesIO(render(figure, dpi=dpi))).convert("RGB"))

    # One palette for all, or the colours would flicker. The last frame has every colour.
    palette = pictures[-1].quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    durations = [_FRAME_MILLISECONDS] * len(rest) + [_LAST_FRAME_MILLISECONDS]
    with replacing(path, "wb") as file:
        first.save(file, "gif", save_all=True, append_images=rest, loop=0, duration=durations)


def _lay_out_like(figure: Figure, model: Figure) -> None:
    """Otherwise the panels would shift as their titles change."""
    figure.set_size_inches(*model.get_size_inches())
    figure.set_layout_engine("none")
    for ax, model_ax in zip(figure.axes, model.axes, strict=True):
        ax.set_position(model_ax.get_position())
