"""What the assertions of `flows.testing` see of a run, and which of its events they ask about."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flows._core.endings import Ending
from flows._core.errors import InputError
from flows._core.event import (
    Event,
    EventFunction,
    SearchedEvent,
    Threshold,
    as_event,
    has_reached,
    threshold_of,
    value_of,
)
from flows._core.records import AnyForm, Record
from flows._core.results import Crossing, FlowRun, MapCrossing, MapRun, Sample, form_of, samples_of
from flows._ensemble.ends import Ends, form_of_limits
from flows._sdp.points import Point


class AssertedRun(NamedTuple):
    summary: Record
    form: AnyForm
    position: int | None = None
    """This is its position in the `Ends`, if it is of one."""
    faces: Sequence[str] = ()
    settings: Record | None = None
    """It is None for `Ends` that were made without events."""
    events: Sequence[Crossing | MapCrossing] = ()
    searched: Sequence[SearchedEvent] = ()
    path: Sequence[Sample] = ()
    """As many of the run's points as have been kept."""
    ending: Ending = Ending.UNRECORDED


def subjects(run: object) -> Iterator[AssertedRun]:
    if isinstance(run, FlowRun | MapRun):
        form = form_of(run)
        summary = run.summary() | {"limit": form.primal(run.limit)}
        if isinstance(run.limit, Point):
            summary["u"] = run.limit.u
        watching = run.settings, run.events, run._searched, samples_of(run)
        yield AssertedRun(summary, form, None, run.faces, *watching, run._verdict.ending)
    elif isinstance(run, Ends) and len(run):
        yield from (_entry(run, index) for index in range(len(run)))
    else:
        raise InputError(f"expected a run, or the Ends of one or more, not {run!r}")


def _entry(ends: Ends, index: int) -> AssertedRun:
    subject = AssertedRun(ends.summary(index), form_of_limits(ends.limit), index)
    if ends.events is None:
        return subject
    if index not in ends._watching:  # its direction is undefined at the start
        return subject._replace(settings={})
    ending, settings, searched, path = ends._watching[index]
    return subject._replace(
        settings=settings, events=ends.events[index], searched=searched, path=path, ending=ending
    )


# Which of a run's events an assertion asks about.
#
# Text is matched with names. An event is matched by what it is: a ready-made one by its quantity
# and level, and a function by its values. One that the run did not watch is refused, never guessed
# at.

_AT_A_ZERO = 1e-6
"""A stored crossing is a zero of a function that is so small there, beside its neighbours."""
_ROUNDS_TO_ZERO = 1e-9
"""A smaller value may be all error, even if the function is never larger."""


class Firings(NamedTuple):
    name: str
    hits: Sequence[Crossing | MapCrossing]
    was_nan: bool = False


def firings(subject: AssertedRun, asked: str | EventFunction) -> Firings:
    if subject.settings is None:
        raise InputError("these Ends have no events: pass events= when you make them")
    if isinstance(asked, str):
        return _by_name(subject, subject.settings.get("events", ()), asked)
    event = as_event(asked, subject.form)
    if not subject.settings:
        return Firings(event.name, ())
    if threshold := threshold_of(event):
        setting = "gap_tol" if threshold.quantity == "gap" else "boundary_tol"
        if threshold.level <= subject.settings.get(setting, 0.0):
            return _of_the_verdict(subject, event, threshold, setting)
    for searched in subject.searched:
        if _is_same(event, searched, subject):
            return Firings(event.name, _hits(subject, searched), searched.was_nan)
    level = f" at the level {threshold.level:g}" if threshold else ""
    advice = "pass it in events= when you make the run"
    if any(searched.name == event.name for searched in subject.searched):
        advice += ". The event of that name which it watched is another, and its name asks for it"
    raise InputError(f"the run did not watch this event, {event.name!r}{level}; {advice}")


def _hits(subject: AssertedRun, searched: SearchedEvent) -> list[Crossing | MapCrossing]:
    return [subject.events[position] for position in searched.fired]


