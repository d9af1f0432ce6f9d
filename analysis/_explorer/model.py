"""What the explorer shows for a choice of settings, as plain data."""

import shlex
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import flows
from analysis._geometry.example_portrait import Contents, example_panel
from analysis._geometry.plane import Grid
from analysis._geometry.scene import Frame, Panel, Window
from analysis._geometry.views import VIEWS, Slice
from analysis._plots.basins import shade_starts
from analysis._plots.saving import render
from analysis._portraits.portrait import OFF_SCREEN, PICTURE_DPI, portrait
from analysis._table import point_text
from analysis._words import measure, tolerance
from flows import Direction, FlowRun
from flows._core.records import Progress, Record
from flows._core.results import AnyRun, to_go_of
from flows._directions.direction import BUILT_IN, kind_of
from flows._numbers.arrays import Mask
from flows._numbers.libraries import scipy


class Naming(NamedTuple):
    name: str
    word: str = ""
    """The direction's name on a command line, if it has one there."""
    expression: str = ""
    """The direction's name in the user's notebook or script, if it has one there."""


def naming(direction: Direction, given: object, key: str | None) -> Naming:
    """Find how a command names a direction that was passed as `given`, under `key` if any."""
    if direction in BUILT_IN.values():
        return Naming(direction.name, direction.name, repr(direction.name))
    variable = _variable(sys.modules["__main__"], given)
    if key is not None and ".py:" in key:
        return Naming(direction.name, key, variable)
    # A command would run the script that is now running, so only another module will do.
    module = sys.modules.get(getattr(given, "__module__", ""))
    path = getattr(module, "__file__", None)
    if path and module is not sys.modules["__main__"] and (name := _variable(module, given)):
        return Naming(direction.name, f"{path}:{name}", variable)
    return Naming(direction.name, "", variable)


def _variable(module: object, value: object) -> str:
    names = [name for name, each in vars(module).items() if each is value]
    return next((name for name in names if not name.startswith("_")), "")


_BASIN = 70
"""The shading has so many starts along each side at first, which are few enough to come at once."""
_FINEST_BASIN = 1120
"""A basin with so many starts a side is finer than the plot's pixels, so its edge has no steps."""


class Choice(NamedTuple):
    directions: dict[Naming, Direction]
    """The chosen directions, by how a command names each. The first one's field is drawn."""
    start: tuple[float, float]
    u: float
    step_fraction: float
    centering: float
    window: Window
    basin: str = "none"

    @property
    def plane(self) -> Slice:
        return Slice(VIEWS["xy"], self.u)

    def sigma(self, direction: Direction) -> float:
        """Return the σ of a direction's runs, which is 0 for a field without a target."""
        return self.centering if kind_of(direction).has_target else 0.0


def objection(x: float, y: float) -> str | None:
    if not (x > 0 and x * y > 1):
        return (
            f"({x:.3g}, {y:.3g}) is outside the feasible region, where xy > 1. Choose a "
            "start above that curve."
        )
    return None


def runs_of(choice: Choice, progress: Progress) -> Iterator[AnyRun]:
    start = (*choice.start, choice.u)
    for direction in choice.directions.values():
        shared: Record = {"centering": choice.sigma(direction), "progress": progress}
        yield flows.integrate(direction, start, **shared)
        yield flows.iterate(direction, start, step_fraction=choice.step_fraction, **shared)


def verdict_in_words(run: AnyRun) -> str:
    length = (
        f"at t = {run.time:.3g}" if isinstance(run, FlowRun) else f"after {run.iterations:,} steps"
    )
    if run.outcome == "optimal":
        return f"It reaches {tolerance(run.settings)} {length}."
    if run.outcome == "jammed":
        place = point_text(run.limit, 3).replace("-", "−")
        return (
            f"It stops on {' and '.join(run.faces)} at {place}, with the {measure(run.settings)} "
            f"still {to_go_of(run)[-1]:.3g}."
        )
    return f"No verdict: {run.reason}."


