"""The colours and marks that every picture shares, and how pictures are saved."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from analysis._plots.library import mpl
from analysis._table import printable
from analysis._words import meaning_of_outcome, name_of_run, way_of_moving
from flows import FlowRun, InputError, MapRun
from flows._internal import BUILT_IN, AnyRun, PathLike, check_output, check_type, replacing

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

Style: TypeAlias = dict[str, Any]
"""Keywords for Matplotlib."""

PICTURES = (".png", ".svg", ".pdf")
INK, FAINT, OUTSIDE = "#222222", "#8a8a8a", "#e4e4e4"
# From Okabe and Ito's palette, and Tol's for users' directions: both survive colour blindness.
# Dashes and marks tell the directions apart as well, for print in grey.
_COLOURS = dict(
    zip(BUILT_IN, ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9"), strict=True)
)
_SPARE = ("#332288", "#882255", "#999933", "#000000")
_OUTCOME_COLOURS = {"optimal": "#0072B2", "jammed": "#D55E00", "undecided": "#555555"}
_DASHES = (
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2, 1)),
    (0, (7, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
)
_MAP_MARKS = ("o", "^", "v", "d", "<", ">")
_FILLS = ("full", "none", "left", "top")
_OPEN: Style = {"fillstyle": "none", "markeredgewidth": 1.2}
_FILLED: Style = {"markeredgecolor": INK, "markeredgewidth": 0.5}
_ENDS: dict[tuple[str, str], Style] = {
    ("flow", "optimal"): _OPEN | {"marker": "o", "markersize": 10},
    ("flow", "jammed"): _FILLED | {"marker": "X", "markersize": 7.5},
    ("flow", "undecided"): _OPEN | {"marker": "p", "markersize": 8},
    ("map", "optimal"): _OPEN | {"marker": "D", "markersize": 10},
    ("map", "jammed"): _FILLED | {"marker": "P", "markersize": 7.5},
    ("map", "undecided"): _OPEN | {"marker": "^", "markersize": 9},
}
START: Style = {"marker": "s", "markersize": 3.8, "color": INK, "linestyle": "", "zorder": 5}
START_OFF_SLICE: Style = START | {"markerfacecolor": "white", "markersize": 4.2}
OPTIMUM: Style = {"marker": "*", "markersize": 7.5, "color": INK, "linestyle": "", "zorder": 7}
_RENDERING = threading.Lock()
"""Two of the settings for saving exist only as global ones, so threads take turns."""


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def shown_text(text: str, math: bool) -> str:
    if math:
        try:
            mpl.textpath.TextPath((0, 0), text)
        except ValueError as error:
            raise InputError(
                f"{text!r} is not mathematics that Matplotlib can set: {error}"
            ) from None
    return text if math else literal(text)


def title_of(name: str, math: bool = False) -> str:
    head, dash, tail = name.partition("-")
    return head.upper() + dash + tail if name in BUILT_IN else shown_text(name, math)


def colours(names: Iterable[str]) -> dict[str, str]:
    own = [name for name in dict.fromkeys(names) if name not in _COLOURS]
    return _COLOURS | {name: _SPARE[i % len(_SPARE)] for i, name in enumerate(own)}


def label_of(run: AnyRun) -> str:
    return way_of_moving(run.settings)


def way_of(run: AnyRun) -> str:
    return "flow" if isinstance(run, FlowRun) else "map"


def entry(label: str, **style: Any) -> Artist:
    return mpl.lines.Line2D([], [], label=label, **style)


class Styles:
    """A colour for each direction; a line for a flow, and marks for a map.

    Where directions share axes, each also has its own dashes and mark, and each λ its own filling.
    """

    def __init__(
        self,
        runs: Sequence[AnyRun],
        chosen: Mapping[str, str] | None = None,
        *,
        math: bool = False,
        together: bool = True,
    ) -> None:
        self.runs, self.math = runs, math
        self.names = list(dict.fromkeys(name_of_run(run) for run in runs))
        self.colours = _OUTCOME_COLOURS | colours(self.names) | dict(chosen or {})
        self.fractions = list(
            dict.fromkeys(label_of(run) for run in runs if isinstance(run, MapRun))
        )
        self.flows = list(dict.fromkeys(label_of(run) for run in runs if isinstance(run, FlowRun)))
        self.named, self.together = together, together and len(self.names) > 1
        self.twins = self.together and {"hkm", "mt"} <= set(self.names)

    def colour(self, run: AnyRun, by_outcome: bool) -> str:
        return self.colours[run.outcome if by_outcome else name_of_run(run)]

    def _of_direction(self, name: str) -> Style:
        # MT lies on HKM, exactly so on the example: draw it wider and underneath.
        under, index = self.twins and name == "mt", self.names.index(name) * self.together
        order = [each for each in self.names if not (self.twins and each == "mt")]
        return {
            "color": self.colours[name],
            "zorder": 3 - under / 2,
            "linewidth": 3.6 if under else 1.5,
            "linestyle": "-"
            if under or not self.together
            else _DASHES[order.index(name) % len(_DASHES)],
            "marker": _MAP_MARKS[index % len(_MAP_MARKS)],
            "markersize": 5.5 if under else 3,
        }

    def line(self, run: AnyRun, by_outcome: bool = False) -> Style:
        style = self._of_direction(name_of_run(run))
        style["color"] = self.colour(run, by_outcome)
        if isinstance(run, FlowRun):
            # Flows with different σ differ in their dashes, or where those are taken, in width.
            index = self.flows.index(label_of(run))
            if self.together:
                style["linewidth"] /= 1 + index
            else:
                style["linestyle"] = _DASHES[index % len(_DASHES)]
            return style | {"marker": ""} | ({"linewidth": 1.1} if by_outcome else {})
        index = self.fractions.index(label_of(run))
        which = (
            {"fillstyle": _FILLS[index % 4]} if self.together else {"marker": _MAP_MARKS[index % 6]}
        )
        return style | which | {"linewidth": 0.8, "linestyle": ":", "markeredgewidth": 0.7}

    def end(self, run: AnyRun, by_outcome: bool = False) -> Style:
        style: Style = _ENDS[way_of(run), run.outcome] | {"color": self.colour(run, by_outcome)}
        wider = 3 * (self.twins and name_of_run(run) == "mt")
        return style | {
            "linestyle": "",
            "markersize": style["markersize"] + wider,
            "zorder": 6 - wider / 6,
        }

    def key(self, by_outcome: bool = False) -> list[Artist]:
        """Legend entries: the directions, the ways of moving and the endings that occur."""
        maps, entries = bool(self.fractions), list["Artist"]()
        for name in self.names if self.named else ():
            style = self._of_direction(name) | {"markersize": 4} | ({} if maps else {"marker": ""})
            entries.append(entry(title_of(name, self.math), **style))
        alone = self.colours[self.names[0]] if len(self.names) == 1 and not by_outcome else INK
        for label, run in sorted({label_of(run): run for run in reversed(self.runs)}.items()):
            style = self.line(run) | {"color": alone, "markersize": 3.5}
            entries.append(entry(label, **style | {"linewidth": min(style["linewidth"], 1.5)}))
        for (way, outcome), style in _ENDS.items():
            if any((way_of(run), run.outcome) == (way, outcome) for run in self.runs):
                colour = self.colours[outcome] if by_outcome else FAINT if alone == INK else alone
                size = min(style["markersize"], 7)
                entries.append(
                    entry(
                        f"{way} ends {outcome}",
                        **style | {"markersize": size},
                        color=colour,
                        linestyle="",
                    )
                )
        meanings = dict.fromkeys(filter(None, map(meaning_of_outcome, self.runs)))
        return entries + [entry(meaning, linestyle="") for meaning in meanings]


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


def key_on(owner: Axes | Figure, handles: Sequence[Artist], **options: Any) -> Legend:
    """A legend. Some versions of Matplotlib drop a label that begins with an underscore."""
    legend = owner.legend(handles, ["x"] * len(handles), **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
    return legend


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

    png, buffer = render(figure, dpi=dpi), io.BytesIO()
    if any(image.colorbar for ax in figure.axes for image in ax.images):
        return png
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    reduced = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    reduced.save(buffer, "png", optimize=True)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike, dpi: float = 140) -> None:
    picture = render(figure, check_output(path, PICTURES)[1:], dpi)
    with replacing(path, "wb") as file:
        file.write(picture)
