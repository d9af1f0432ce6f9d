"""Fitting panels, their titles and one legend into a figure of a given width."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from analysis._plots.style import Style, legend_on, mpl
from flows import InputError
from flows._core.errors import warn

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.gridspec import SubplotSpec
    from matplotlib.legend import Legend
    from matplotlib.offsetbox import TextArea

_POINTS_PER_INCH = 68
"""An inch counts as under 72 points, so that text seems a little wider, and always fits."""
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ \n])+")
"""A word is made of escaped dollars, stretches of mathematics, and characters other than spaces."""
_SHORTEST_BROKEN_WORD = 5
_OPERATORS = frozenset("=≤≥<>+−∝")
_NARROWER = (0.9, 0.8, 0.7, 0.6)
"""Text is also wrapped to these shares of its width, so that no last word is alone on its line."""


def _inches(text: str, size: float) -> float:
    if not text.strip():
        return 0.0
    font = mpl.font_manager.FontProperties(size=size)
    measure = mpl.textpath.text_to_path.get_text_width_height_descent
    width, _, _ = measure(text, font, mpl.cbook.is_math_text(text))
    return width / _POINTS_PER_INCH


def wrapped(text: str, inches: float, size: float) -> str:
    """Break a text into lines that are no wider than `inches`, and about equally long.

    Mathematics between dollars is never broken, and a formula or a word only if it fits on no line.
    """
    pieces = [piece for phrase in _phrases(text) for piece in _fitting(phrase, inches, size)]
    lines = _filled(pieces, inches, size)
    if len(lines) > 1:
        for share in _NARROWER:
            narrower = _filled(pieces, share * inches, size)
            if len(narrower) > len(lines):
                break
            lines = narrower
    return "\n".join(lines)


def _phrases(text: str) -> list[str]:
    """Split a text into words, and join those in one bracket or beside one operator."""
    phrases: list[list[str]] = []
    depth = 0
    for word in _WORD.findall(text):
        if phrases and (depth > 0 or word in _OPERATORS or phrases[-1][-1] in _OPERATORS):
            phrases[-1].append(word)
        else:
            phrases.append([word])
        depth = max(depth + word.count("(") - word.count(")"), 0)
    return [" ".join(words) for words in phrases]


def _fitting(phrase: str, inches: float, size: float) -> list[str]:
    """Return the phrase, or else its words, or else parts of those."""
    if _inches(phrase, size) <= inches:
        return [phrase]
    parts = _WORD.findall(phrase)
    if len(parts) == 1:
        if len(phrase) < _SHORTEST_BROKEN_WORD or mpl.cbook.is_math_text(phrase):
            return [phrase]
        parts = list(_halves(phrase))
    return [piece for part in parts for piece in _fitting(part, inches, size)]


def _filled(pieces: list[str], inches: float, size: float) -> list[str]:
    lines = pieces[:1]
    for piece in pieces[1:]:
        longer = f"{lines[-1]} {piece}"
        if _inches(longer, size) <= inches:
            lines[-1] = longer
        else:
            lines.append(piece)
    return lines


def _halves(word: str) -> tuple[str, str]:
    cut = len(word) // 2
    if word[cut - 1] == "\\":  # it escapes the next character
        cut += 1
    return word[:cut], word[cut:]


FONT = 8.0
"""Text has this size in points whatever the figure's width, as a journal asks."""
_SMALL_FONT, _TITLE_FONT, _HEADING_FONT = FONT - 0.5, FONT + 0.5, FONT + 1.5
_HINTING = 1.08
"""Hinting makes small text up to 7% wider at another resolution."""
_MOST_PANEL_COLUMNS, _MOST_LEGEND_COLUMNS = 3, 6
_FEWEST_TICKS, _MOST_TICKS = 2, 6
_BELOW_AXIS_LABEL = 34
"""A legend is so many points below the bottom of a user's axes."""

_MOST_GIVEN_UP = 0.5
"""A user's axes give up at most this share of their height to our caption and legend."""

# In inches:
_BESIDE_PANEL, _ABOVE_AND_BELOW_PANEL = 0.52, 0.62
"""A panel's labels and title need so many inches."""
_TITLE_LINE, _HEADING_LINE = 0.14, 0.17
_PER_TICK = 0.45
_LEGEND_MARK = 0.36
_NARROWEST_FOR_TWO_COLUMNS = 2.4
_NARROWEST_REFITTED, _LOWEST_REFITTED = 1.5, 1.2
_EDGE = 0.08
_PADDING = 0.1

