"""From a figure to the bytes of a picture or an animation, the same every time."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analysis._geometry.scene import Panel, Track
from analysis._plots.layout import grid_of, refit
from analysis._plots.style import Style, literal, mpl, new_figure
from flows import FlowRun, InputError
from flows._core.checks import check_range, check_type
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
"""A step shows if it spans this share of the window, which is about a pixel."""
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
    """Give a frame the layout of the model, or its panels would shift as their titles change."""
    figure.set_size_inches(*model.get_size_inches())
    figure.set_layout_engine("none")
    for ax, model_ax in zip(figure.axes, model.axes, strict=True):
        ax.set_position(model_ax.get_position())


# The width, resolution and title that a user asks of a picture.

WIDTHS = (2, 40)
"""Widths in inches range from the least that has room for the labels to that of a poster."""
USUAL_DPI = 140
_RESOLUTIONS = (20, 2401)
"""Dots to the inch range up to the 2400 that printers of line art ask for at most."""
_MOST_PIXELS = 12_000
"""A picture with so many pixels across takes half a gigabyte to draw."""
_WIDEST_USUAL = 12
"""No picture whose width was not chosen is wider than so many inches."""
_PANEL_SHAPE = 0.75
"""A panel's height over its width."""
_BELOW_PANEL = 0.25
"""The inches that are left below a panel."""


def checked_dpi(dpi: float, width: float) -> float:
    dpi = check_range("dpi", dpi, *_RESOLUTIONS, closed=True)
    if width * dpi > _MOST_PIXELS:
        raise InputError(
            f"a picture may be at most {_MOST_PIXELS:,} pixels wide; lower the dpi or the width"
        )
    return dpi


class Printing(NamedTuple):
    """None keeps what is usual for the picture."""

    width: float | None = None
    dpi: float | None = None
    title: str | None = None

    @classmethod
    def checked(cls, width: float | None, dpi: float | None, title: str | None) -> Printing:
        if width is not None:
            width = check_range("width", width, *WIDTHS, closed=True)
        if dpi is not None:
            dpi = checked_dpi(dpi, width or _WIDEST_USUAL)
        return cls(width, dpi, None if title is None else check_type(title, str, "a title"))

    def usable_in(self, suffix: str) -> Printing:
        """Keep what applies: everything to a picture, the title to a page, nothing to a table."""
        if suffix in PICTURES:
            return self
        return Printing(title=self.title if suffix == ".html" else None)

    def check_for(self, *suffixes: str) -> Printing:
        """Refuse what none of the files would use."""
        usable = [self.usable_in(suffix) for suffix in suffixes]
        for name, value in self._asdict().items():
            if value is not None and all(getattr(each, name) is None for each in usable):
                raise InputError(f"{name} belongs to a picture: write a .png, .svg or .pdf")
        return self

    def applied(self, figure: Figure) -> Figure:
        """Apply the options. The title replaces the figure's own, or that of its only panel."""
        if self.width is None and self.title is None:
            return figure
        heading = figure.get_suptitle().replace("\n", ". ")
        if self.title is not None:
            if heading:
                figure.suptitle("")
            heading = literal(self.title)
            if grid_of(figure) == (1, 1) or not self.title:
                for ax in figure.axes:
                    ax.set_title("")
        refit(figure, self.width or figure.get_figwidth(), heading)
        return figure

    def save(self, figure: Figure, path: PathLike) -> None:
        save_figure(self.applied(figure), path, self.dpi or USUAL_DPI)

    def flowed(self, plot: Callable[..., Figure]) -> Figure:
        """Call `plot(figure=…)`, which puts as many panels side by side as the width allows."""
        if self.width is None:
            return plot()
        figure = plot(figure=new_figure(self.width, self.width))
        rows, columns = grid_of(figure)
        figure.set_figheight(rows * (_PANEL_SHAPE * self.width / columns + _BELOW_PANEL))
        return figure
