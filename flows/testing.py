"""Assertions about runs and their events, for your own test suite.

Each raises an `AssertionError` that shows the run. An assertion that could not fail, such as one
about an event that the run never watched, raises `InputError` instead.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._core.errors import InputError, as_array, check_choice, check_count, check_range
from flows._core.event import Event, EventFunction, as_event, threshold_of
from flows._core.forms import AnyForm
from flows._core.records import Record
from flows._core.results import (
    AnyRun,
    Boundary,
    Crossing,
    FlowRun,
    MapCrossing,
    MapRun,
    Outcome,
    form_of,
)
from flows._ensemble.ends import Ends, watched_by
from flows._example.form import ExampleForm
from flows._example.site import FACES
from flows._sdp.points import MatrixForm

__all__ = ["assert_ends", "assert_event", "assert_event_order", "assert_no_event"]

_TOL = 1e-7
_Subject: TypeAlias = FlowRun | MapRun | Ends


class _Seen(NamedTuple):
    """One run, or one entry of an `Ends`."""

    summary: Record
    faces: Sequence[str]
    events: Sequence[Crossing | MapCrossing] | None


def assert_ends(
    run: FlowRun | MapRun | Ends,
    *,
    outcome: str | Sequence[str] | None = None,
    boundary: str | Sequence[str] | None = None,
    time: ArrayLike | None = None,
    iterations: ArrayLike | None = None,
    limit: ArrayLike | None = None,
    tol: float | None = None,
) -> None:
    """Assert that a run ends as described. For `Ends`, give one value for all, or one for each.

    Args:
        outcome: "optimal", "jammed" or "undecided".
        boundary: "primal", "dual" or "both"; or for one run a face, such as "xy = 1" or "u = -1".
        time: the length of a flow.
        iterations: the length of a map.
        limit: (x, y, u) on the example, otherwise the matrix X.
        tol: for `time` and `limit`: absolute up to 1, and relative above. By default 1e-7. An
            optimal run stops at `gap_tol`, about √gap from the optimum, so its limit gets
            2√gap more.
    """
    __tracebackhide__ = True
    given: Record = {
        "outcome": outcome,
        "boundary": boundary,
        "time": time,
        "iterations": iterations,
        "limit": limit,
    }
    wanted = {key: value for key, value in given.items() if value is not None}
    if not wanted:
        raise InputError("say how the run should end: outcome, boundary, time, iterations or limit")
    tol = None if tol is None else check_range("tol", tol, 0, closed=True)

    def faults(seen: _Seen, index: int | None) -> Iterator[str]:
        for key, value in wanted.items():
            if index is not None and np.ndim(value) > (key == "limit"):
                if len(value) != len(cast(Ends, run)):
                    raise InputError(f"{key} must have one entry, or one for each start")
                value = value[index]
            yield from _ending_faults(seen, key, value, tol)

    _check(run, faults)


def _ending_faults(seen: _Seen, key: str, expected: Any, tol: float | None) -> Iterator[str]:
    found = seen.summary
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
        if found[key] and not seen.faces and wanted not in list(Boundary):
            raise InputError(
                "Ends keep the side of a jam but not its face: use primal, dual or both"
            )
        if wanted not in (found[key], *seen.faces):
            got = f"{found[key]} ({', '.join(seen.faces)})" if found[key] else "none"
            yield f"boundary: expected {wanted}, got {got}"
    elif key == "boundary":
        yield from [f"boundary: expected none, got {found[key]}"] * bool(found[key])
    else:
        if key not in found or np.shape(expected) != np.shape(found[key]):
            raise InputError(f"this run has no {key} like {expected!r}")
        left = 2 * math.sqrt(abs(found["gap"])) * (key == "limit" and found["outcome"] == "optimal")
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
        event: one that was passed to the run, or its name.
        time: when it first fires; or a list of all the times at which it does.
        iteration: likewise, for a map.
        count: how often it fires.
        tol: for `time`: absolute up to 1, and relative above.
    """
    __tracebackhide__ = True
    name, tol = _name(run, event), check_range("tol", tol, 0, closed=True)
    count = None if count is None else check_count("count", count)

    def faults(seen: _Seen, index: int | None) -> Iterator[str]:
        hits = [each for each in seen.events or () if each.name == name]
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
    """Assert that the events all fire, and that each first does so later than the one before."""
    __tracebackhide__ = True
    given = events[0] if len(events) == 1 and isinstance(events[0], list | tuple) else events
    names = [_name(run, each) for each in given]
    if len(set(names)) < max(len(names), 2):
        raise InputError("an order needs two or more different events")

    def faults(seen: _Seen, index: int | None) -> Iterator[str]:
        first = {
            each.name: getattr(each, "iteration", each.time) for each in reversed(seen.events or ())
        }
        if missing := [name for name in names if name not in first]:
            yield f"order: {missing[0]!r} never fired"
        elif any(first[a] >= first[b] for a, b in itertools.pairwise(names)):
            yield f"order: expected {names}, got { {name: first[name] for name in names} }"

    _check(run, faults)


