"""The explorer's page. All that it takes from the browser is numbers and choices from lists."""

from __future__ import annotations

import base64
import contextlib
import functools
import math
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from analysis._explorer import model
from analysis._explorer.jobs import Job
from analysis._explorer.naming import Naming
from analysis._geometry.histories import log10, log_slack
from analysis._geometry.planes import check_window
from analysis._geometry.scene import Curve, Panel, Window
from analysis._plots.panels import STREAM
from analysis._plots.run_styles import way_of
from analysis._plots.style import INK, OUTSIDE, colours
from analysis._table import point_text, printable
from analysis._words import name_of_direction, name_of_run
from flows import Direction, FlowRun, InputError, MapRun
from flows._internal import BUILT_IN, AnyRun, Array, Deferred, Record, is_our_fault

if TYPE_CHECKING:
    import bokeh.document
    import bokeh.events
    import bokeh.models
    import bokeh.plotting
else:
    bokeh = Deferred("bokeh")

_BASINS = ("none", "flow", "map")
_ENDS = {
    ("flow", "optimal"): "circle",
    ("flow", "jammed"): "x",
    ("map", "optimal"): "diamond",
    ("map", "jammed"): "cross",
}
_LEAD = (
    "<h2 style='margin:0 0 .2em'>sdpflows</h2>Minimise x + y subject to xy ≥ 1. <b>Click a "
    "start</b> to see where its flow "
    "(line) and its long-step map (dots) end. Runs are projections: u moves along them. "
    "Starts that "
    "jam are shaded, and the dashed line bounds those of the AHO flow."
)
_DOWNLOAD = """
const link = document.createElement("a")
link.href = "data:image/png;base64," + cb_obj.tags[0]
link.download = "portrait.png"
link.click()
"""
_MOST_POINTS = 600
_PATIENCE = 300
"""Milliseconds before the page says that a run is under way."""


def _column(*children: Any, basis: str) -> Any:
    """Columns wrap, so that the page fits a telephone."""
    return bokeh.models.Column(
        children=list(children),
        styles={"flex": f"1 1 {basis}", "min-width": "0", "max-width": "720px"},
    )


