"""The explorer's page. All that it takes from the browser is numbers and choices from lists."""

from __future__ import annotations

import base64
import contextlib
import functools
import math
import threading
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, TypeVar

from analysis._explorer import model
from analysis._explorer.model import Naming
from analysis._explorer.plots import HistoryPlots, PlanePlot
from analysis._geometry.plane import check_window
from analysis._geometry.scene import Window
from analysis._plots.run_styles import way_of
from analysis._plots.style import colours
from analysis._table import point_text, printable
from analysis._words import name_of_direction, name_of_run, proper_name
from flows import Direction, FlowRun, InputError
from flows._core.errors import is_our_fault
from flows._core.records import Progress, Record
from flows._core.results import AnyRun
from flows._directions.direction import BUILT_IN
from flows._numbers.arrays import Mask
from flows._numbers.libraries import Deferred

if TYPE_CHECKING:
    import bokeh.document
    import bokeh.events
    import bokeh.models
    import bokeh.plotting
else:
    bokeh = Deferred("bokeh")

_BASINS = ("none", "flow", "map")
_TEMPLATE = """
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}
"""
_DOWNLOAD = """
const link = document.createElement("a")
link.href = "data:image/png;base64," + cb_obj.tags[0]
link.download = "portrait.png"
link.click()
"""
_WIDE: Record = {"sizing_mode": "stretch_width"}
_DIGITS_ACROSS = 3
"""Clicks and windows are rounded to a thousandth of the window, so that commands are short."""
_NARROWEST = 1e-12
_PATIENCE = 300
"""Milliseconds before the page says that a run is under way."""
_AT_REST = 400
"""The basin is refined after so many milliseconds without a change."""
_WORK = {"runs": "the runs", "field": "the field", "basin": "the basin", "picture": "the picture"}
_BUSY_HEIGHT = 18
"""The status line is so many pixels high even when it is empty, so that the plot does not jump."""


def _column(*children: bokeh.models.LayoutDOM, basis: str) -> bokeh.models.Column:
    """Make a column that wraps under its neighbour, so that the page fits a telephone."""
    return bokeh.models.Column(
        children=list(children),
        styles={"flex": f"1 1 {basis}", "min-width": "0", "max-width": "720px"},
    )


def _slider(name: str, title: str, start: float, end: float, value: float) -> bokeh.models.Slider:
    return bokeh.models.Slider(
        name=name, title=title, start=start, end=end, step=0.01, value=value, **_WIDE
    )


def _decimals(width: float) -> int:
    return _DIGITS_ACROSS - math.floor(math.log10(max(width, _NARROWEST)))


