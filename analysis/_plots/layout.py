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
    from matplotlib.figure import Figure

FONT = 8.0
"""Points. Text keeps its size whatever the width, as a journal asks."""
_NARROWEST = 1.6
_MARGINS = 0.52, 0.62
"""Inches beside and above or below a panel, for its labels and its title."""


def _inches(text: str, size: float) -> float:
    if not text.strip():
        return 0.0
    properties, is_math = mpl.font_manager.FontProperties(size=size), mpl.cbook.is_math_text(text)
    return (
        mpl.textpath.text_to_path.get_text_width_height_descent(text, properties, is_math)[0] / 68
    )


def wrapped(text: str, inches: float, size: float = FONT) -> str:
    """Lines no wider than `inches`. Mathematics is not broken; a long word is."""
    words = re.findall(r"(?:\\\$|\$[^$]*\$|[^ \n])+", text)
    lines = [""]
    while words:
        word = words.pop(0)
        if len(word) > 4 and not mpl.cbook.is_math_text(word) and _inches(word, size) > inches:
            cut = len(word) // 2 + (word[len(word) // 2 - 1] == "\\")
            words[:0] = word[:cut], word[cut:]
        elif lines[-1] and _inches(f"{lines[-1]} {word}", size) > inches:
            lines.append(word)
        else:
            lines[-1] = f"{lines[-1]} {word}".strip()
    return "\n".join(lines)


def columns_for(count: int, width: float, wanted: int | None = None) -> int:
    most = max(int(width / _NARROWEST), 1)
    if wanted and wanted <= most:
        return wanted
    return math.ceil(count / math.ceil(count / min(most, 3)) if count != 4 else min(most, 2))


def fitted_key(
    owner: Axes | Figure,
    handles: Sequence[Artist],
    notes: Iterable[str],
    inches: float,
    **place: Any,
) -> float:
    """A legend in as many columns as fit, under the notes. Returns its height in inches."""
    room = inches / 2 - 0.5 if len(handles) > 6 and inches > 3 else inches - 0.6
    for handle in handles:
        handle.set_label(wrapped(str(handle.get_label()), room))
    options: Style = {
        "frameon": False,
        "fontsize": FONT - 0.5,
        "title_fontsize": FONT - 0.5,
    } | place
    options |= {
        "columnspacing": 1.1,
        "handlelength": 2.2,
        "handletextpad": 0.5,
        "borderpad": 0.1,
        "borderaxespad": 0.2,
    }
    title = "\n".join(wrapped(note, 0.9 * inches, FONT - 0.5) for note in dict.fromkeys(notes))
    for columns in range(min(len(handles), 6), 0, -1):
        legend = key_on(owner, handles, ncols=columns, title=title or None, **options)
        legend.get_title().set_multialignment("center")
        size = np.divide(legend.get_window_extent().size, legend.figure.dpi)
        # Hinting makes small text up to 7% wider at another resolution.
        if 1.08 * size[0] <= inches - 0.08 or columns == 1:
            return float(size[1])
        legend.remove()
    return 0.0


class Sheet:
    """A figure of lettered panels."""

    def __init__(
        self, figure: Figure, count: int, columns: int, shape: float, projection: str | None
    ):
        self.figure, self.width, self.shape = figure, figure.get_figwidth(), shape
        self.columns, self.rows = columns, math.ceil(count / columns)
        self.axes = [
            figure.add_subplot(self.rows, columns, k + 1, projection=projection)
            for k in range(count)
        ]

    def finish(
        self, titles: Sequence[str], title: str, handles: Sequence[Artist], notes: Iterable[str]
    ) -> None:
        """Add the text, and make the figure as tall as all of it needs."""
        room, extra = self.width / self.columns - _MARGINS[0], 0
        for k, (ax, text) in enumerate(zip(self.axes, titles, strict=True)):
            letter = f"({chr(ord('a') + k)}) " if len(self.axes) > 1 else ""
            ax.set_title(wrapped(letter + text, room - 0.1, FONT + 0.5), fontsize=FONT + 0.5, pad=4)
            ax.tick_params(labelsize=FONT - 0.5, length=2.5, pad=2)
            for name, length in (("x", room), ("y", room * self.shape), ("z", room)):
                if axis := getattr(ax, f"{name}axis", None):
                    axis.label.set(text=wrapped(axis.label.get_text(), length), fontsize=FONT)
                    axis.get_offset_text().set_fontsize(FONT - 0.5)
                    if isinstance(axis.get_major_locator(), mpl.ticker.AutoLocator):
                        axis.set_major_locator(
                            mpl.ticker.MaxNLocator(
                                max(min(int(length / 0.45), 6), 2), steps=[1, 2, 5, 10]
                            )
                        )
            extra = max(extra, (ax.get_title() + ax.get_xlabel()).count("\n"))
        height = self.rows * (room * self.shape + _MARGINS[1] + 0.14 * extra)
        if title:
            heading = self.figure.suptitle(
                wrapped(title, self.width - 0.2, FONT + 1.5), fontsize=FONT + 1.5
            )
            height += 0.1 + 0.17 * (1 + heading.get_text().count("\n"))
        height += fitted_key(self.figure, handles, notes, self.width, loc="outside lower center")
        self.figure.set_figheight(height + 0.08)
        if engine := self.figure.get_layout_engine():
            for _ in range(2):  # panels of a fixed shape settle slowly, and a title would be cut
                engine.execute(self.figure)
