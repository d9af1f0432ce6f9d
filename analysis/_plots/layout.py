"""Fitting panels, their titles and one legend into a figure of a given width."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis._plots.library import mpl
from analysis._plots.style import Style, key_on

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

FONT = 8.0
"""Points. Text keeps its size whatever the width, as a journal asks."""
_SMALL_FONT, _TITLE_FONT, _HEADING_FONT = FONT - 0.5, FONT + 0.5, FONT + 1.5
_POINTS_PER_INCH = 68
"""Not 72: text is taken to be a little wider than it measures, so that it always fits."""
_HINTING = 1.08
"""Hinting makes small text up to 7% wider at another resolution."""
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ \n])+")
"""Escaped dollars, stretches of mathematics, and characters other than spaces."""
_SHORTEST_BROKEN_WORD = 5
_MOST_PANEL_COLUMNS, _MOST_LEGEND_COLUMNS = 3, 6
_FEWEST_TICKS, _MOST_TICKS = 2, 6
_BELOW_AXIS_LABEL = 34
"""Points, from the bottom of a user's axes to the legend."""

# In inches:
_NARROWEST_PANEL = 1.6
_BESIDE_PANEL, _ABOVE_AND_BELOW_PANEL = 0.52, 0.62
"""For its labels and its title."""
_TITLE_LINE, _HEADING_LINE = 0.14, 0.17
_PER_TICK = 0.45
_LEGEND_MARK = 0.5
_NARROWEST_FOR_TWO_COLUMNS = 3
_EDGE = 0.08
_PADDING = 0.1

_TIGHT_LEGEND: Style = {
    "frameon": False,
    "fontsize": _SMALL_FONT,
    "title_fontsize": _SMALL_FONT,
    "columnspacing": 1.1,
    "handlelength": 2.2,
    "handletextpad": 0.5,
    "borderpad": 0.1,
    "borderaxespad": 0.2,
}


def _inches(text: str, size: float) -> float:
    if not text.strip():
        return 0.0
    font = mpl.font_manager.FontProperties(size=size)
    measure = mpl.textpath.text_to_path.get_text_width_height_descent
    width, _, _ = measure(text, font, mpl.cbook.is_math_text(text))
    return width / _POINTS_PER_INCH


def wrapped(text: str, inches: float, size: float = FONT) -> str:
    """Lines no wider than `inches`. Mathematics is not broken; a long word is."""
    words = _WORD.findall(text)
    lines = [""]
    while words:
        word = words.pop(0)
        breakable = len(word) >= _SHORTEST_BROKEN_WORD and not mpl.cbook.is_math_text(word)
        if breakable and _inches(word, size) > inches:
            words = [*_halves(word), *words]
        elif lines[-1] and _inches(f"{lines[-1]} {word}", size) > inches:
            lines.append(word)
        else:
            lines[-1] = f"{lines[-1]} {word}".strip()
    return "\n".join(lines)


def _halves(word: str) -> tuple[str, str]:
    cut = len(word) // 2
    if word[cut - 1] == "\\":  # it escapes the next character
        cut += 1
    return word[:cut], word[cut:]


def columns_for(count: int, width: float, wanted: int | None = None) -> int:
    most = max(int(width / _NARROWEST_PANEL), 1)
    if wanted and wanted <= most:
        return wanted
    if count == 4:
        return min(most, 2)
    rows = math.ceil(count / min(most, _MOST_PANEL_COLUMNS))
    return math.ceil(count / rows)


def fitted_key(
    owner: Axes | Figure,
    handles: Sequence[Artist],
    notes: Iterable[str],
    inches: float,
    **place: Any,
) -> float:
    """A legend in as many columns as fit, under the notes. Returns its height in inches."""
    if len(handles) > _MOST_LEGEND_COLUMNS and inches > _NARROWEST_FOR_TWO_COLUMNS:
        room_for_label = inches / 2 - _LEGEND_MARK
    else:
        room_for_label = inches - (_LEGEND_MARK + _PADDING)
    for handle in handles:
        handle.set_label(wrapped(str(handle.get_label()), room_for_label))
    title = "\n".join(wrapped(note, 0.9 * inches, _SMALL_FONT) for note in dict.fromkeys(notes))
    options = _TIGHT_LEGEND | place

    for columns in range(min(len(handles), _MOST_LEGEND_COLUMNS), 0, -1):
        legend = key_on(owner, handles, ncols=columns, title=title or None, **options)
        legend.get_title().set_multialignment("center")
        width, height = np.divide(legend.get_window_extent().size, legend.figure.dpi)
        if _HINTING * width <= inches - _EDGE or columns == 1:
            return float(height)
        legend.remove()
    return 0.0


def key_below_axes(ax: Axes, handles: Sequence[Artist], notes: Iterable[str]) -> None:
    """For axes in a figure that is not ours to lay out."""
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    below = mpl.transforms.offset_copy(
        ax.transAxes, ax.figure.figure, y=-_BELOW_AXIS_LABEL, units="points"
    )
    place: Style = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    fitted_key(ax, handles, notes, max(inches, 2), **place)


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
            self._label(ax, letter + title)
        more_lines = max((ax.get_title() + ax.get_xlabel()).count("\n") for ax in self.axes)
        height = self.rows * (self.panel_height + _ABOVE_AND_BELOW_PANEL + _TITLE_LINE * more_lines)
        if heading:
            heading = wrapped(heading, self.width - 2 * _PADDING, _HEADING_FONT)
            self.figure.suptitle(heading, fontsize=_HEADING_FONT)
            height += _PADDING + _HEADING_LINE * (1 + heading.count("\n"))
        height += fitted_key(self.figure, handles, notes, self.width, loc="outside lower center")
        self.figure.set_figheight(height + _EDGE)
        if engine := self.figure.get_layout_engine():
            for _ in range(2):  # panels of a fixed shape settle slowly, and a title would be cut
                engine.execute(self.figure)

    def _label(self, ax: Axes, title: str) -> None:
        title = wrapped(title, self.panel_width - _PADDING, _TITLE_FONT)
        ax.set_title(title, fontsize=_TITLE_FONT, pad=4)
        ax.tick_params(labelsize=_SMALL_FONT, length=2.5, pad=2)
        _fit_axis(ax.xaxis, self.panel_width)
        _fit_axis(ax.yaxis, self.panel_height)
        if zaxis := getattr(ax, "zaxis", None):
            _fit_axis(zaxis, self.panel_width)


def _fit_axis(axis: Axis, inches: float) -> None:
    axis.label.set(text=wrapped(axis.label.get_text(), inches), fontsize=FONT)
    axis.get_offset_text().set_fontsize(_SMALL_FONT)
    if isinstance(axis.get_major_locator(), mpl.ticker.AutoLocator):
        ticks = max(min(int(inches / _PER_TICK), _MOST_TICKS), _FEWEST_TICKS)
        axis.set_major_locator(mpl.ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10]))
