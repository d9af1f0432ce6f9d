"""How runs are told apart in a picture, and the legend that says so."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from analysis._geometry.histories import find_coinciding
from analysis._plots.style import (
    FAINT,
    INK,
    Style,
    colours,
    entry,
    halo,
    markers,
    shown_text,
    title_of,
)
from analysis._words import meaning_of_outcome, name_of_run, way_of_moving
from flows import FlowRun, MapRun
from flows._core.results import AnyRun, fired_events, verdict_of

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_OUTCOME_COLOURS = {"optimal": "#0072B2", "jammed": "#D55E00", "undecided": "#555555"}
_DASHES = (
    "-",
    (0, (4, 1.5)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2, 1)),
    (0, (7, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
)
_MAP_MARKS = ("o", "s", "D", "p", "h", "d")
_FILLS = ("full", "none", "left", "top")
_OPEN: Style = {"fillstyle": "none", "markeredgewidth": 1.2}
_FILLED: Style = {"markeredgecolor": INK, "markeredgewidth": 0.5}
_ENDS: dict[tuple[str, str], Style] = {
    ("flow", "optimal"): _OPEN | {"marker": "o", "markersize": 10},
    ("flow", "jammed"): _FILLED | {"marker": "X", "markersize": 8.5},
    ("flow", "undecided"): _OPEN | {"marker": "p", "markersize": 11},
    ("map", "optimal"): _OPEN | {"marker": "D", "markersize": 10},
    ("map", "jammed"): _FILLED | {"marker": "P", "markersize": 6.5, "zorder": 6.2},
    ("map", "undecided"): _OPEN | {"marker": "^", "markersize": 9},
}
_EVENT_MARKS = ("D", "o", "v", "s", "^", "h")
_EVENT: Style = {
    "markerfacecolor": "#F0E442",
    "markeredgecolor": INK,
    "markeredgewidth": 0.7,
    "markersize": 4.6,
    "linestyle": "",
    "zorder": 6.5,
}
_MOST_MEANINGS = 6
"""Each run may have been stopped at a time of its own."""
_LINE_WIDTH = 1.5
_WIDER = 2.1
"""A direction that lies on another is drawn underneath it, and so many points wider."""
_MAP_LINE: Style = {"linewidth": 0.8, "linestyle": ":", "markeredgewidth": 0.7}

Choice = TypeVar("Choice")


def _in_turn(choices: Sequence[Choice], index: int) -> Choice:
    return choices[index % len(choices)]


def label_of(run: AnyRun) -> str:
    return way_of_moving(run.settings)


def way_of(run: AnyRun) -> str:
    return "flow" if isinstance(run, FlowRun) else "map"


def has_an_end(run: AnyRun) -> bool:
    """Say whether a run's end deserves a mark. That of a flow that cycles or runs off does not."""
    ending = verdict_of(run).ending
    return not ending.winds and not ending.runs_off


def _ending_of(run: AnyRun) -> tuple[str, str]:
    return way_of(run), run.outcome


def _distinct(labels: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(labels))


