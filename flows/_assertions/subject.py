"""One run, or one entry of an `Ends`, as an assertion sees it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flows._core.endings import Ending
from flows._core.errors import InputError
from flows._core.forms import AnyForm
from flows._core.records import Record
from flows._core.results import Crossing, FlowRun, MapCrossing, MapRun, Sample, form_of, samples_of
from flows._core.watched import SearchedEvent
from flows._ensemble.ends import Ends, form_of_limits
from flows._sdp.points import Point


class Subject(NamedTuple):
    summary: Record
    form: AnyForm
    position: int | None = None
    """Its position in the `Ends`, if it is of one."""
    faces: Sequence[str] = ()
    settings: Record | None = None
    """None for `Ends` that were made without events."""
    events: Sequence[Crossing | MapCrossing] = ()
    searched: Sequence[SearchedEvent] = ()
    path: Sequence[Sample] = ()
    """As many of the run's points as have been kept."""
    ending: Ending = Ending.UNRECORDED


def subjects(run: object) -> Iterator[Subject]:
    if isinstance(run, FlowRun | MapRun):
        form = form_of(run)
        summary = run.summary() | {"limit": form.primal(run.limit)}
        if isinstance(run.limit, Point):
            summary["u"] = run.limit.u
        watching = run.settings, run.events, run._searched, samples_of(run)
        yield Subject(summary, form, None, run.faces, *watching, run._verdict.ending)
    elif isinstance(run, Ends) and len(run):
        yield from (_entry(run, index) for index in range(len(run)))
    else:
        raise InputError(f"expected a run, or the Ends of one or more, not {run!r}")


def _entry(ends: Ends, index: int) -> Subject:
    subject = Subject(ends.summary(index), form_of_limits(ends.limit), index)
    if ends.events is None:
        return subject
    if index not in ends._watching:  # its direction is undefined at the start
        return subject._replace(settings={})
    ending, settings, searched, path = ends._watching[index]
    return subject._replace(
        settings=settings, events=ends.events[index], searched=searched, path=path, ending=ending
    )
