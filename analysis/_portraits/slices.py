"""The kinds of portrait: slices of the example, a general problem, and whole runs."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

import flows
from analysis._geometry.example_portrait import (
    Contents,
    bundle_starts,
    example_panel,
    frame_for,
    marked_off_slice,
    tracks_in,
)
from analysis._geometry.guides import CONTOURS
from analysis._geometry.problem_portrait import Backdrop, centrality_panel, dual_panel
from analysis._geometry.scene import Panel, Track, Window
from analysis._geometry.views import VIEWS
from analysis._plots.animation import partway
from analysis._plots.histories import draw_slacks
from analysis._plots.panels import draw_panel, panel_key
from analysis._plots.space import draw_space, example_runs
from analysis._plots.style import FAINT, INK, Styles, colours, label_of, literal, title_of
from analysis._words import name_of_direction, name_of_run, tolerance
from flows import Direction, InputError, Problem
from flows._internal import (
    AnyRun,
    DirectionLike,
    Record,
    StartLike,
    UndefinedAtStart,
    as_array,
    as_list,
    check_choice,
    check_count,
    check_range,
    kind_of,
    listed,
    listed_fractions,
    problem_kind,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_STARTS = 500
Drawn: TypeAlias = "tuple[list[str], list[Artist], list[str]]"
"""The panels' titles, the legend's entries, and its notes."""


class Making(NamedTuple):
    """The runs that a portrait is to make for itself."""

    directions: list[Direction]
    problem: Problem | None
    starts: list[StartLike]
    show: str
    fractions: list[float]
    centering: float

    @classmethod
    def of(
        cls,
        direction: DirectionLike | Sequence[DirectionLike] | None,
        problem: Problem | None,
        starts: Iterable[StartLike] | None,
        show: str | None,
        fractions: float | Sequence[float] | None,
        centering: float,
    ) -> Making:
        directions = [] if direction is None else listed(direction, problem)
        given = [] if starts is None else list(problem_kind(problem).starts(starts))
        show = check_choice("runs to show", show or "both", ("flow", "steps", "both"))
        if len(given) > _MOST_STARTS:
            raise InputError(
                f"a portrait shows at most {_MOST_STARTS} starts, not {len(given):,}; try `basin`"
            )
        if given and not directions:
            raise InputError("give a direction to run from the starts")
        if show == "flow" and fractions is not None:
            raise InputError("a step fraction belongs to the map, which is not shown")
        centred = [each for each in directions if kind_of(each).has_target]
        for each in centred or directions:
            kind_of(each).centering(centering)
        if centering and (others := [each.name for each in directions if each not in centred]):
            warnings.warn(
                f"σ is not applied to {' and '.join(others)}, which has no target XZ = σμI",
                stacklevel=3,
            )
        return cls(
            directions,
            problem,
            given,
            show,
            listed_fractions(0.9 if fractions is None else fractions),
            centering,
        )

    def sigma(self, direction: Direction | None) -> float:
        return self.centering if direction and kind_of(direction).has_target else 0.0

    def runs(
        self, direction: Direction, start: StartLike | None, maps: bool = True
    ) -> list[AnyRun]:
        shared: Record = {"problem": self.problem, "centering": self.sigma(direction)}
        made: list[AnyRun] = (
            [] if self.show == "steps" else [flows.integrate(direction, start, **shared)]
        )
        fractions = self.fractions if self.show == "steps" or (maps and self.show == "both") else []
        return made + [
            flows.iterate(direction, start, step_fraction=each, **shared) for each in fractions
        ]

    def all_runs(self, starts: Sequence[StartLike | None] | None = None) -> list[AnyRun]:
        return [
            run
            for each in self.directions
            for start in self.starts or starts or ()
            for run in self.runs(each, start)
        ]


def _common_sigma(runs: Iterable[AnyRun]) -> str:
    """For a title, which stays when the legend is left out."""
    sigmas = {run.settings["centering"] for run in runs}
    return f"σ\u00a0=\u00a0{max(sigmas):g}" if len(sigmas) == 1 and max(sigmas) else ""


class Story(ABC):
    shape = 0.8
    """A panel's height over its width."""
    projection: str | None = None
    runs: list[AnyRun]

    @abstractmethod
    def gather(self, making: Making, given: list[AnyRun], animated: bool) -> None:
        """Make the runs, and all else that does not change in an animation."""

    @abstractmethod
    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Drawn: ...

    def count(self) -> int:
        return 1

    def columns(self) -> int | None:
        return None

    def together(self) -> bool:
        """Whether runs of different directions share a panel."""
        return True


