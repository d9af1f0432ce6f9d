"""Every run of a comparison, in one figure or in a small one for each panel."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from analysis._comparison.compare import Compared
from analysis._geometry.example_portrait import Contents, example_panel, frame_for, tracks_in
from analysis._geometry.histories import points_to_hold
from analysis._geometry.scene import Frame, around
from analysis._geometry.views import VIEWS, Slice
from analysis._plots.histories import history_panels
from analysis._plots.layout import fitted_legend, grid_for
from analysis._plots.panels import draw_panel, panel_legend
from analysis._plots.run_styles import Styles
from analysis._plots.style import FAINT, figure_or_new, legend_below, literal, new_figure
from flows import InputError
from flows._core.checks import check_type

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3
_NARROWEST_PANEL = 1.65
"""A journal's column holds two panels of so many inches."""
_SMALL_WIDTH, _SMALL_HEIGHT = 3.6, 2.8


def _panels(comparison: Compared) -> tuple[list[Callable[[Axes], None]], list[Artist]]:
    """Return a way to draw each panel, and the entries of the legend that they share."""
    runs = list(check_type(comparison, Compared, "the result of compare").runs)
    if not runs:
        raise InputError("every run of the comparison failed, so there is nothing to draw")
    styles = Styles(runs)
    if comparison.general:
        return history_panels(styles), styles.legend()
    view = VIEWS["xy"]
    tracks = tracks_in(view, runs)
    frame = frame_for(view, runs, 0)
    if not frame.log:
        optimum = (1, 1)
        shown = np.vstack([optimum, *(points_to_hold(run)[:, :2] for run in runs)])
        frame = Frame(around(shown, margin=0.12))
    panel = example_panel(None, Slice(view, 0), frame, tracks, Contents())
    panel.square = False

    def plane(ax: Axes) -> None:
        draw_panel(ax, panel, styles, FAINT)
        ax.set_title("Runs are projections: u moves along them.", fontsize=8.5)

    return [plane, *history_panels(styles)], panel_legend([panel], styles, FAINT)


def plot_comparison(
    comparison: Compared, *, legend: bool = True, figure: Figure | None = None
) -> Figure:
    """Draw every run of a comparison in one figure. Maps are on the clock of `MapRun.t`.

    Returns:
        The figure.

    Examples:
        >>> import analysis
        >>> analysis.plot_comparison(analysis.compare(["hkm", "nt"])).savefig("comparison.png")
    """
    panels, entries = _panels(comparison)
    figure = figure_or_new(figure, 11, 2.75 * math.ceil(len(panels) / _COLUMNS) + 0.8)
    rows, columns = grid_for(len(panels), figure, _NARROWEST_PANEL)
    for k, draw in enumerate(panels):
        draw(figure.add_subplot(rows, columns, k + 1))
    figure.suptitle(literal(comparison.title))
    if legend:
        legend_below(figure, entries, 7)
    return figure


def small_figures(comparison: Compared) -> Iterator[tuple[str, Figure]]:
    """Yield the legend and then each panel, narrow enough for a telephone, with what each shows."""
    panels, entries = _panels(comparison)
    figure = new_figure(_SMALL_WIDTH, _SMALL_HEIGHT)
    legend_height = fitted_legend(figure, entries, (), _SMALL_WIDTH, loc="center")
    figure.set_figheight(legend_height + 0.15)
    yield "Legend", figure
    for draw in panels:
        figure = new_figure(_SMALL_WIDTH, _SMALL_HEIGHT)
        ax = figure.subplots()
        draw(ax)
        quantity = ax.get_ylabel().partition(" $")[0]  # without its formula
        yield f"{quantity} against {ax.get_xlabel()}", figure