_TIGHT_LEGEND: Style = {
    "frameon": False,
    "fontsize": _SMALL_FONT,
    "title_fontsize": _SMALL_FONT,
    "columnspacing": 1.1,
    "handlelength": 1.9,
    "labelspacing": 0.25,
    "handletextpad": 0.5,
    "borderpad": 0.1,
    "borderaxespad": 0.2,
}


def columns_for(count: int, width: float, wanted: int | None, narrowest: float) -> int:
    """Choose how many panels stand side by side, if each needs at least `narrowest` inches."""
    most = max(int(width / narrowest), 1)
    if wanted and wanted <= most:
        return wanted
    if count == 4:
        return min(most, 2)
    rows = math.ceil(count / min(most, _MOST_PANEL_COLUMNS))
    return math.ceil(count / rows)


def grid_for(count: int, figure: Figure, narrowest: float) -> tuple[int, int]:
    """Choose rows and columns for panels that each need so many inches."""
    fitting = int(figure.bbox.width / figure.dpi / narrowest)
    columns = min(max(fitting, 1), count, _MOST_PANEL_COLUMNS)
    return math.ceil(count / columns), columns


def fitted_legend(
    owner: Axes | Figure,
    handles: Sequence[Artist],
    notes: Iterable[str],
    inches: float,
    **place: Any,
) -> float:
    """Add a legend in as many columns as fit, under the notes, and return its height in inches."""
    if len(handles) > _MOST_LEGEND_COLUMNS and inches > _NARROWEST_FOR_TWO_COLUMNS:
        room_for_label = inches / 2 - _LEGEND_MARK
    else:
        room_for_label = inches - (_LEGEND_MARK + _PADDING)
    for handle in handles:
        handle.set_label(wrapped(str(handle.get_label()), room_for_label, _SMALL_FONT))
    title = wrapped(" ".join(dict.fromkeys(notes)), 0.9 * inches, _SMALL_FONT)
    options = _TIGHT_LEGEND | place

    for columns in range(min(len(handles), _MOST_LEGEND_COLUMNS), 0, -1):
        legend = legend_on(owner, handles, ncols=columns, title=title or None, **options)
        legend.get_title().set_multialignment("center")
        _put_marks_by_first_lines(legend)
        width, height = np.divide(legend.get_window_extent().size, legend.figure.dpi)
        if _HINTING * width <= inches - _EDGE or columns == 1:
            return float(height)
        legend.remove()
    return 0.0


def _put_marks_by_first_lines(legend: Legend) -> None:
    """Put each mark beside its label's first line, which would else look like another entry."""
    for row in legend.findobj(mpl.offsetbox.HPacker):
        last = row.get_children()[-1]
        is_of_columns = not isinstance(last, mpl.offsetbox.TextArea)
        if is_of_columns or "\n" in cast("TextArea", last).get_text():
            row.align = "top"


def legend_below_axes(ax: Axes, handles: Sequence[Artist], notes: Iterable[str]) -> None:
    """Put a legend below axes whose figure is not ours to lay out."""
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    below = mpl.transforms.offset_copy(
        ax.transAxes, ax.figure.figure, y=-_BELOW_AXIS_LABEL, units="points"
    )
    place: Style = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    has_room = ax.get_legend() is not None or ax.figure.figure.get_layout_engine() is not None
    height = fitted_legend(ax, handles, notes, max(inches + _BESIDE_PANEL / 2, 2), **place)
    if handles and not has_room:
        _give_up_height(ax, height + 2 * _PADDING)


def _give_up_height(ax: Axes, inches: float) -> None:
    """Take a legend's room out of the axes, as a colour bar does without a layout engine."""
    left, bottom, width, height = ax.get_position(original=True).bounds
    needed = inches * ax.figure.dpi / ax.figure.bbox.height
    if needed > _MOST_GIVEN_UP * height:
        warn(
            "the legend is left out, since it would take most of these axes; make them larger, "
            'make the figure with layout="constrained", or pass legend=False'
        )
        cast("Legend", ax.get_legend()).remove()
        return
    ax.set_position((left, bottom + needed, width, height - needed))
    ax.set_in_layout(True)  # `set_position` takes it out, and `tight_layout` must still see it


def title_within(ax: Axes, title: str, size: float) -> None:
    """Set a title whose lines are no wider than the axes and their labels."""
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    lines = [wrapped(line, inches + _BESIDE_PANEL / 2, size) for line in title.split("\n")]
    ax.set_title("\n".join(lines), fontsize=size)


def share_legend(figure: Figure) -> float:
    """Replace a figure's legends, and those of its axes, by one below. Returns its height."""
    entries, notes = {}, []
    for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in figure.axes)]):
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            label = text.get_text().replace("\n", " ")
            entries[label] = cast("Artist", handle)
            entries[label].set_label(label)
        notes.append(legend.get_title().get_text().replace("\n", " "))
        legend.remove()
    handles, width = list(entries.values()), figure.get_figwidth()
    return fitted_legend(figure, handles, filter(None, notes), width, loc="outside lower center")