class WholeRuns(Story):
    def __init__(self, view: str) -> None:
        self.view, self.projection = view, "3d" if view == "3d" else None
        self.shape = 0.95 if self.projection else 0.7

    def gather(self, making: Making, given: list[AnyRun], animated: bool) -> None:
        if self.projection and making.problem:
            raise InputError("the 3d view shows the example only")
        self.runs = given + making.all_runs([None] if making.problem and not given else None)
        if not self.runs:
            raise InputError(f"the {self.view} view shows runs: give --start x,y,u")

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Drawn:
        if self.projection:
            example_runs(self.runs)
            return [_common_sigma(self.runs)], draw_space(axes[0], styles), []
        draw_slacks(axes[0], styles, "primal", "t")
        return [_common_sigma(self.runs)], styles.key(), []


class ProblemStory(Story):
    shape = 0.95

    def __init__(
        self,
        problem: Problem | None,
        view: str | None,
        window: Window | None,
        plane: Sequence[int] | None,
    ):
        self.views, self.window = [view] if view else ["dual", "centrality"], window
        if view in VIEWS or ("dual" in self.views and not problem):
            raise InputError(
                f"the {view} view is for {'the example' if problem else 'a problem'} only"
            )
        self.plane = plane and [
            check_count("an entry of plane", k, 1, problem.m if problem else 0)
            for k in as_list(plane, "plane")
        ]
        if self.plane is not None and (
            len(set(self.plane)) != 2 or len(self.plane) != 2 or view == "centrality"
        ):
            raise InputError("plane is two different entries of u, for the dual view")

    def gather(self, making: Making, given: list[AnyRun], animated: bool) -> None:
        problem = making.problem
        self.runs = given + making.all_runs([None] if problem and not given else None)
        if not self.runs:
            raise InputError("this view shows runs: give a direction and a start")
        self.panels = []
        if problem and "dual" in self.views:
            if not all(np.shape(getattr(run.limit, "u", ())) == (problem.m,) for run in self.runs):
                raise InputError(f"some of the runs are not of {problem.name}")
            self.panels.append(dual_panel(Backdrop.of(problem), self.runs, self.window, self.plane))
            self.panels[0].title += f" of {literal(problem.name)}"
        if "centrality" in self.views:
            self.panels.append(centrality_panel(self.runs, None if self.panels else self.window))

    def count(self) -> int:
        return len(self.views)

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Drawn:
        for ax, panel in zip(axes, self.panels, strict=True):
            draw_panel(ax, dataclasses.replace(panel, tracks=partway(panel, share)), styles, FAINT)
        jams = [run for run in self.runs if run.outcome == "jammed"]
        told = [
            f"The {title_of(name_of_run(run), styles.math)} "
            f"{label_of(run).replace(', ', ' with ', 1)} jams at gap {run.gap[-1]:.2g}."
            for run in jams[:4]
        ]
        if not jams and all(run.outcome == "optimal" for run in self.runs):
            names = ", ".join(title_of(name, styles.math) for name in styles.names)
            reached = " or ".join(dict.fromkeys(tolerance(run.settings) for run in self.runs))
            told = [f"Every run of {names} drawn here reaches the {reached}."]
        notes = [" ".join(told), *(note for panel in self.panels for note in panel.notes)]
        return (
            [
                ", ".join(filter(None, (each.title, _common_sigma(self.runs))))
                for each in self.panels
            ],
            panel_key(self.panels, styles, FAINT),
            list(filter(None, notes)),
        )


