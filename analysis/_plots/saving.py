"""From a figure to the bytes of a picture, the same every time."""

from __future__ import annotations

import io
import threading
from typing import TYPE_CHECKING

from analysis._plots.library import mpl
from analysis._plots.style import Style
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
    """A PNG for the gallery or a web page: a line drawing in 256 colours is a third of the size."""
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