class Page:
    def __init__(
        self,
        document: bokeh.document.Document,
        offered: dict[Naming, Direction],
        first: list[Naming],
    ):
        self.offered, self.start = offered, (0.5, 3.2)
        self.later, self.waiting = document.add_timeout_callback, False
        self.colours = colours(map(name_of_direction, offered.values()))
        jobs = self.jobs = {
            name: Job(document.add_next_tick_callback, self._failed)
            for name in ("field", "basin", "picture")
        }
        jobs["runs"] = Job(document.add_next_tick_callback, self._runs_failed)

        def abandon(_: object) -> None:
            for job in jobs.values():
                job.cancel()

        document.on_session_destroyed(abandon)
        self.sources = {
            name: bokeh.models.ColumnDataSource()
            for name in ("region", "field", "heads", "edge", "basin")
        }
        self.shown = {
            name: {part: bokeh.models.ColumnDataSource() for part in ("lines", "dots", "ends")}
            for name in ("plane", "gap", "primal", "dual")
        }
        controls = self._controls([list(offered).index(word) for word in first])
        self.plane = self._plane()
        self._show_backdrop(model.backdrop(self.choice()))
        self._show_basin(None)
        self._show_runs(self.choice(), [])
        wide: Record = {"sizing_mode": "stretch_width"}
        columns = [
            _column(self.plane, self.verdict, basis="420px"),
            _column(*controls, basis="260px"),
            _column(*self._histories(), basis="320px"),
        ]
        document.title = "sdpflows explorer"
        lead = bokeh.models.Div(text=_LEAD, **wide)
        row = bokeh.models.Row(
            children=columns, styles={"flex-wrap": "wrap", "gap": "12px"}, **wide
        )
        document.add_root(
            bokeh.models.Column(children=[lead, row], styles={"padding": "8px"}, **wide)
        )
        self._update("runs")

    def _controls(self, active: list[int]) -> list[Any]:
        models, wide = bokeh.models, cast(Record, {"sizing_mode": "stretch_width"})
        names = [printable(each.name) for each in self.offered.values()]
        self.chosen = models.CheckboxGroup(
            labels=names, active=active, inline=False, name="directions"
        )
        self.field = models.Select(
            title="Field and basin of",
            options=[names[k] for k in active],
            value=names[active[0]],
            name="field",
            **wide,
        )
        self.u = models.Slider(
            title="u at the start", start=-0.99, end=0.99, step=0.01, value=-0.7, name="u", **wide
        )
        self.fraction = models.Slider(
            title="step fraction λ",
            start=0.05,
            end=0.99,
            step=0.01,
            value=0.9,
            name="fraction",
            **wide,
        )
        self.centering = models.Slider(
            title="centring σ", start=0, end=0.9, step=0.01, value=0, name="centering", **wide
        )
        self.basin = models.RadioButtonGroup(
            labels=["no basin", "flow jams", "map jams"], active=0, **wide
        )
        self.verdict = models.Div(css_classes=["verdict"], styles={"font-size": "14px"}, **wide)
        self.command = models.Div(
            css_classes=["command"],
            styles={"font-family": "monospace", "overflow-wrap": "anywhere"},
            **wide,
        )
        download, copy = (
            models.Button(label=label, **wide)
            for label in ("Download the picture", "Copy its command")
        )
        self.picture = download
        download.on_click(self._download)
        download.js_on_change("tags", models.CustomJS(code=_DOWNLOAD))
        copy.js_on_click(
            models.CustomJS(
                args={"shown": self.command}, code="navigator.clipboard.writeText(shown.tags[0])"
            )
        )
        self.chosen.on_change("active", lambda attr, old, new: self._offer_fields())
        for control, attribute, parts in (
            (self.chosen, "active", "runs field basin"),
            (self.field, "value", "runs field basin"),
            (self.u, "value", "runs field basin"),
            (self.fraction, "value", "runs basin"),
            (self.centering, "value", "runs field basin"),
            (self.basin, "active", "basin"),
        ):
            control.on_change(attribute, self._updating(parts))
        return [
            self.chosen,
            self.field,
            self.u,
            self.fraction,
            self.centering,
            self.basin,
            download,
            copy,
            self.command,
        ]

    def _offer_fields(self) -> None:
        """Only a direction that is run can have its field and its basin shown."""
        names = [self.chosen.labels[k] for k in sorted(self.chosen.active)]
        shown = self.field.value if self.field.value in names else next(iter(names), "")
        self.field.update(options=names, value=shown)

    def _updating(self, parts: str) -> Callable[[str, object, object], None]:
        return lambda attr, old, new: self._update(*parts.split())

    def _plane(self) -> Any:
        self.window: Window = (0, 4, 0, 4)
        plot = self._figure(
            "x",
            "y",
            440,
            x_range=(0, 4),
            y_range=(0, 4),
            background_fill_color=OUTSIDE,
            name="plane",
            active_scroll="wheel_zoom",
        )
        plot.grid.visible = False
        plot.patch("x", "y", source=self.sources["region"], fill_color="white", line_color=INK)
        plot.image(
            source=self.sources["basin"],
            palette=["#f6c9a8"],
            image="image",
            x="x",
            y="y",
            dw="dw",
            dh="dh",
        ).glyph.color_mapper.nan_color = (0, 0, 0, 0)
        plot.multi_line("xs", "ys", source=self.sources["field"], line_color=STREAM)
        plot.scatter(
            "x",
            "y",
            angle="angle",
            source=self.sources["heads"],
            marker="triangle",
            size=6,
            color=STREAM,
        )
        plot.multi_line(
            "xs",
            "ys",
            source=self.sources["edge"],
            line_color=INK,
            line_dash="dashed",
            line_width=1.5,
        )
        self._add_runs(plot, "plane")
        plot.scatter([1], [1], marker="star", size=13, color=INK)
        plot.on_event(bokeh.events.Tap, self._clicked)
        plot.on_event(bokeh.events.RangesUpdate, self._zoomed)
        return plot

    def _figure(self, across: str, up: str, height: int, **options: Any) -> Any:
        plot = bokeh.plotting.figure(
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

    def _histories(self) -> list[Any]:
        time, plots = bokeh.models.DataRange1d(), []
        for name, label in (("gap", "gap"), ("primal", "(xy − 1)"), ("dual", "(1 − |u|)")):
            plots.append(
                self._figure("flow time t" * (name == "dual"), f"log₁₀ {label}", 190, x_range=time)
            )
            self._add_runs(plots[-1], name)
        return plots

    def _add_runs(self, plot: Any, name: str) -> None:
        lines, dots, ends = self.shown[name].values()
        plot.multi_line("xs", "ys", source=lines, line_color="colour", line_width="width")
        plot.scatter("x", "y", source=dots, color="colour", size=5)
        plot.scatter(
            "x",
            "y",
            source=ends,
            marker="marker",
            line_color="colour",
            fill_color="fill",
            size="size",
            line_width=2.5,
        )

    def choice(self) -> model.Choice:
        words = [word for k, word in enumerate(self.offered) if k in self.chosen.active]
        words.sort(key=lambda word: printable(self.offered[word].name) != self.field.value)
        u, fraction, centering = (
            round(float(each.value), 6) for each in (self.u, self.fraction, self.centering)
        )
        basin = _BASINS[self.basin.active or 0] if words else "none"
        return model.Choice(
            {word: self.offered[word] for word in words},
            self.start,
            u,
            fraction,
            centering,
            self.window,
            basin,
        )

    def _clicked(self, event: Any) -> None:
        digits = 3 - math.floor(math.log10(self.window[1] - self.window[0]))
        x, y = round(float(event.x), digits), round(float(event.y), digits)
        if why := model.objection(x, y):
            self.jobs["runs"].cancel()
            self._say(escape(why))
        else:
            self.start = x, y
            self._update("runs")

    def _zoomed(self, event: Any) -> None:
        with contextlib.suppress(InputError):
            digits = 3 - math.floor(math.log10(max(event.x1 - event.x0, 1e-12)))
            self.window = check_window(
                [round(each, digits) for each in (event.x0, event.x1, event.y0, event.y1)]
            )
            self._update("field", "basin")

    def _update(self, *parts: str) -> None:
        choice = self.choice()
        self._show_command()
        if "runs" in parts:
            self.waiting = True
            self.later(self._say_waiting, _PATIENCE)
            self.jobs["runs"].start(
                lambda tick: list(model.runs_of(choice, tick)),
                functools.partial(self._show_runs, choice),
            )
        if "field" in parts:
            self.jobs["field"].start(lambda tick: model.backdrop(choice), self._show_backdrop)
        if "basin" in parts:
            self.jobs["basin"].cancel()
            self._show_basin(None)
            if choice.basin != "none":
                self.jobs["basin"].start(
                    lambda tick: model.jamming_starts(choice, tick), self._show_basin
                )

    def _show_command(self) -> None:
        line = model.command(self.choice())
        self.command.update(text=escape(line), tags=[line])

    def _say(self, html: str) -> None:
        self.waiting, self.verdict.text = False, html

    def _say_waiting(self) -> None:
        if self.waiting:
            self._say("Running…")

    def _download(self) -> None:
        def send(png: bytes) -> None:
            self.picture.tags = [base64.b64encode(png).decode(), self.jobs["picture"].latest]

        choice = self.choice()
        self.jobs["picture"].start(lambda tick: model.picture(choice), send)

    def _runs_failed(self, error: Exception) -> None:
        self._show_runs(self.choice(), [])  # those on the page are of another command
        self._failed(error)

    def _failed(self, error: Exception) -> None:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        whose = "This is a fault of sdpflows. " if is_our_fault(error) else ""
        self._say(escape(printable(f"{whose}{kind}{error}")))

    def _show_backdrop(self, panel: Panel) -> None:
        def curves(lines: list[Curve]) -> Record:
            return {"xs": [line[:, 0] for line in lines], "ys": [line[:, 1] for line in lines]}

        self.sources["region"].data = dict(
            zip("xy", np.transpose(cast(Curve, panel.feasible)), strict=True)
        )
        self.sources["field"].data = curves(panel.streamlines)
        self.sources["edge"].data = curves(
            [curve for guide in panel.guides for curve in guide.curves]
        )
        pairs = np.array([line[len(line) // 2 :][:2] for line in panel.streamlines]).reshape(
            -1, 2, 2
        )
        across, up = np.diff(panel.frame.unit(pairs), axis=1)[:, 0].T
        self.sources["heads"].data = {
            "x": pairs[:, 0, 0],
            "y": pairs[:, 0, 1],
            "angle": np.arctan2(-across, up),
        }

    def _show_basin(self, jams: Array | None) -> None:
        left, right, bottom, top = self.window
        values: Record = {
            "image": jams,
            "x": left,
            "y": bottom,
            "dw": right - left,
            "dh": top - bottom,
        }
        self.sources["basin"].data = {
            key: [] if jams is None else [value] for key, value in values.items()
        }

    def _show_runs(self, choice: model.Choice, runs: list[AnyRun]) -> None:
        for name, sources in self.shown.items():
            paths = [_path(run, name) for run in runs]
            for source, data in zip(
                sources.values(), self._glyphs(runs, paths, name == "plane"), strict=True
            ):
                source.data = data
        lines = [
            f"From {point_text((*choice.start, choice.u)).replace('-', '−')}:"
            if runs
            else "Choose a direction."
        ]
        for run in runs:
            name = name_of_run(run)
            name = escape(printable(name.upper() if name in BUILT_IN else name))
            mark = "━" if isinstance(run, FlowRun) else "●"
            swatch = f"<span style='color:{self.colours[name_of_run(run)]}'>{mark}</span>"
            words = escape(model.verdict_in_words(run))
            if choice.centering:
                sigma = run.settings["centering"]
                words += f" (σ = {sigma:g})" if sigma else " (σ does not apply to it.)"
            lines.append(f"{swatch} <b>{name} {way_of(run)}: {run.outcome}.</b> {words}")
        self._say("<br>".join(lines))

    def _glyphs(
        self, runs: list[AnyRun], paths: list[Curve], with_start: bool
    ) -> tuple[Record, Record, Record]:
        tints = [self.colours[name_of_run(run)] for run in runs]
        maps = [k for k, run in enumerate(runs) if isinstance(run, MapRun)]
        lines = {
            "xs": [path[:, 0] for path in paths],
            "ys": [path[:, 1] for path in paths],
            "colour": tints,
            "width": [0.7 if k in maps else 2.5 for k in range(len(runs))],
        }
        x, y = np.vstack([np.zeros((0, 2)), *(paths[k] for k in maps)]).T
        dots = {"x": x, "y": y, "colour": [tints[k] for k in maps for _ in paths[k]]}
        ends = [
            (*path[-1], _ENDS.get((way_of(run), run.outcome), "triangle"), tint, "#00000000", 16)
            for run, path, tint in zip(runs, paths, tints, strict=True)
        ]
        ends += [(*paths[0][0], "square", INK, INK, 6)] if with_start and runs else []
        keys = ("x", "y", "marker", "colour", "fill", "size")
        return lines, dots, {key: [end[k] for end in ends] for k, key in enumerate(keys)}


def _path(run: AnyRun, name: str) -> Curve:
    if name == "plane":
        path = run.points[:, :2]
    else:
        path = np.c_[run.t, log10(run.gap) if name == "gap" else log_slack(run, name)]
        path = path[np.append(True, np.isfinite(path[1:]).all(axis=1))]
    return path[np.unique(np.linspace(0, len(path) - 1, _MOST_POINTS).astype(int))]
