"""The portraits of the example: a panel for each direction on each slice, or whole runs."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import flows
from analysis._geometry.example_portrait import (
    Contents,
    bundle_starts,
    example_panel,
    frame_for,
    is_drawable_to_scale,
    just_outside,
    marked_off_slice,
    tracks_in,
)
from analysis._geometry.fields import FieldOptions
from analysis._geometry.scene import Limits, Panel, Track
from analysis._geometry.views import CONTOURS, VIEWS, Slice
from analysis._plots.histories import draw_slacks
from analysis._plots.panels import draw_panel, panel_legend
from analysis._plots.run_styles import Styles
from analysis._plots.saving import partway
from analysis._plots.space import draw_space, example_runs
from analysis._plots.style import FAINT, INK, colours, title_of
from analysis._portraits.kind import (
    Captions,
    PortraitKind,
    RunPlan,
    common_sigma,
    equation,
    never_arrives,
)
from analysis._words import name_of_direction, name_of_run
from flows import Direction, InputError
from flows._core.checks import as_array, as_list, check_choice, check_range
from flows._core.errors import UndefinedAtStart
from flows._core.results import AnyRun
from flows._directions.direction import kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANIMATED_START = (0.5, 3.2, -0.7)
"""An animation needs a run. From here the directions end differently."""
_BUNDLE_MAPS = (1, 2, 3)
"""The starts of the bundle whose maps are drawn too. The marks of all ten would hide the field."""
_DENSITIES = (0.1, 5)
"""Densities range from three streamlines across the picture to so many that they merge."""
_LEVEL_DECIMALS = 2
"""An animation's title gives its slice to so many decimals."""
_USUAL_ASPECT = 0.8
_LATER_JAMS = 5
"""Flows near the separatrix jam later than those of the bundle. So many times later is allowed."""


class SliceOptions(NamedTuple):
    """The arguments of `portrait` that only a slice takes; None where they were not given."""

    u: float | Sequence[float] | None
    fixed: float | Sequence[float] | None
    field: str | None
    density: float | None
    bundle: bool | None
    separatrix: bool | None
    nullclines: bool | None
    contours: str | Sequence[str] | None
    sets: bool | None
    central_path: bool | None


class _Cell(NamedTuple):
    """What one panel shows."""

    direction: Direction | None
    level: float
    """The value of the coordinate that the slice fixes."""
    tracks: list[Track]


class SlicePortrait(PortraitKind):
    def __init__(self, view: str, limits: Limits, options: SliceOptions) -> None:
        self.view = VIEWS[view]
        self.limits = limits
        self.options = options
        self.levels = _checked_levels(view, options)
        self.contents = Contents(
            checked_field(options), bool(options.sets), bool(options.central_path)
        )

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        self.plan = plan
        self.animated = animated
        runs = example_runs(given)
        runs += plan.all_runs([self._animated_start()] if animated and not given else ())
        if not self.levels:
            self.levels = [self._level_at(runs[0], 0) if runs else self.view.usual]
        if animated and len(self.levels) > 1:
            raise InputError(
                f"an animation follows {self.view.fixed} along the runs, so it takes one slice"
            )
        self.frame = self.limits.over(frame_for(self.view, runs, self.levels[0]))
        self.has_bundle = not runs if self.options.bundle is None else self.options.bundle

        directions: Sequence[Direction | None] = plan.directions
        self.cells = [
            _Cell(direction, level, self._tracks(direction, level, runs))
            for direction, level in itertools.product(directions or [None], self.levels)
        ]
        self.runs = [track.run for cell in self.cells for track in cell.tracks]
        tracks = [track for cell in self.cells for track in cell.tracks]
        if strays := just_outside(tracks, self.frame):
            self.frame = self.limits.over(frame_for(self.view, runs + strays, self.levels[0]))

        left, right, bottom, top = self.frame.window
        to_scale = self.view.same_units and is_drawable_to_scale(self.frame.window)
        self.aspect = (top - bottom) / (right - left) if to_scale else _USUAL_ASPECT

    def _animated_start(self) -> tuple[float, float, float]:
        x, y, u = _ANIMATED_START
        if self.levels and self.view.fixed == "u":
            u = self.levels[0]
        return x, y, u

    def _level_at(self, run: AnyRun, index: int) -> float:
        return float(self.view.coordinates(run.points[index])[2])

    def _tracks(self, direction: Direction | None, level: float, runs: list[AnyRun]) -> list[Track]:
        if direction is None:
            return tracks_in(self.view, runs)
        # A run is drawn on its own direction's panels; if there are none, on all.
        others = {name_of_direction(each) for each in self.plan.directions}
        others.remove(name_of_direction(direction))
        tracks = tracks_in(self.view, [run for run in runs if name_of_run(run) not in others])
        if not self.animated:
            tracks = marked_off_slice(tracks, self.view, level)
        if self.has_bundle:
            tracks += self._bundle(direction, level)
        return tracks

    def _bundle(self, direction: Direction, level: float) -> list[Track]:
        runs = []
        for k, start in enumerate(bundle_starts(self.view, level, self.frame)):
            with contextlib.suppress(UndefinedAtStart):
                runs += self.plan.runs(direction, start, maps_beside_flow=k in _BUNDLE_MAPS)
        return tracks_in(self.view, runs, in_bundle=True)

    def panel_count(self) -> int:
        return len(self.cells)

    def columns(self) -> int | None:
        return len(self.levels) if len(self.levels) > 1 else None

    def mixes_directions(self) -> bool:
        for direction, _, tracks in self.cells:
            if direction is None:
                return True
            if any(name_of_run(track.run) != name_of_direction(direction) for track in tracks):
                return True
        return False

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        panels, titles = [], []
        for ax, cell in zip(axes, self.cells, strict=True):
            shown = partway(Panel("", self.view.labels, self.frame, cell.tracks), share)
            if self.animated and shown:
                cell = cell._replace(level=self._level_reached(shown[0]))
            width, height = np.multiply(ax.get_position().size, ax.figure.bbox.size)
            panel = self._panel(cell, height / width)
            colour = _arrow_colour(cell, styles)
            draw_panel(ax, dataclasses.replace(panel, tracks=shown), styles, colour)
            panels.append(panel)
            titles.append(self._title(cell, styles.math))
        colour = _arrow_colour(self.cells[0], styles) if len(panels) == 1 else INK
        notes = [note for panel in panels for note in panel.notes]
        return Captions(titles, panel_legend(panels, styles, colour), notes)

    def _level_reached(self, track: Track) -> float:
        """Return the slice through the end of a track, kept inside the feasible region."""
        level = np.round(self._level_at(track.run, len(track.path) - 1), _LEVEL_DECIMALS)
        margin = 10.0**-_LEVEL_DECIMALS
        lowest, highest = self.view.limits
        return float(np.clip(level, lowest + margin, highest - margin))

    def _has_separatrix_by_default(self, cell: _Cell) -> bool:
        runs = [track.run for track in cell.tracks]
        none_jams = all(run.outcome != "jammed" for run in runs)
        is_one_by_one = self.plan.rule is not None and self.plan.show == "steps"
        if self.animated or is_one_by_one or (none_jams and any(map(never_arrives, runs))):
            return False
        return self.has_bundle or cell.direction is flows.aho

    def _panel(self, cell: _Cell, aspect: float) -> Panel:
        separatrix = self.options.separatrix
        if separatrix is None:
            separatrix = self._has_separatrix_by_default(cell)
        method = None
        if cell.direction and self.plan.show == "steps":
            method = self.plan.methods(cell.direction)[0]
        contents = self.contents._replace(
            separatrix=separatrix,
            separatrix_at_any_cost=bool(self.options.separatrix),
            centering=self.plan.sigma(cell.direction),
            t_end=self.plan.t_end or _long_enough_to_jam(cell),
            separatrix_of=method,
        )
        return example_panel(
            cell.direction, Slice(self.view, cell.level), self.frame, cell.tracks, contents, aspect
        )

    def _title(self, cell: _Cell, math: bool) -> str:
        if cell.direction is None:
            return ""
        level = f"{cell.level + 0:.4g}".replace("-", "−")  # + 0 turns −0 into 0
        name = title_of(name_of_direction(cell.direction), math)
        title = f"{name} at {equation(self.view.fixed, level)}"
        sigma = self.plan.sigma(cell.direction)
        some_run_is_centred = any(track.run.settings["centering"] for track in cell.tracks)
        if (sigma or some_run_is_centred) and kind_of(cell.direction).has_target:
            title += ", " + equation("σ", f"{sigma:g}")
        return title


