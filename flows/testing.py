"""Assertions about runs and their events, for your own test suite.

Each raises an `AssertionError` that shows the run. An assertion that could not fail, such as one
about an event that the run never watched, raises `InputError` instead.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import as_array, check_choice, check_count, check_range
from flows._core.endings import Boundary, Ending, Outcome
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
from flows._core.results import (
    AnyRun,
    Crossing,
    FlowRun,
    MapCrossing,
    MapRun,
    Sample,
    form_of,
    samples_of,
)
from flows._ensemble.ends import Ends, form_of_limits
from flows._example.slack_point import FACES
from flows._sdp.points import Point

__all__ = ["assert_ends", "assert_event", "assert_event_order", "assert_no_event"]

_TOL = 1e-7
_MOST_FAULTS_SHOWN = 10


def assert_ends(
    run: FlowRun | MapRun | Ends,
    *,
    outcome: str | Sequence[str] | None = None,
    boundary: str | Sequence[str] | None = None,
    time: ArrayLike | None = None,
    iterations: ArrayLike | None = None,
    limit: ArrayLike | Point | None = None,
    tol: float | None = None,
) -> None:
    """Assert that a run ends as described. For `Ends`, give one value for all, or one for each.

    Args:
        outcome: "optimal", "jammed" or "undecided".
        boundary: "primal", "dual" or "both"; or for one run a face, such as "xy = 1" or "u = -1".
        time: the length of a flow.
        iterations: the length of a map.
        limit: (x, y, u) on the example, otherwise the matrix X, or a `Point`, of which u is
            compared too.
        tol: for `time` and `limit`: absolute up to 1, and relative above. By default 1e-7. An
            optimal run stops at `gap_tol`, about √gap from the optimum, so its limit gets
            2√gap more.

    Returns:
        None, if the assertion holds. Otherwise it raises `AssertionError`, saying what happened.

    Examples:
        >>> import flows
        >>> run = flows.integrate("aho", (0.25, 4.04, -0.5))
        >>> flows.testing.assert_ends(run, outcome="jammed", boundary="primal")
    """
    __tracebackhide__ = True
    given: Record = {
        "outcome": outcome,
        "boundary": boundary,
        "time": time,
        "iterations": iterations,
        "limit": limit,
    }
    if isinstance(limit, Point):
        given |= {"limit": limit.X, "u": limit.u}
    wanted = {key: value for key, value in given.items() if value is not None}
    if not wanted:
        raise InputError("say how the run should end: outcome, boundary, time, iterations or limit")
    tol = None if tol is None else check_range("tol", tol, 0, closed=True)

    def faults(subject: _AssertedRun) -> Iterator[str]:
        for key, value in wanted.items():
            if subject.position is not None and np.ndim(value) > (key == "limit"):
                if len(value) != len(cast(Ends, run)):
                    raise InputError(f"{key} must have one entry, or one for each start")
                value = value[subject.position]
            yield from _ending_faults(subject, key, value, tol)

    _check(run, faults)


def _ending_faults(
    subject: _AssertedRun, key: str, expected: Any, tol: float | None
) -> Iterator[str]:
    found = subject.summary
    if key == "outcome":
        if found[key] != check_choice(key, expected, list(Outcome)):
            yield f"outcome: expected {expected}, got {found[key]}"
    elif key == "boundary" and expected != "":
        spellings = {name.replace(" ", ""): name for name in (*Boundary, *FACES, "X", "Z")} | {
            "u=1": FACES[1]
        }
        wanted = spellings[
            check_choice(key, str(expected).replace(" ", "").replace("−", "-"), spellings)
        ]
        if found[key] and not subject.faces and wanted not in list(Boundary):
            raise InputError(
                "Ends keep the side of a jam but not its face: use primal, dual or both"
            )
        if wanted not in (found[key], *subject.faces):
            got = f"{found[key]} ({', '.join(subject.faces)})" if found[key] else "none"
            yield f"boundary: expected {wanted}, got {got}"
    elif key == "boundary":
        yield from [f"boundary: expected none, got {found[key]}"] * bool(found[key])
    else:
        if key not in found or np.shape(expected) != np.shape(found[key]):
            raise InputError(f"this run has no {key} like {expected!r}")
        stops_short = key in ("limit", "u") and found["outcome"] == "optimal"
        left = 2 * math.sqrt(abs(found.get("objective_error") or found["gap"])) * stops_short
        yield from _off(
            key,
            found[key],
            expected,
            0 if key == "iterations" else _TOL + left if tol is None else tol,
        )


def _off(what: str, found: ArrayLike, expected: ArrayLike, allowed: float) -> Iterator[str]:
    wanted = as_array(expected, what)
    with np.errstate(invalid="ignore"):
        error = np.max(abs(np.subtract(found, wanted)) / np.maximum(1, abs(wanted)))
    if not error <= allowed:
        got = np.asarray(found).tolist()
        yield f"{what}: expected {expected!s}, got {got} (off by {error:.2g}, allowed {allowed:g})"


def assert_event(
    run: FlowRun | MapRun | Ends,
    event: str | EventFunction,
    *,
    time: ArrayLike | None = None,
    iteration: ArrayLike | None = None,
    count: int | None = None,
    tol: float = _TOL,
) -> None:
    """Assert that an event fires; for `Ends`, in every run.

    Args:
        event: one that was passed to the run, or its name. A ready-made event at the run's own
            tolerance, such as `primal_boundary()`, need not have been passed.
        time: when it first fires; or a list of all the times at which it does.
        iteration: likewise, for a map.
        count: how often it fires.
        tol: for `time`: absolute up to 1, and relative above.

    Returns:
        None, if the assertion holds. Otherwise it raises `AssertionError`, saying what happened.

    Examples:
        >>> import flows
        >>> halfway = flows.events.gap_below(2.5, terminal=False)
        >>> run = flows.integrate("nt", (2, 3, 0), events=halfway)
        >>> flows.testing.assert_event(run, halfway, time=0.69314718, count=1)
    """
    __tracebackhide__ = True
    tol = check_range("tol", tol, 0, closed=True)
    count = None if count is None else check_count("count", count)

    def faults(subject: _AssertedRun) -> Iterator[str]:
        name, hits, _ = _firings(subject, event)
        if not hits or count not in (None, len(hits)):
            yield f"{name!r} fired {len(hits)} times, expected {count or 'at least 1'}"
            return
        for key, expected, allowed in (("time", time, tol), ("iteration", iteration, 0)):
            if expected is None:
                continue
            if not hasattr(hits[0], key):
                raise InputError("the events of a flow have a time, not an iteration")
            found = [getattr(each, key) for each in hits]
            if np.ndim(expected) and np.shape(expected) != (len(found),):
                yield f"{key} of {name!r}: expected {expected!s}, got {found}"
            else:
                yield from _off(
                    f"{key} of {name!r}",
                    found if np.ndim(expected) else found[0],
                    expected,
                    allowed,
                )

    _check(run, faults)


def assert_event_order(run: FlowRun | MapRun | Ends, *events: str | EventFunction) -> None:
    """Assert that the events all fire, and that each first does so later than the one before.

    Returns:
        None, if the assertion holds. Otherwise it raises `AssertionError`, saying what happened.

    Examples:
        >>> import flows
        >>> turn = flows.events.Event(lambda t, point: point[2], "u = 0")
        >>> run = flows.integrate("nt", (2, 3, -0.5), events=turn)
        >>> flows.testing.assert_event_order(run, turn, "gap")
    """
    __tracebackhide__ = True
    given = events[0] if len(events) == 1 and isinstance(events[0], list | tuple) else events
    if len(given) < 2 or any(a == b for a, b in itertools.combinations(given, 2)):
        raise InputError("an order needs two or more different events")

    def faults(subject: _AssertedRun) -> Iterator[str]:
        found = [_firings(subject, each) for each in given]
        if missing := [name for name, hits, _ in found if not hits]:
            yield f"order: {missing[0]!r} never fired"
            return
        names = [name for name, _, _ in found]
        firsts = [getattr(hits[0], "iteration", abs(hits[0].time)) for _, hits, _ in found]
        if any(a >= b for a, b in itertools.pairwise(firsts)):
            yield f"order: expected {names}, but they first fire at {firsts}"

    _check(run, faults)


def assert_no_event(run: FlowRun | MapRun | Ends, event: str | EventFunction) -> None:
    """Assert that an event never fires.

    It also fails if the run could not tell: because it broke off, or the event was NaN somewhere.

    Returns:
        None, if the assertion holds. Otherwise it raises `AssertionError`, saying what happened.

    Examples:
        >>> import flows
        >>> run = flows.integrate("nt", (2, 3, 0))
        >>> flows.testing.assert_no_event(run, flows.events.primal_boundary())
    """
    __tracebackhide__ = True

    def faults(subject: _AssertedRun) -> Iterator[str]:
        name, hits, was_nan = _firings(subject, event)
        reason = subject.summary["reason"]
        if hits:
            yield f"{name!r} fired at t = {hits[0].time!r}, expected never"
        elif was_nan:
            yield f"{name!r} was NaN in places, where it may have fired unseen"
        elif subject.summary["outcome"] == "undecided" and not subject.ending.is_by_request:
            yield f"{name!r} may yet fire, since the run broke off: {reason}"

    _check(run, faults)


def _check(run: AnyRun | Ends, faults: Callable[[_AssertedRun], Iterator[str]]) -> None:
    __tracebackhide__ = True
    found = [
        fault if subject.position is None else f"starts[{subject.position}]: {fault}"
        for subject in _subjects(run)
        for fault in faults(subject)
    ]
    if not found:
        return
    if len(found) > _MOST_FAULTS_SHOWN:
        found[_MOST_FAULTS_SHOWN:] = [f"and {len(found) - _MOST_FAULTS_SHOWN:,} more"]
    outline = [] if isinstance(run, Ends) else _outline(run)
    raise AssertionError("\n".join([*found, "", repr(run), *outline]))


def _outline(run: AnyRun) -> list[str]:
    """Return a few rows of the history, ending with the last."""
    shown = form_of(run).outline
    rows = np.unique(np.linspace(0, len(run.gap) - 1, 8).astype(int))
    lines = ["".join(f"{name:>18}" for name in shown)]
    return lines + ["".join(f"{run.history[name][row]:18.10g}" for name in shown) for row in rows]


# What the assertions see of a run.


class _AssertedRun(NamedTuple):
    summary: Record
    form: AnyForm
    position: int | None = None
    """The run's position in its `Ends`, if it is one of many."""
    faces: Sequence[str] = ()
    settings: Record | None = None
    """The run's settings, or None for `Ends` that were made without events."""
    events: Sequence[Crossing | MapCrossing] = ()
    searched: Sequence[SearchedEvent] = ()
    path: Sequence[Sample] = ()
    """As many of the run's points as have been kept."""
    ending: Ending = Ending.UNRECORDED


