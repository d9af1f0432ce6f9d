"""What `Ends` keeps of a run that watched events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending
from flows._core.forms import AnyForm
from flows._core.records import Record
from flows._core.results import AnyRun, Crossing, MapCrossing, Sample, samples_of
from flows._core.watched import SearchedEvent

_KEPT_POINTS = 9
"""Of each run that watched events: enough to tell one event's function from another."""


class Watching(NamedTuple):
    """What assertions about the events of one run need."""

    ending: Ending
    settings: Record
    searched: tuple[SearchedEvent, ...]
    path: list[Sample]

    @classmethod
    def of(cls, run: AnyRun) -> Watching:
        path = samples_of(run)
        rows = np.unique(np.linspace(0, len(path) - 1, _KEPT_POINTS).astype(int))
        return cls(run._verdict.ending, run.settings, run._searched, [path[k] for k in rows])

    def stored(self, events: Sequence[Crossing | MapCrossing], form: AnyForm) -> Record:
        def plain(item: Crossing | MapCrossing | Sample) -> Record:
            return item._asdict() | {"point": form.stored(item.point)}

        return {
            "events": [plain(each) for each in events],
            "ending": self.ending.name,
            "settings": self.settings,
            "searched": [each.stored() for each in self.searched],
            "path": [plain(each) for each in self.path],
        }


def restored(stored: Record, form: AnyForm) -> tuple[tuple[Crossing | MapCrossing, ...], Watching]:
    """The inverse of `Watching.stored`."""

    def fields(item: Record) -> Record:
        return item | {"point": form.restored(item["point"])}

    events = tuple(
        MapCrossing(**fields(each)) if "iteration" in each else Crossing(**fields(each))
        for each in stored["events"]
    )
    searched = tuple(map(SearchedEvent.restored, stored["searched"]))
    path = [Sample(**fields(each)) for each in stored["path"]]
    return events, Watching(Ending[stored["ending"]], stored["settings"], searched, path)
