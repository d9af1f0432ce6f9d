"""The colours and marks that every picture shares, and how pictures are saved."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from analysis._plots.library import mpl
from analysis._table import printable, way_of_moving
from flows import FlowRun, MapRun, Outcome
from flows._internal import BUILT_IN, AnyRun, PathLike, check_output, check_type, replacing

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style: TypeAlias = dict[str, Any]
"""Keywords for Matplotlib."""

PICTURES = (".png", ".svg", ".pdf")
INK, FAINT, OUTSIDE = "#222222", "#8a8a8a", "#e4e4e4"
# Okabe and Ito's palette, and Tol's for users' directions: both survive colour blindness.
_COLOURS = dict(
    zip(BUILT_IN, ("#0072B2", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#E69F00"), strict=True)
)
_SPARE = ("#332288", "#882255", "#999933", "#000000")
_ENDS: dict[Outcome, Style] = {
    Outcome.OPTIMAL: {"marker": "o", "markersize": 11, "fillstyle": "none", "markeredgewidth": 1.5},
    Outcome.JAMMED: {
        "marker": "X",
        "markersize": 9,
        "markeredgecolor": INK,
        "markeredgewidth": 0.6,
    },
    Outcome.UNDECIDED: {
        "marker": "D",
        "markersize": 7,
        "fillstyle": "none",
        "markeredgewidth": 1.5,
    },
}
START: Style = {"marker": "s", "markersize": 4.5, "color": INK, "linestyle": "", "zorder": 5}
OPTIMUM: Style = {"marker": "*", "markersize": 9, "color": INK, "linestyle": "", "zorder": 7}
_RENDERING = threading.Lock()
"""Two of the settings for saving exist only as global ones, so threads take turns."""
_MAP_MARKS = ("o", "^", "s", "v", "P")


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def title_of(name: str) -> str:
    head, dash, tail = name.partition("-")
    return head.upper() + dash + tail if name in BUILT_IN else literal(name)


def colours(names: Iterable[str]) -> dict[str, str]:
    own = [name for name in dict.fromkeys(names) if name not in _COLOURS]
    return _COLOURS | {name: _SPARE[i % len(_SPARE)] for i, name in enumerate(own)}


def label_of(run: AnyRun) -> str:
    return way_of_moving(run.settings)


class Styles:
    """A colour for each direction; a line for a flow, and a mark for each λ of a map."""

    def __init__(self, runs: Sequence[AnyRun]) -> None:
        self.runs, self.colours = runs, colours(run.direction for run in runs)
        fractions = dict.fromkeys(label_of(run) for run in runs if isinstance(run, MapRun))
        self.marks = {label: _MAP_MARKS[i % len(_MAP_MARKS)] for i, label in enumerate(fractions)}
        names = {run.direction for run in runs}
        self.twins = {"hkm", "mt"} <= names

    def line(self, run: AnyRun) -> Style:
        # MT lies on HKM, exactly so on the example: draw it wider and underneath.
        under = self.twins and run.direction == "mt"
        style = {"color": self.colours[run.direction], "zorder": 3 - under}
        if isinstance(run, FlowRun):
            return style | {"linewidth": 4.2 if under else 1.7}
        size = 6 if under else 3
        return style | {
            "linewidth": 0.8,
            "linestyle": ":",
            "marker": self.marks[label_of(run)],
            "markersize": size,
        }

    def end(self, run: AnyRun) -> Style:
        style: Style = _ENDS[run.outcome] | {
            "color": self.colours[run.direction],
            "linestyle": "",
            "zorder": 6,
        }
        if self.twins and run.direction == "mt":
            style |= {"markersize": style["markersize"] + 4, "zorder": 5.5}
        return style

    def key(self) -> Sequence[Artist]:
        """Legend entries: the directions, the ways of moving and the outcomes that occur."""
        names = dict.fromkeys(run.direction for run in self.runs)
        entries = [
            mpl.lines.Line2D([], [], color=self.colours[name], linewidth=4, label=title_of(name))
            for name in names
        ]
        for label, run in {label_of(run): run for run in reversed(self.runs)}.items():
            style = self.line(run)
            style |= {"color": INK, "markersize": 3.5, "linewidth": min(style["linewidth"], 1.7)}
            entries.append(mpl.lines.Line2D([], [], **style, label=label))
        entries[len(names) :] = sorted(
            entries[len(names) :], key=lambda entry: str(entry.get_label())
        )
        for outcome in Outcome:
            if any(run.outcome is outcome for run in self.runs):
                entries.append(
                    mpl.lines.Line2D(
                        [], [], color=FAINT, linestyle="", **_ENDS[outcome], label=f"ends {outcome}"
                    )
                )
        return entries


def axes_or_new(ax: Axes | None, **options: str) -> Axes:
    if ax is not None:
        return check_type(ax, mpl.axes.Axes, "Matplotlib axes")
    return mpl.pyplot.subplots(layout="constrained", subplot_kw=options)[1]


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that no window or backend is involved."""
    return mpl.figure.Figure(figsize=(width, height), layout="constrained")


def figure_or_new(figure: Figure | None, width: float, height: float) -> Figure:
    if figure is None:
        return new_figure(width, height)
    return cast("Figure", check_type(figure, mpl.figure.FigureBase, "a Matplotlib figure"))


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#ececec", linewidth=0.6)
    ax.set_axisbelow(True)


def key_on(owner: Axes | Figure, handles: Sequence[Artist], **options: Any) -> None:
    """A legend. Some versions of Matplotlib drop a label that begins with an underscore."""
    legend = owner.legend(handles, ["x"] * len(handles), **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))


def legend_below(figure: Figure, handles: Sequence[Artist], most: int = 7) -> None:
    rows = -(-len(handles) // most)
    key_on(
        figure,
        handles,
        loc="outside lower center",
        ncols=-(-len(handles) // rows),
        frameon=False,
        fontsize=9,
    )


def render(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    undated: Style = {
        "png": {"Software": None},
        "svg": {"Date": None},
        "pdf": {"CreationDate": None},
    }
    # Journals refuse Type 3 fonts.
    with _RENDERING, mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "sdpflows"}):
        figure.savefig(buffer, format=kind, dpi=140, metadata=undated[kind], facecolor="white")
    return buffer.getvalue()


def compact(figure: Figure) -> bytes:
    """A PNG for the gallery or a web page: a line drawing in 256 colours is a third of the size."""
    from PIL import Image

    png, buffer = render(figure), io.BytesIO()
    if any(image.colorbar for ax in figure.axes for image in ax.images):
        return png
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    reduced = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    reduced.save(buffer, "png", optimize=True)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    picture = render(figure, check_output(path, PICTURES)[1:])
    with replacing(path, "wb") as file:
        file.write(picture)