def lead(choice: Choice) -> str:
    """Describe what the plot shows now, as HTML."""
    words = (
        "<h2 style='margin:0 0 .2em'>sdpflows</h2>Minimise x + y subject to xy ≥ 1. <b>Click a "
        "start</b> above the curve, or type one, to see where its flow (line) and its long-step "
        "map (dots) end. The star is the optimum. Runs are projections: u moves along them."
    )
    if choice.basin != "none":
        words += f" The starts from which the {choice.basin} jams are shaded."
    if _has_separatrix(choice):
        words += " The dashed line, where there is one, bounds those from which the AHO flow jams."
    return words


def _has_separatrix(choice: Choice) -> bool:
    return next(iter(choice.directions.values()), None) is flows.aho and not choice.centering


def backdrop(choice: Choice) -> Panel:
    direction = next(iter(choice.directions.values()), None)
    sigma = choice.sigma(direction) if direction else 0.0
    contents = Contents(centering=sigma, separatrix=_has_separatrix(choice))
    return example_panel(direction, choice.plane, Frame(choice.window), [], contents)


def jamming_starts(choice: Choice, progress: Progress) -> Mask:
    """Say where the first direction jams, on a coarse grid over the window."""
    everywhere = np.ones((_BASIN, _BASIN), bool)
    return _jams_at(everywhere, choice, progress).reshape(everywhere.shape)


def can_be_refined(jams: Mask) -> bool:
    return len(jams) < _FINEST_BASIN


def refined(jams: Mask, choice: Choice, progress: Progress) -> Mask:
    """Return the jams on a grid twice as fine. Only the cells beside an edge are run again."""
    at_edge = scipy.ndimage.maximum_filter(jams, 3) != scipy.ndimage.minimum_filter(jams, 3)
    finer, again = (each.repeat(2, axis=0).repeat(2, axis=1) for each in (jams, at_edge))
    finer[again] = _jams_at(again, choice, progress)
    return finer


def _jams_at(cells: Mask, choice: Choice, progress: Progress) -> Mask:
    """Say whether the run from each marked cell of a square grid over the window jams."""
    direction = next(iter(choice.directions.values()))
    places = Grid(choice.window, (len(cells), len(cells))).places(np.flatnonzero(cells))
    points, inside = choice.plane.starts(places), choice.plane.is_start(places)
    options: Record = {"centering": choice.sigma(direction), "progress": progress}
    if choice.basin == "flow":
        ends = flows.integrate_many(direction, points[inside], **options)
    else:
        ends = flows.iterate_many(
            direction, points[inside], step_fraction=choice.step_fraction, **options
        )
    jams = np.zeros(len(points), bool)
    jams[inside] = ends.outcome == "jammed"
    return jams


def _portrait_options(choice: Choice) -> Record:
    """Return the arguments of `portrait` for a choice.

    It too applies σ only where it has a target.
    """
    return {
        "starts": [(*choice.start, choice.u)],
        "step_fractions": choice.step_fraction,
        "centering": max(map(choice.sigma, choice.directions.values()), default=0.0),
        "window": choice.window,
    }


def command(choice: Choice) -> str:
    """Return what draws `picture` without its shading: a command, or else a call in Python."""
    if not choice.directions:
        return ""
    options, names = _portrait_options(choice), list(choice.directions)
    if all(name.word for name in names):
        words = ["sdpflows", "portrait", *(name.word for name in names)]
        words += ["--start", ",".join(map(repr, options["starts"][0]))]
        words += ["--step-fraction", repr(choice.step_fraction)]
        if options["centering"]:
            words += ["--centering", repr(options["centering"])]
        words += ["--window", ",".join(map(repr, choice.window)), "-o", "portrait.png"]
        return shlex.join(words)
    if all(name.expression for name in names):
        directions = ", ".join(name.expression for name in names)
        keywords = ", ".join(f"{key}={value!r}" for key, value in options.items())
        return f"analysis.portrait([{directions}], {keywords}, save='portrait.png')"
    return "# No command can name your direction. Assign it to a variable, and explore that."


def picture(choice: Choice, jams: Mask | None) -> bytes:
    """Draw the portrait as a PNG, with the starts that jam shaded in the first panel."""
    directions = list(choice.directions.values())
    [first, *_] = np.ravel(portrait(directions, **_portrait_options(choice), save=OFF_SCREEN))
    if jams is not None:
        shade_starts(first, choice.window, jams, f"shaded: the {choice.basin} jams")
    return render(first.figure, dpi=PICTURE_DPI)