class SliceStory(Story):
    def __init__(self, view: str, window: Window | None, options: Record, making: Making) -> None:
        self.view, self.window, self.options = VIEWS[view], window, options
        own, other = ("u", "fixed") if self.view.fixed == "u" else ("fixed", "u")
        if options[other] is not None:
            raise InputError(
                f"a slice of the {view} view fixes {self.view.fixed}: give it as {own}, not {other}"
            )
        levels = [] if options[own] is None else np.ravel(as_array(options[own], own)).tolist()
        self.levels = [check_range(self.view.fixed, level, *self.view.limits) for level in levels]
        named = options["contours"] or ()
        self.contents = Contents(
            check_choice(
                "field", options["field"] or "streamlines", ("streamlines", "arrows", "none")
            ),
            check_range(
                "density",
                1 if options["density"] is None else options["density"],
                0.1,
                5,
                closed=True,
            ),
            bool(options["nullclines"]),
            [
                check_choice("contour", name, CONTOURS)
                for name in (
                    named.split(",") if isinstance(named, str) else as_list(named, "contours")
                )
            ],
            bool(options["sets"]),
            bool(options["central_path"]),
            step_fraction=making.fractions[0] if making.show == "steps" else None,
        )

    def gather(self, making: Making, given: list[AnyRun], animated: bool) -> None:
        self.making = making
        view, lone = self.view, not (given or making.starts)
        usual = (
            [(0.5, 3.2, self.levels[0] if self.levels and view.fixed == "u" else -0.7)]
            if animated and lone
            else None
        )
        own = example_runs(given) + making.all_runs(usual)
        first = float(view.coordinates(own[0].points[0])[2]) if own else view.usual
        self.levels = self.levels or [first]
        if animated and len(self.levels) > 1:
            raise InputError(
                f"an animation follows {view.fixed} along the runs, so it takes one slice"
            )
        self.frame, self.follows = frame_for(view, own, self.levels[0], self.window), animated
        self.bundled = not own if self.options["bundle"] is None else self.options["bundle"]
        self.cells: list[tuple[Direction | None, float, list[Track]]] = []
        names = [name_of_direction(each) for each in making.directions]
        drawn: Sequence[Direction | None] = making.directions
        for direction, level in itertools.product(drawn or [None], self.levels):
            mine = [
                run
                for run in own
                if len(names) < 2
                or name_of_run(run) not in names
                or name_of_run(run) == name_of_direction(cast(Direction, direction))
            ]
            tracks = tracks_in(view, mine)
            if direction and not animated:
                tracks = marked_off_slice(tracks, view, level)
            starts = [*bundle_starts(view, level, self.frame)] if self.bundled and direction else []
            for k, start in enumerate(starts):
                with contextlib.suppress(UndefinedAtStart):
                    tracks += tracks_in(
                        view,
                        making.runs(cast(Direction, direction), start, maps=k in (1, 2, 3)),
                        True,
                    )
            self.cells.append((direction, level, tracks))
        self.runs = [track.run for _, _, tracks in self.cells for track in tracks]
        left, right, bottom, top = self.frame.window
        self.shape = (top - bottom) / (right - left) if view.labels == ("x", "y") else 0.8
        self.shape = self.shape if 0.2 < self.shape < 5 else 0.8

    def count(self) -> int:
        return len(self.cells)

    def columns(self) -> int | None:
        return len(self.levels) if len(self.levels) > 1 else None

    def together(self) -> bool:
        return any(
            len({name_of_run(track.run) for track in tracks}) > 1
            or (
                direction is None
                or any(name_of_run(t.run) != name_of_direction(direction) for t in tracks)
            )
            for direction, _, tracks in self.cells
        )

    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Drawn:
        panels, titles, colour = [], [], INK
        for ax, (direction, level, tracks) in zip(axes, self.cells, strict=True):
            panel = Panel("", self.view.labels, self.frame, tracks)
            shown = partway(panel, share)
            if self.follows and shown:
                reached = self.view.coordinates(shown[0].run.points[len(shown[0].path) - 1])[2]
                level = float(
                    np.clip(
                        round(reached, 2), self.view.limits[0] + 0.01, self.view.limits[1] - 0.01
                    )
                )
            wanted = self.options["separatrix"]
            separatrix = (
                (self.bundled or direction is flows.aho) and not self.follows
                if wanted is None
                else wanted
            )
            sigma = self.making.sigma(direction)
            name = name_of_direction(direction) if direction else ""
            box = np.multiply(ax.get_position().size, ax.figure.bbox.size)
            panel = example_panel(
                direction,
                self.view,
                level,
                self.frame,
                tracks,
                self.contents._replace(
                    separatrix=separatrix, insists=bool(wanted), centering=sigma
                ),
                box[1] / box[0],
            )
            colour = FAINT if tracks or not direction else (colours([name]) | styles.colours)[name]
            draw_panel(ax, dataclasses.replace(panel, tracks=shown), styles, colour)
            where = f"{self.view.fixed} = {level + 0:.4g}".replace("-", "−").replace(" ", "\u00a0")
            centred = sigma or any(track.run.settings["centering"] for track in tracks)
            if centred and direction and kind_of(direction).has_target:
                where += f", σ\u00a0=\u00a0{sigma:g}"
            titles.append(f"{title_of(name, styles.math)} at {where}" if direction else "")
            panels.append(panel)
        key = panel_key(panels, styles, colour if len(panels) == 1 else INK)
        return titles, key, [note for panel in panels for note in panel.notes]
