"""From a computed portrait to a figure, with its titles and legend."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from analysis._plots.layout import Sheet, columns_for, key_below_axes
from analysis._plots.run_styles import Styles
from analysis._plots.style import axes_or_new, mpl, new_figure
from analysis._portraits.kind import Captions, PortraitKind
from flows import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 24
"""Panels are lettered, and more than these would not fit on a page."""
ONE_PANEL_WIDTH = 4.8
PAGE_WIDTH = 7.0
"""Inches: the text of a journal's page."""


class Look(NamedTuple):
    """The arguments of `portrait` that change how it looks, and not what it shows."""

    width: float | None
    title: str | None
    legend: bool
    colours: dict[str, str]
    math: bool


def draw_in_new_figure(
    portrait: PortraitKind, look: Look, share: float = 1.0, on_screen: bool = False
) -> list[Axes]:
    count = _checked_count(portrait, _MOST_PANELS)
    width = look.width or (ONE_PANEL_WIDTH if count == 1 else PAGE_WIDTH)
    if on_screen:
        figure = mpl.pyplot.figure(figsize=(width, width), layout="constrained")
    else:
        figure = new_figure(width, width)
    columns = columns_for(count, width, portrait.columns(), portrait.narrowest)
    sheet = Sheet(figure, count, columns, portrait.aspect, portrait.projection)

    titles, legend, notes = _draw(portrait, sheet.axes, look, share)
    heading = look.title or ""
    if count == 1 and heading:
        titles, heading = [heading], ""
    sheet.finish(titles, heading, legend if look.legend else [], notes)
    return sheet.axes


def draw_in_axes(portrait: PortraitKind, look: Look, ax: Axes) -> list[Axes]:
    _checked_count(portrait, 1)
    axes = [axes_or_new(ax)]
    titles, legend, notes = _draw(portrait, axes, look, 1.0)
    ax.set_title(look.title or titles[0])
    if look.legend:
        key_below_axes(ax, legend, notes)
    return axes


def _checked_count(portrait: PortraitKind, most: int) -> int:
    count = portrait.panel_count()
    if count > most:
        raise InputError(f"these are {count} panels; the limit is {_MOST_PANELS}, or 1 with ax=")
    return count


def _draw(portrait: PortraitKind, axes: list[Axes], look: Look, share: float) -> Captions:
    together = portrait.mixes_directions()
    styles = Styles(portrait.runs, look.colours, math=look.math, together=together)
    captions = portrait.draw(axes, styles, share)
    if look.title == "":
        return captions._replace(titles=[""] * len(axes))
    return captions