def _subjects(run: object) -> Iterator[_AssertedRun]:
    if isinstance(run, FlowRun | MapRun):
        form = form_of(run)
        summary = run.summary() | {"limit": form.primal(run.limit)}
        if isinstance(run.limit, Point):
            summary["u"] = run.limit.u
        watching = run.settings, run.events, run._searched, samples_of(run)
        yield _AssertedRun(summary, form, None, run.faces, *watching, run._verdict.ending)
    elif isinstance(run, Ends) and len(run):
        yield from (_entry(run, index) for index in range(len(run)))
    else:
        raise InputError(f"expected a run, or the Ends of one or more, not {run!r}")


def _entry(ends: Ends, index: int) -> _AssertedRun:
    subject = _AssertedRun(ends.summary(index), form_of_limits(ends.limit), index)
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


class _Firings(NamedTuple):
    name: str
    hits: Sequence[Crossing | MapCrossing]
    was_nan: bool = False


def _firings(subject: _AssertedRun, asked: str | EventFunction) -> _Firings:
    if subject.settings is None:
        raise InputError("these Ends have no events: pass events= when you make them")
    if isinstance(asked, str):
        return _by_name(subject, subject.settings.get("events", ()), asked)
    event = as_event(asked, subject.form)
    if not subject.settings:
        return _Firings(event.name, ())
    if threshold := threshold_of(event):
        setting = "gap_tol" if threshold.quantity == "gap" else "boundary_tol"
        if threshold.level <= subject.settings.get(setting, 0.0):
            return _of_the_verdict(subject, event, threshold, setting)
    for searched in subject.searched:
        if _is_same(event, searched, subject):
            return _Firings(event.name, _hits(subject, searched), searched.was_nan)
    level = f" at the level {threshold.level:g}" if threshold else ""
    advice = "pass it in events= when you make the run"
    if any(searched.name == event.name for searched in subject.searched):
        advice += ". The event of that name which it watched is another, and its name asks for it"
    raise InputError(f"the run did not watch this event, {event.name!r}{level}; {advice}")