def assert_no_event(run: FlowRun | MapRun | Ends, event: str | EventFunction) -> None:
    """Assert that an event never fires. It also fails if the run broke off before it could tell."""
    __tracebackhide__ = True
    name = _name(run, event)

    def faults(seen: _Seen, index: int | None) -> Iterator[str]:
        if times := [each.time for each in seen.events or () if each.name == name]:
            yield f"{name!r} fired at t = {times[0]!r}, expected never"
        elif seen.summary["outcome"] == "undecided" and not seen.summary["reason"].startswith(
            "stopped "
        ):
            yield f"{name!r} may yet fire, since the run broke off: {seen.summary['reason']}"

    _check(run, faults)


def _name(run: _Subject, event: str | EventFunction) -> str:
    _check(run, lambda seen, index: iter(()))
    form: AnyForm
    if isinstance(run, Ends):
        form, watched = ExampleForm() if run.limit.size else MatrixForm(), list(watched_by(run))
        if run.events is None:
            raise InputError("these Ends have no events: pass events= when you make them")
    else:
        form = form_of(run)
        watched = run.settings.get("events") or list({each.name for each in run.events})
    name = event if isinstance(event, str) else as_event(event, form).name
    if watched.count(name) > 1:
        raise InputError(f"several events are called {name!r}; name each, with Event(f, name)")
    always = [
        form.event_names[key]
        for key in form.event_names
        if key != "dual" or "upper" not in form.event_names
    ]
    threshold = threshold_of(event) if isinstance(event, Event) else None
    if name not in watched and (name not in always or (threshold and threshold.level > 1e-10)):
        raise InputError(f"the run did not watch {name!r}; it has {[*watched, *always]}")
    return name


def _check(run: _Subject, faults: Callable[[_Seen, int | None], Iterator[str]]) -> None:
    __tracebackhide__ = True
    if isinstance(run, FlowRun | MapRun):
        summary = run.summary() | {"limit": form_of(run).primal(run.limit)}
        found = list(faults(_Seen(summary, run.faces, run.events), None))
        shown = [repr(run), *_outline(run)] if found else []
    elif isinstance(run, Ends) and len(run):
        each = (
            _Seen(run.summary(i), (), run.events[i] if run.events else None)
            for i in range(len(run))
        )
        found = [
            f"starts[{i}]: {fault}" for i, seen in enumerate(each) for fault in faults(seen, i)
        ]
        found[10:] = [f"and {len(found) - 10:,} more"] * (len(found) > 10)
        shown = [repr(run)]
    else:
        raise InputError(f"expected a run, or the Ends of one or more, not {run!r}")
    if found:
        raise AssertionError("\n".join([*found, "", *shown]))


def _outline(run: AnyRun) -> list[str]:
    """A few rows of the history, ending with the last."""
    shown = form_of(run).outline
    rows = np.unique(np.linspace(0, len(run.gap) - 1, 8).astype(int))
    lines = ["".join(f"{name:>18}" for name in shown)]
    return lines + ["".join(f"{run.history[name][row]:18.10g}" for name in shown) for row in rows]