class Page:
    def __init__(
        self,
        document: bokeh.document.Document,
        offered: dict[Naming, Direction],
        first: list[Naming],
    ):
        self.offered = offered
        self.start = (0.5, 3.2)
        self.window: Window = (0, 4, 0, 4)
        self.colours = colours(map(name_of_direction, offered.values()))
        self.later = document.add_timeout_callback
        self.waiting = self._is_filling_in = False
        self.jams: Mask | None = None
        """The starts that are shaded now."""
        on_failure = dict.fromkeys(_WORK, self._failed)
        on_failure |= {"runs": self._runs_failed, "field": self._field_failed}
        jobs = self.jobs = {
            name: Job(document.add_next_tick_callback, failed, self._show_busy)
            for name, failed in on_failure.items()
        }

        def abandon(_: object) -> None:
            for job in jobs.values():
                job.cancel()

        document.on_session_destroyed(abandon)

        controls = self._settings([list(offered).index(word) for word in first]) + self._exports()
        self.verdict = bokeh.models.Div(
            css_classes=["verdict"], styles={"font-size": "14px"}, **_WIDE
        )
        self.lead = bokeh.models.Div(css_classes=["lead"], **_WIDE)
        self.busy = bokeh.models.Div(css_classes=["busy"], height=_BUSY_HEIGHT, **_WIDE)
        self.plane = PlanePlot(self.window, self.colours)
        self.plane.plot.on_event(bokeh.events.Tap, self._clicked)
        self.plane.plot.on_event(bokeh.events.RangesUpdate, self._zoomed)
        self.histories = HistoryPlots(self.colours)
        self.plane.show_backdrop(model.backdrop(self.choice()))
        self.plane.show_basin(self.window, None)
        self._show_runs(self.choice(), [])

        document.title = "sdpflows explorer"
        document.template = _TEMPLATE
        document.add_root(self._layout(controls))
        self._update("runs")

    def _layout(self, controls: list[bokeh.models.LayoutDOM]) -> bokeh.models.Column:
        columns = [
            _column(self.busy, self.plane.plot, self.verdict, basis="420px"),
            _column(*controls, basis="260px"),
            _column(*self.histories.plots, basis="320px"),
        ]
        wrapping: Record = {"flex-wrap": "wrap", "gap": "12px"}
        row = bokeh.models.Row(children=columns, styles=wrapping, **_WIDE)
        return bokeh.models.Column(children=[self.lead, row], styles={"padding": "8px"}, **_WIDE)

    def _settings(self, active: list[int]) -> list[bokeh.models.LayoutDOM]:
        names = [printable(each.name) for each in self.offered.values()]
        self.chosen = bokeh.models.CheckboxGroup(
            labels=names, active=active, inline=False, name="directions"
        )
        self.field = bokeh.models.Select(
            title="Field and basin of",
            options=[names[k] for k in active],
            value=names[active[0]],
            name="field",
            **_WIDE,
        )
        self.u = _slider("u", "u at the start", -0.99, 0.99, value=-0.7)
        self.fraction = _slider("fraction", "step fraction λ", 0.05, 0.99, value=0.9)
        self.centering = _slider("centering", "centring σ", 0, 0.9, value=0)
        self.basin = bokeh.models.RadioButtonGroup(
            labels=["no basin", "flow jams", "map jams"], active=0, **_WIDE
        )

        self.chosen.on_change("active", lambda attr, old, new: self._offer_fields())
        self.chosen.on_change("active", self._updating("runs", "field", "basin"))
        self.field.on_change("value", self._updating("runs", "field", "basin"))
        self.u.on_change("value_throttled", self._updating("runs", "field", "basin"))
        self.fraction.on_change("value_throttled", self._updating("runs", "basin"))
        self.centering.on_change("value_throttled", self._updating("runs", "field", "basin"))
        self.basin.on_change("active", self._updating("basin"))
        self.typed = [
            bokeh.models.NumericInput(title=f"start {name}", value=value, mode="float", **_WIDE)
            for name, value in zip("xy", self.start, strict=True)
        ]
        for each in self.typed:
            each.on_change("value", lambda attr, old, new: self._typed())
        start = bokeh.models.Row(children=self.typed, **_WIDE)
        return [self.chosen, self.field, start, self.u, self.fraction, self.centering, self.basin]

    def _exports(self) -> list[bokeh.models.LayoutDOM]:
        """Make the controls whose `tags` carry the picture and the command to the browser."""
        self.picture = bokeh.models.Button(label="Download the picture", **_WIDE)
        self.picture.on_click(self._download)
        self.picture.js_on_change("tags", bokeh.models.CustomJS(code=_DOWNLOAD))
        self.command = bokeh.models.Div(
            css_classes=["command"],
            styles={"font-family": "monospace", "overflow-wrap": "anywhere"},
            **_WIDE,
        )
        copy = bokeh.models.Button(label="Copy its command", **_WIDE)
        to_clipboard = "navigator.clipboard.writeText(shown.tags[0])"
        copy.js_on_click(bokeh.models.CustomJS(args={"shown": self.command}, code=to_clipboard))
        return [self.picture, copy, self.command]

    def _offer_fields(self) -> None:
        """Offer the field and the basin of those directions that are being run."""
        names = [self.chosen.labels[k] for k in sorted(self.chosen.active)]
        shown = self.field.value if self.field.value in names else next(iter(names), "")
        self.field.update(options=names, value=shown)

    def _updating(self, *parts: str) -> Callable[[str, object, object], None]:
        return lambda attr, old, new: self._update(*parts)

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

    def _clicked(self, event: bokeh.events.Tap) -> None:
        digits = _decimals(self.window[1] - self.window[0])
        x, y = round(float(event.x), digits), round(float(event.y), digits)
        self._start_at(x, y)

    def _typed(self) -> None:
        x, y = (each.value for each in self.typed)
        if x is not None and y is not None and not self._is_filling_in:
            self._start_at(float(x), float(y))

    def _start_at(self, x: float, y: float) -> None:
        if why := model.objection(x, y):
            self.jobs["runs"].cancel()
            self._show_runs(self.choice(), [])
            self._show_busy()
            self._say(escape(why))
            return
        self.start = x, y
        self._is_filling_in = True
        for each, value in zip(self.typed, self.start, strict=True):
            each.value = value
        self._is_filling_in = False
        self._update("runs")

    def _zoomed(self, event: bokeh.events.RangesUpdate) -> None:
        with contextlib.suppress(InputError):
            digits = _decimals(event.x1 - event.x0)
            self.window = check_window(
                [round(each, digits) for each in (event.x0, event.x1, event.y0, event.y1)]
            )
            self._update("field", "basin")

    def _update(self, *parts: str) -> None:
        choice = self.choice()
        self._show_command()
        self.lead.text = model.lead(choice)
        if "runs" in parts:
            self.waiting = True
            self.later(self._say_waiting, _PATIENCE)
            self.jobs["runs"].start(
                lambda tick: list(model.runs_of(choice, tick)),
                functools.partial(self._show_runs, choice),
            )
        if "field" in parts:
            self.jobs["field"].start(lambda tick: model.backdrop(choice), self.plane.show_backdrop)
        if "basin" in parts:
            self.jobs["basin"].cancel()
            self.jams = None
            self.plane.show_basin(choice.window, None)
            if choice.basin != "none":
                self.jobs["basin"].start(
                    lambda tick: model.jamming_starts(choice, tick),
                    functools.partial(self._show_basin, choice, _AT_REST),
                )
        self._show_busy()

    def _show_basin(self, choice: model.Choice, pause: int, jams: Mask) -> None:
        """Show it, and if nothing has changed after the pause, go on to a finer one."""
        self.jams = jams
        self.plane.show_basin(choice.window, jams)
        job = self.jobs["basin"]
        request = job.latest

        def refine() -> None:
            if job.latest == request:
                job.start(
                    lambda tick: model.refined(jams, choice, tick),
                    functools.partial(self._show_basin, choice, 0),
                )

        if model.can_be_refined(jams):
            job.is_busy = True
            self.later(refine, pause)

    def _show_busy(self) -> None:
        work = ", ".join(words for name, words in _WORK.items() if self.jobs[name].is_busy)
        self.busy.text = work and f"<progress style='width:4em'></progress> Working on {work}…"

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

        choice, jams = self.choice(), self.jams
        self.jobs["picture"].start(lambda tick: model.picture(choice, jams), send)

    def _field_failed(self, error: Exception) -> None:
        self.plane.show_backdrop(model.backdrop(self.choice()._replace(directions={})))
        self._failed(error)

    def _runs_failed(self, error: Exception) -> None:
        self._show_runs(self.choice(), [])  # those on the page are of another command
        self._failed(error)

    def _failed(self, error: Exception) -> None:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        whose = "This is a fault of sdpflows. " if is_our_fault(error) else ""
        self._say(escape(printable(f"{whose}{kind}{error}")))

    def _show_runs(self, choice: model.Choice, runs: list[AnyRun]) -> None:
        self.plane.show_runs(runs)
        self.histories.show_runs(runs)
        start = point_text((*choice.start, choice.u)).replace("-", "−")
        lines = [f"From {start}:" if runs else "Choose a direction."]
        for run in runs:
            name = name_of_run(run)
            name = escape(printable(proper_name(name) if name in BUILT_IN else name))
            mark = "━" if isinstance(run, FlowRun) else "●"
            swatch = f"<span style='color:{self.colours[name_of_run(run)]}'>{mark}</span>"
            words = escape(model.verdict_in_words(run))
            if choice.centering:
                sigma = run.settings["centering"]
                words += f" (σ = {sigma:g})" if sigma else " (σ does not apply to it.)"
            lines.append(f"{swatch} <b>{name} {way_of(run)}: {run.outcome}.</b> {words}")
        self._say("<br>".join(lines))


