"""What every picture shares: Matplotlib itself, the colours and marks, and the user's own axes."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from analysis._geometry.scene import Limits
from analysis._table import printable
from analysis._words import proper_name
from flows import InputError
from flows._core.checks import check_type
from flows._directions.direction import BUILT_IN
from flows._numbers.libraries import Deferred

if TYPE_CHECKING:
    import matplotlib as mpl
    import matplotlib.pyplot  # noqa: F401
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
else:
    mpl = Deferred("matplotlib")


Style: TypeAlias = dict[str, Any]
"""A style is a set of keywords for Matplotlib."""

INK, FAINT, OUTSIDE, JAM_SHADE = "#222222", "#8a8a8a", "#e4e4e4", "#f6c9a8"
# From Okabe and Ito's palette, and Tol's for users' directions: both survive colour blindness.
# Dashes and marks tell the directions apart as well, for print in grey.
_COLOUR_AND_MARKER = {
    "hkm": ("#0072B2", "o"),
    "mt": ("#E69F00", "s"),
    "aho": ("#D55E00", "D"),
    "nt": ("#009E73", "p"),
    "mt-primal": ("#CC79A7", "h"),
    "hkm-dual": ("#56B4E9", "d"),
    "dikin": ("#6B3E9E", "H"),
    "primal-affine": ("#7F5A2B", "8"),
    "dual-affine": ("#5F6B73", "P"),
}
"""A direction that is not listed here takes a spare colour and marker."""
_COLOURS = {name: colour for name, (colour, _) in _COLOUR_AND_MARKER.items()}
_SPARE = ("#332288", "#882255", "#999933", "#000000")
_MARKERS = {name: marker for name, (_, marker) in _COLOUR_AND_MARKER.items()}
_SPARE_MARKERS = "PX*8"
"""None of a map's marks is a triangle, which on a path would read as an arrowhead."""
START: Style = {"marker": "s", "markersize": 3.8, "color": INK, "linestyle": "", "zorder": 5}
START_OFF_SLICE: Style = START | {"markerfacecolor": "white", "markersize": 4.2}
OPTIMUM: Style = {"marker": "*", "markersize": 7.5, "color": INK, "linestyle": "", "zorder": 7}

_WIDEST_LEGEND = 0.95
"""A legend may fill this share of the figure's width, since text is wider at some resolutions."""


def literal(text: str) -> str:
    """Return a user's text, safe from being read as mathematics."""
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
    return proper_name(name) if name in BUILT_IN else shown_text(name, math)


def _assigned(usual: dict[str, str], spare: Sequence[str], names: Iterable[str]) -> dict[str, str]:
    """Return the usual choices, and for each name that has none a spare one that is not in use."""
    names = list(dict.fromkeys(names))
    free = [each for each in spare if each not in map(usual.get, names)]
    own = [name for name in names if name not in usual]
    return usual | dict(zip(own, itertools.cycle(free), strict=False))


def colours(names: Iterable[str]) -> dict[str, str]:
    return _assigned(_COLOURS, _SPARE, names)


def markers(names: Iterable[str]) -> dict[str, str]:
    """Return each direction's mark, which for a built-in one is the same in every picture."""
    return _assigned(_MARKERS, _SPARE_MARKERS, names)


def halo() -> Style:
    """Return a thin white outline around a mark."""
    return {"path_effects": [mpl.patheffects.withStroke(linewidth=2.0, foreground="white")]}


def entry(label: str, **style: Any) -> Artist:
    return mpl.lines.Line2D([], [], label=label, **style)


def axes_or_new(ax: Axes | None, **options: str) -> Axes:
    if ax is not None:
        return check_type(ax, mpl.axes.Axes, "Matplotlib axes")
    return mpl.pyplot.subplots(layout="constrained", subplot_kw=options)[1]


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot does not know of, so that no window or backend is involved."""
    return mpl.figure.Figure(figsize=(width, height), layout="constrained")


def figure_or_new(figure: Figure | None, width: float, height: float) -> Figure:
    if figure is None:
        return new_figure(width, height)
    return cast("Figure", check_type(figure, mpl.figure.FigureBase, "a Matplotlib figure"))


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#ececec", linewidth=0.6)
    ax.set_axisbelow(True)


def legend_on(owner: Axes | Figure, handles: Sequence[Artist], **options: Any) -> Legend:
    """Add a legend, and keep labels that begin with an underscore, which Matplotlib may drop."""
    legend = owner.legend(handles, ["x"] * len(handles), **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
    return legend


def legend_below(figure: Figure, handles: Sequence[Artist], most: int = 7) -> None:
    """Put a legend under the panels, in at most `most` columns and no wider than the figure."""
    for rows in range(ceil(len(handles) / most), len(handles) + 1):
        columns = ceil(len(handles) / rows)
        legend = legend_on(
            figure, handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )
        if columns == 1 or legend.get_window_extent().width < _WIDEST_LEGEND * figure.bbox.width:
            return
        legend.remove()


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
