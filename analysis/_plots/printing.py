"""The width, resolution and title that a user asks of a picture."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from analysis._plots.layout import grid_of, refit
from analysis._plots.saving import PICTURES, save_figure
from analysis._plots.style import literal, new_figure
from flows import InputError
from flows._core.checks import check_range, check_type
from flows._core.storage import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
"""This is a panel's height over its width."""
_BELOW_PANEL = 0.25
"""So many inches are left below a panel."""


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
