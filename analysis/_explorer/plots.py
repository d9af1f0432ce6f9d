"""The explorer's plots: the plane, and the gap and the slacks against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from analysis._geometry.histories import log10, log_slack
from analysis._geometry.scene import Curve, Panel, Window
from analysis._plots.panels import STREAM
from analysis._plots.run_styles import way_of
from analysis._plots.style import INK, JAM_SHADE, OUTSIDE
from analysis._words import name_of_run
from flows import MapRun
from flows._core.records import Record
from flows._core.results import AnyRun, to_go_of
from flows._numbers.arrays import Mask
from flows._numbers.libraries import Deferred

if TYPE_CHECKING:
    import bokeh.models
    import bokeh.plotting
else:
    bokeh = Deferred("bokeh")

_ENDS = {
    ("flow", "optimal"): "circle",
    ("flow", "jammed"): "x",
    ("map", "optimal"): "diamond",
    ("map", "jammed"): "cross",
}
_HISTORIES = {"gap": "gap or objective error", "primal": "(xy − 1)", "dual": "(1 − |u|)"}
_MOST_POINTS = 600
"""The browser is sent at most so many points of a run, which is about one for each pixel."""
_SCRIBBLE = 8
"""A path that is so many times as long as it is wide has gone round more than twice."""

_CLEAR = "#00000000"


def _figure(across: str, up: str, height: int, **options: Any) -> bokeh.plotting.figure:
    plot: Any = bokeh.plotting.figure(
        x_axis_label=across,
        y_axis_label=up,
        height=height,
        sizing_mode="stretch_width",
        tools="pan,wheel_zoom,box_zoom,reset",
        **options,
    )
    plot.toolbar.logo = None
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def _lines(curves: list[Curve]) -> Record:
    return {"xs": [curve[:, 0] for curve in curves], "ys": [curve[:, 1] for curve in curves]}


class _Runs:
    """The marks of runs on one plot."""

    def __init__(self, plot: bokeh.plotting.figure, colours: dict[str, str]) -> None:
        self.colours = colours
        self.lines = bokeh.models.ColumnDataSource()
        self.dots = bokeh.models.ColumnDataSource()
        self.ends = bokeh.models.ColumnDataSource()
        plot.multi_line("xs", "ys", source=self.lines, line_color="colour", line_width="width")
        plot.scatter("x", "y", source=self.dots, color="colour", size=5)
        plot.scatter(
            "x",
            "y",
            source=self.ends,
            marker="marker",
            line_color="colour",
            fill_color="fill",
            size="size",
            line_width=2.5,
        )

    def show(self, runs: list[AnyRun], paths: list[Curve], with_start: bool = False) -> None:
        paths = [_thinned(path) for path in paths]
        colours = [self.colours[name_of_run(run)] for run in runs]
        widths = [_width(run, path) for run, path in zip(runs, paths, strict=True)]
        self.lines.data = _lines(paths) | {"colour": colours, "width": widths}

        dots, ends = [], []
        for run, path, colour in zip(runs, paths, colours, strict=True):
            if isinstance(run, MapRun):
                dots += [(x, y, colour) for x, y in path]
            marker = _ENDS.get((way_of(run), run.outcome), "triangle")
            ends.append((*path[-1], marker, colour, _CLEAR, 16))
        if with_start and runs:
            ends.append((*paths[0][0], "square", INK, INK, 6))
        self.dots.data = _columns(dots, "x", "y", "colour")
        self.ends.data = _columns(ends, "x", "y", "marker", "colour", "fill", "size")


def _width(run: AnyRun, path: Curve) -> float:
    """Return the width of a run's line. The iterates of a map that goes to and fro get none."""
    if not isinstance(run, MapRun):
        return 2.5
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    return 0.0 if length > _SCRIBBLE * np.linalg.norm(np.ptp(path, axis=0)) else 0.7


def _columns(rows: list[Any], *names: str) -> Record:
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def _thinned(path: Curve) -> Curve:
    return path[np.unique(np.linspace(0, len(path) - 1, _MOST_POINTS).astype(int))]


class PlanePlot:
    """The slice of the field, the starts that jam, and the runs."""

    def __init__(self, window: Window, colours: dict[str, str]) -> None:
        self.plot = plot = _figure(
            "x",
            "y",
            440,
            x_range=window[:2],
            y_range=window[2:],
            background_fill_color=OUTSIDE,
            name="plane",
            active_scroll="wheel_zoom",
        )
        plot.grid.visible = False
        self.region, self.basin, self.field, self.heads, self.edge = (
            bokeh.models.ColumnDataSource() for _ in range(5)
        )
        plot.patch("x", "y", source=self.region, fill_color="white", line_color=None)
        shade = bokeh.models.LinearColorMapper(palette=[_CLEAR, JAM_SHADE], low=0, high=1)
        plot.image(
            source=self.basin, color_mapper=shade, image="image", x="x", y="y", dw="dw", dh="dh"
        )
        plot.line("x", "y", source=self.region, line_color=INK)
        plot.multi_line("xs", "ys", source=self.field, line_color=STREAM)
        plot.scatter(
            "x", "y", angle="angle", source=self.heads, marker="triangle", size=6, color=STREAM
        )
        plot.multi_line(
            "xs", "ys", source=self.edge, line_color=INK, line_dash="dashed", line_width=1.5
        )
        self._runs = _Runs(plot, colours)
        plot.scatter([1], [1], marker="star", size=13, color=INK)

    def show_backdrop(self, panel: Panel) -> None:
        x, y = cast(Curve, panel.feasible).T
        self.region.data = {"x": x, "y": y}
        self.field.data = _lines(panel.streamlines)
        self.edge.data = _lines([curve for guide in panel.guides for curve in guide.curves])
        # A triangle at the middle of each streamline. At the angle 0 it points up.
        tails = np.reshape([line[len(line) // 2] for line in panel.streamlines], (-1, 2))
        tips = np.reshape([line[len(line) // 2 + 1] for line in panel.streamlines], (-1, 2))
        across, up = (panel.frame.unit(tips) - panel.frame.unit(tails)).T
        self.heads.data = {"x": tails[:, 0], "y": tails[:, 1], "angle": np.arctan2(-across, up)}

    def show_basin(self, window: Window, jams: Mask | None) -> None:
        left, right, bottom, top = window
        place = left, bottom, right - left, top - bottom
        images = [] if jams is None else [(jams.astype(np.uint8), *place)]
        self.basin.data = _columns(images, "image", "x", "y", "dw", "dh")

    def show_runs(self, runs: list[AnyRun]) -> None:
        self._runs.show(runs, [run.points[:, :2] for run in runs], with_start=True)


class HistoryPlots:
    """One above the other, on one axis of time."""

    def __init__(self, colours: dict[str, str]) -> None:
        time = bokeh.models.DataRange1d()
        self.plots = []
        self._runs = {}
        for name, label in _HISTORIES.items():
            across = "flow time t" if name == "dual" else ""
            self.plots.append(_figure(across, f"log₁₀ {label}", 190, x_range=time))
            self._runs[name] = _Runs(self.plots[-1], colours)

    def show_runs(self, runs: list[AnyRun]) -> None:
        for name, marks in self._runs.items():
            marks.show(runs, [_history(run, name) for run in runs])


def _history(run: AnyRun, name: str) -> Curve:
    heights = log10(to_go_of(run)) if name == "gap" else log_slack(run, name)
    path = np.c_[run.t, heights]
    drawable = np.isfinite(path).all(axis=1)
    drawable[0] = True  # so that no path is empty
    return path[drawable]