def _by_name(subject: AssertedRun, given: Sequence[str], name: str) -> Firings:
    if list(given).count(name) > 1:
        raise InputError(
            f"several events are called {name!r}; pass the event itself, or name each with "
            "Event(f, name)"
        )
    known = [*given, *(each.name for each in subject.searched), *subject.form.ending_names]
    known += subject.summary.keys() & {"objective_error"}
    if subject.settings and name not in known:
        raise InputError(
            f"the run did not watch {name!r}; it has {list(dict.fromkeys(known))}, and watches "
            "others that you pass in events="
        )
    hits = [each for each in subject.events if each.name == name]
    was_nan = any(each.was_nan for each in subject.searched if each.name == name)
    return Firings(name, hits, was_nan)


def _of_the_verdict(
    subject: AssertedRun, event: Event, threshold: Threshold, setting: str
) -> Firings:
    """Find the firings of an event at or below the run's tolerance, which come only as it ends."""
    searched = {position for each in subject.searched for position in each.fired}
    at_end = [each for position, each in enumerate(subject.events) if position not in searched]
    on_dual = threshold.quantity == "dual" and subject.summary["boundary"] in ("dual", "both")
    ends_so = on_dual or subject.form.event_names[threshold.quantity] in [e.name for e in at_end]
    if not ends_so or event.direction > 0:
        return Firings(event.name, ())
    settings = subject.settings or {}
    if not has_reached(threshold, subject.summary["gap"], settings.get("boundary_tol", 0.0)):
        raise InputError(
            f"the run ended at {setting} = {settings[setting]:g}, before it could watch "
            f"{event.name!r} fall to {threshold.level:g}; lower {setting} to watch that"
        )
    return Firings(event.name, at_end[-1:])


def _is_same(event: Event, searched: SearchedEvent, subject: AssertedRun) -> bool:
    if searched.direction is None:
        return searched.name == event.name and _fits_the_record(event, searched, subject)
    if np.sign(event.direction) != searched.direction:
        return False
    threshold = threshold_of(event)
    if threshold or searched.threshold:
        return threshold == searched.threshold
    if searched.function is not None:
        return event.function == searched.function or _has_same_values(event, searched, subject)
    _, time, point = subject.path[0]
    starts_alike = searched.first_value is None or math.isclose(
        value_of(event, time, point), searched.first_value, abs_tol=_ROUNDS_TO_ZERO
    )
    return (
        searched.name == event.name and starts_alike and _fits_the_record(event, searched, subject)
    )


def _has_same_values(event: Event, searched: SearchedEvent, subject: AssertedRun) -> bool:
    """Say whether two functions agree wherever the run is known, and so are one event of it."""
    watched = Event(searched.function or event, searched.name)
    places = [(each.time, each.point) for each in (*subject.path, *_hits(subject, searched))]
    pairs = ((value_of(event, *place), value_of(watched, *place)) for place in places)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _fits_the_record(event: Event, searched: SearchedEvent, subject: AssertedRun) -> bool:
    """Say whether a function has a zero at each crossing of a stored run, and shows no other."""
    orders = [sample.order for sample in subject.path]
    values = [value_of(event, sample.time, sample.point) for sample in subject.path]
    hits = _hits(subject, searched)
    hit_orders = [hit.iteration if isinstance(hit, MapCrossing) else abs(hit.time) for hit in hits]

    # A change of sign within the run's error was no crossing, and that error was not stored.
    negligible = max(_AT_A_ZERO * np.nanmax(np.abs([0, *values])), _ROUNDS_TO_ZERO)
    clear = [pair for pair in zip(orders, values, strict=True) if abs(pair[1]) > negligible]
    for (low, before), (high, after) in itertools.pairwise(clear):
        crosses = before * after < 0 and event.direction * (after - before) >= 0
        if crosses and not any(low <= each <= high for each in hit_orders):
            return False

    for hit, order in zip(hits, hit_orders, strict=True):
        value = value_of(event, hit.time, hit.point)
        previous = max(bisect.bisect_left(orders, order) - 1, 0)
        neighbours = values[previous : previous + 2]
        if order == orders[-1] and abs(value) <= negligible:
            continue  # the limit of a jam counts as reached
        if isinstance(hit, MapCrossing):
            # Where the iterate before was not kept, an earlier crossing may lie in between.
            may_have_turned = orders[previous] < order - 1 and (len(hits) > 1 or event.direction)
            fits = bool(values[previous] * value <= 0 or may_have_turned)
        else:
            jumps = value in neighbours and np.sign(neighbours[0]) != np.sign(neighbours[-1])
            fits = jumps or abs(value) <= _AT_A_ZERO * max(map(abs, neighbours))
        if not fits:
            return False
    return True