def grid_of(figure: Figure) -> tuple[int, int]:
    """Return the rows and columns of a figure's panels."""
    first = cast("SubplotSpec", figure.axes[0].get_subplotspec())
    return first.get_topmost_subplotspec().get_geometry()[:2]


def refit(figure: Figure, width: float, heading: str) -> None:
    """Lay a finished figure out again at this width, with the text of a portrait."""
    rows, columns = grid_of(figure)
    if width < columns * _NARROWEST_REFITTED:
        raise InputError(
            f"this picture has {columns} panels side by side, and needs a width of at least "
            f"{columns * _NARROWEST_REFITTED:g} inches"
        )
    old_width, old_height = figure.get_size_inches()
    shape = (old_height / rows - _ABOVE_AND_BELOW_PANEL) / (old_width / columns - _BESIDE_PANEL)
    panel_width = width / columns - _BESIDE_PANEL
    panel_height = max(shape * panel_width, _LOWEST_REFITTED)
    figure.set_figwidth(width)
    for ax in figure.axes:
        _label(ax, ax.get_title(), panel_width, panel_height)
    more_lines = max((ax.get_title() + ax.get_xlabel()).count("\n") for ax in figure.axes)
    height = rows * (panel_height + _ABOVE_AND_BELOW_PANEL + _TITLE_LINE * more_lines)
    height += _add_heading(figure, heading) + share_legend(figure)
    figure.set_figheight(height + _EDGE)


def _add_heading(figure: Figure, heading: str) -> float:
    """Add a heading above the panels, and return its height in inches."""
    if not heading:
        return 0.0
    heading = wrapped(heading, figure.get_figwidth() - 2 * _PADDING, _HEADING_FONT)
    figure.suptitle(heading, fontsize=_HEADING_FONT)
    return _PADDING + _HEADING_LINE * (1 + heading.count("\n"))


class Sheet:
    """A figure of lettered panels. `aspect` is the height of each over its width."""

    def __init__(
        self, figure: Figure, count: int, columns: int, aspect: float, projection: str | None
    ) -> None:
        self.figure = figure
        self.width = figure.get_figwidth()
        self.rows = math.ceil(count / columns)
        self.panel_width = self.width / columns - _BESIDE_PANEL
        self.panel_height = self.panel_width * aspect
        self.axes = [
            figure.add_subplot(self.rows, columns, k + 1, projection=projection)
            for k in range(count)
        ]

    def finish(
        self, titles: Sequence[str], heading: str, handles: Sequence[Artist], notes: Iterable[str]
    ) -> None:
        """Add the text, and make the figure as tall as all of it needs."""
        for k, (ax, title) in enumerate(zip(self.axes, titles, strict=True)):
            letter = f"({chr(ord('a') + k)}) " if len(self.axes) > 1 else ""
            _label(ax, letter + title, self.panel_width, self.panel_height)
        more_lines = max((ax.get_title() + ax.get_xlabel()).count("\n") for ax in self.axes)
        height = self.rows * (self.panel_height + _ABOVE_AND_BELOW_PANEL + _TITLE_LINE * more_lines)
        height += _add_heading(self.figure, heading)
        height += fitted_legend(self.figure, handles, notes, self.width, loc="outside lower center")
        self.figure.set_figheight(height + _EDGE)
        if engine := self.figure.get_layout_engine():
            for _ in range(2):  # panels of a fixed shape settle slowly, and a title would be cut
                engine.execute(self.figure)


def _label(ax: Axes, title: str, width: float, height: float) -> None:
    ax.set_title(wrapped(title, width - _PADDING, _TITLE_FONT), fontsize=_TITLE_FONT, pad=4)
    ax.tick_params(labelsize=_SMALL_FONT, length=2.5, pad=2)
    _fit_axis(ax.xaxis, width)
    _fit_axis(ax.yaxis, height)
    if zaxis := getattr(ax, "zaxis", None):
        _fit_axis(zaxis, width)


def _fit_axis(axis: Axis, inches: float) -> None:
    axis.label.set(text=wrapped(axis.label.get_text(), inches, FONT), fontsize=FONT)
    axis.get_offset_text().set_fontsize(_SMALL_FONT)
    if isinstance(axis.get_major_locator(), mpl.ticker.AutoLocator):
        ticks = max(min(int(inches / _PER_TICK), _MOST_TICKS), _FEWEST_TICKS)
        axis.set_major_locator(mpl.ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]))