class Styles:
    """A colour for each direction; a line for a flow, and marks for a map.

    Where directions share axes, each also has its own dashes and mark, and each λ its own filling.

    Args:
        chosen: colours in place of the usual ones, by direction or by outcome.
        math: whether `$...$` in a name is mathematics.
        together: False if each direction has axes of its own, whose title names it.
    """

    def __init__(
        self,
        runs: Sequence[AnyRun],
        chosen: Mapping[str, str] | None = None,
        *,
        math: bool = False,
        together: bool = True,
    ) -> None:
        self.runs = runs
        self.math = math
        self.names = _distinct(name_of_run(run) for run in runs)
        self.colours = _OUTCOME_COLOURS | colours(self.names) | dict(chosen or {})
        self.map_labels = _distinct(label_of(run) for run in runs if isinstance(run, MapRun))
        self._flow_labels = _distinct(label_of(run) for run in runs if isinstance(run, FlowRun))
        self._events = _distinct(event.name for run in runs for event in fired_events(run))
        self._names_in_legend = together
        self._sharing = together and len(self.names) > 1
        self._markers = markers(self.names)
        self._coincides_with = find_coinciding(runs) if self._sharing else {}

    def _colour(self, run: AnyRun, by_outcome: bool) -> str:
        return self.colours[run.outcome if by_outcome else name_of_run(run)]

    def _depth(self, name: str) -> int:
        """Count the directions that lie on top of this one. On any problem MT is near to HKM."""
        if top := self._coincides_with.get(name):
            return 1 + [k for k, each in self._coincides_with.items() if each == top].index(name)
        return int(self._sharing and name == "mt" and "hkm" in self.names)

    def _of_direction(self, name: str) -> Style:
        depth = self._depth(name)
        on_top = [each for each in self.names if not self._depth(each)]
        has_dashes = self._sharing and not depth
        return {
            "color": self.colours[name],
            "zorder": 3 - 0.1 * depth,
            "linewidth": _LINE_WIDTH + _WIDER * depth,
            "linestyle": _in_turn(_DASHES, on_top.index(name) if has_dashes else 0),
            "marker": self._markers[name],
            "markersize": 3 + _WIDER * depth,
        }

    def line(self, run: AnyRun, by_outcome: bool = False) -> Style:
        style = self._of_direction(name_of_run(run))
        style["color"] = self._colour(run, by_outcome)
        if isinstance(run, MapRun):
            # Maps with different λ differ in their marks, or where those are taken, in filling.
            index = self.map_labels.index(label_of(run))
            if self._sharing:
                style["fillstyle"] = _in_turn(_FILLS, index)
            elif index:
                others = [each for each in _MAP_MARKS if each != style["marker"]]
                style["marker"] = _in_turn(others, index - 1)
            return style | _MAP_LINE
        # Flows with different σ differ in their dashes, or where those are taken, in width.
        index = self._flow_labels.index(label_of(run))
        if self._sharing:
            style["linewidth"] /= 1 + index
        else:
            style["linestyle"] = _in_turn(_DASHES, index)
        if by_outcome:
            style["linewidth"] = 1.1
        return style | {"marker": ""}

    def end(self, run: AnyRun, by_outcome: bool = False) -> Style:
        style: Style = {"color": self._colour(run, by_outcome), "linestyle": "", "zorder": 6}
        style |= _ENDS[_ending_of(run)]
        if run.outcome == "jammed":
            style |= halo()  # so that it stays a shape of its own on top of another
        depth = self._depth(name_of_run(run))
        style["markersize"] += 3 * depth
        style["zorder"] -= 0.1 * depth
        return style

    def event(self, name: str) -> Style:
        return _EVENT | {"marker": _in_turn(_EVENT_MARKS, self._events.index(name))}

    def legend(self, by_outcome: bool = False) -> list[Artist]:
        """Legend entries: the directions, the ways of moving and the endings that occur."""
        one_colour = len(self.names) == 1 and not by_outcome
        colour = self.colours[self.names[0]] if one_colour else None
        return [
            *(self._direction_entries() if self._names_in_legend else ()),
            *self._way_entries(colour or INK),
            *self._ending_entries(colour or FAINT, by_outcome),
            *self._endless_entries(colour or FAINT, by_outcome),
            *(
                entry(f"event: {shown_text(name, self.math)}", **self.event(name))
                for name in self._events
            ),
        ]

    def _direction_entries(self) -> Iterator[Artist]:
        for name in self.names:
            style = self._of_direction(name) | {"markersize": 4}
            if not self.map_labels:
                style["marker"] = ""
            label = title_of(name, self.math)
            if top := self._coincides_with.get(name):
                label += f" (coincides with {title_of(top, self.math)})"
            yield entry(label, **style)

    def _way_entries(self, colour: str) -> Iterator[Artist]:
        for label in sorted(self._flow_labels + self.map_labels):
            first = next(run for run in self.runs if label_of(run) == label)
            style: Style = self.line(first) | {"color": colour, "markersize": 3.5}
            style["linewidth"] = min(style["linewidth"], _LINE_WIDTH)
            yield entry(label, **style)

    def _ending_entries(self, colour: str, by_outcome: bool) -> Iterator[Artist]:
        """Yield each mark that ends a run. What its outcome means is said with the first."""
        said = set()
        for (way, outcome), mark in _ENDS.items():
            runs = [
                run for run in self.runs if _ending_of(run) == (way, outcome) and has_an_end(run)
            ]
            style = mark | {"markersize": min(mark["markersize"], 7), "linestyle": ""}
            style["color"] = self.colours[outcome] if by_outcome else colour
            meanings = _distinct(meaning_of_outcome(run) or outcome for run in runs)
            for meaning in meanings[:_MOST_MEANINGS]:
                is_repeated = meaning in said and len(meanings) == 1
                yield entry(f"{way} ends {outcome if is_repeated else meaning}", **style)
                said.add(meaning)

    def _endless_entries(self, colour: str, by_outcome: bool) -> Iterator[Artist]:
        """Yield a line for each way in which flows go on without end."""
        endless = [meaning_of_outcome(run) for run in self.runs if not has_an_end(run)]
        for meaning in _distinct(filter(None, endless)):
            yield entry(meaning, color=self.colours["undecided"] if by_outcome else colour)