def _long_enough_to_jam(cell: _Cell) -> float | None:
    """Return a time at which the separatrix stops flows that might stay inside for ever."""
    flows_shown = [track.run for track in cell.tracks if isinstance(track.run, flows.FlowRun)]
    jams = [run.time for run in flows_shown if run.outcome == "jammed"]
    if not jams or not any(map(never_arrives, flows_shown)):
        return None
    return float(f"{max(_LATER_JAMS * max(jams), _LATER_JAMS):.1g}")


def _arrow_colour(cell: _Cell, styles: Styles) -> str:
    """Return the direction's own colour, unless runs are drawn over the field."""
    if cell.tracks or cell.direction is None:
        return FAINT
    name = name_of_direction(cell.direction)
    return (colours([name]) | styles.colours)[name]


def _checked_levels(name: str, options: SliceOptions) -> list[float]:
    view = VIEWS[name]
    argument, other = ("u", "fixed") if view.fixed == "u" else ("fixed", "u")
    if getattr(options, other) is not None:
        raise InputError(
            f"a slice of the {name} view fixes {view.fixed}: give it as {argument}, not {other}"
        )
    given = getattr(options, argument)
    if given is None:
        return []
    levels = np.ravel(as_array(given, argument)).tolist()
    return [check_range(view.fixed, level, *view.limits) for level in levels]


def checked_field(options: SliceOptions, quantities: Sequence[str] = CONTOURS) -> FieldOptions:
    field = check_choice("field", options.field or "streamlines", ("streamlines", "arrows", "none"))
    density = 1 if options.density is None else options.density
    if isinstance(options.contours, str):
        contours = options.contours.split(",")
    else:
        contours = as_list(options.contours or (), "contours")
    return FieldOptions(
        field=field,
        density=check_range("density", density, *_DENSITIES, closed=True),
        nullclines=bool(options.nullclines),
        contours=[check_choice("contour", name, quantities) for name in contours],
    )


# Portraits of runs without a field: in three dimensions, and their slack against time.


def _some_runs(plan: RunPlan, given: list[AnyRun], view: str) -> list[AnyRun]:
    runs = plan.runs_beside(given)
    if not runs:
        raise InputError(f"the {view} view shows runs: give --start x,y,u")
    return runs


class SpacePortrait(PortraitKind):
    aspect = 0.95
    projection = "3d"

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        if plan.problem:
            raise InputError("the 3d view shows the example only")
        self.runs = example_runs(_some_runs(plan, given, "3d"))

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        legend = draw_space(axes[0], styles)
        return Captions([common_sigma(self.runs)], legend, [])


class SlackPortrait(PortraitKind):
    aspect = 0.7

    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        self.runs = _some_runs(plan, given, "slack")

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        draw_slacks(axes[0], styles, "primal", "t")
        return Captions([common_sigma(self.runs)], styles.legend(), [])