# Work that is done off the page's thread, where a newer request replaces an older one.

T = TypeVar("T")


class _Superseded(BaseException):
    """Raised through a run's `progress`, to stop it."""


class Job:
    """`on_page` has a function called on the page's thread, and `failed` shows an error there.

    `changed` is called there whenever `is_busy` may have changed.
    """

    def __init__(
        self,
        on_page: Callable[[Callable[[], None]], object],
        failed: Callable[[Exception], None],
        changed: Callable[[], None],
    ):
        self.on_page = on_page
        self.failed = failed
        self.changed = changed
        self.is_busy = False
        self.latest = 0
        """The number of the request whose result is wanted."""

    def cancel(self) -> None:
        self.latest += 1
        self.is_busy = False

    def start(self, work: Callable[[Progress], T], show: Callable[[T], None]) -> None:
        self.cancel()
        own = self.latest
        self.is_busy = True
        self.changed()

        def still_wanted(_: float = 0) -> None:
            if self.latest != own:
                raise _Superseded

        def finish(action: Callable[[], None]) -> None:
            if self.latest == own:
                self.is_busy = False
                action()
                self.changed()

        def deliver(action: Callable[[], None]) -> None:
            still_wanted()
            self.on_page(functools.partial(finish, action))

        def run() -> None:
            with contextlib.suppress(_Superseded):
                try:
                    deliver(functools.partial(show, work(still_wanted)))
                except Exception as error:  # a user's direction may raise anything
                    deliver(functools.partial(self.failed, error))

        threading.Thread(target=run, daemon=True).start()