def _hits(subject: _AssertedRun, searched: SearchedEvent) -> list[Crossing | MapCrossing]:
    return [subject.events[position] for position in searched.fired]


def _by_name(subject: _AssertedRun, given: Sequence[str], name: str) -> _Firings:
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
    return _Firings(name, hits, was_nan)


def _of_the_verdict(
    subject: _AssertedRun, event: Event, threshold: Threshold, setting: str
) -> _Firings:
    """Find the firings of an event at or below the run's tolerance, which come only as it ends."""
    searched = {position for each in subject.searched for position in each.fired}
    at_end = [each for position, each in enumerate(subject.events) if position not in searched]
    on_dual = threshold.quantity == "dual" and subject.summary["boundary"] in ("dual", "both")
    ends_so = on_dual or subject.form.event_names[threshold.quantity] in [e.name for e in at_end]
    if not ends_so or event.direction > 0:
        return _Firings(event.name, ())
    settings = subject.settings or {}
    if not has_reached(threshold, subject.summary["gap"], settings.get("boundary_tol", 0.0)):
        raise InputError(
            f"the run ended at {setting} = {settings[setting]:g}, before it could watch "
            f"{event.name!r} fall to {threshold.level:g}; lower {setting} to watch that"
        )
    return _Firings(event.name, at_end[-1:])


def _is_same(event: Event, searched: SearchedEvent, subject: _AssertedRun) -> bool:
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


def _has_same_values(event: Event, searched: SearchedEvent, subject: _AssertedRun) -> bool:
    """Say whether two functions agree wherever the run is known, and so are one event of it."""
    watched = Event(searched.function or event, searched.name)
    places = [(each.time, each.point) for each in (*subject.path, *_hits(subject, searched))]
    pairs = ((value_of(event, *place), value_of(watched, *place)) for place in places)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _fits_the_record(event: Event, searched: SearchedEvent, subject: _AssertedRun) -> bool:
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
