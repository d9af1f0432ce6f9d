"""Assertions about runs and their events, for your own test suite.

Each raises an `AssertionError` that shows the run. An assertion that could not fail, such as one
about an event that the run never watched, raises `InputError` instead.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from flows._assertions import AssertedRun, firings, subjects
from flows._core.checks import as_array, check_choice, check_count, check_range
from flows._core.endings import Boundary, Outcome
from flows._core.errors import InputError
from flows._core.event import EventFunction
from flows._core.records import Record
from flows._core.results import AnyRun, FlowRun, MapRun, form_of
from flows._ensemble.ends import Ends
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

    def faults(subject: AssertedRun) -> Iterator[str]:
        for key, value in wanted.items():
            if subject.position is not None and np.ndim(value) > (key == "limit"):
                if len(value) != len(cast(Ends, run)):
                    raise InputError(f"{key} must have one entry, or one for each start")
                value = value[subject.position]
            yield from _ending_faults(subject, key, value, tol)

    _check(run, faults)


def _ending_faults(
    subject: AssertedRun, key: str, expected: Any, tol: float | None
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

    def faults(subject: AssertedRun) -> Iterator[str]:
        name, hits, _ = firings(subject, event)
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

    def faults(subject: AssertedRun) -> Iterator[str]:
        found = [firings(subject, each) for each in given]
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

    def faults(subject: AssertedRun) -> Iterator[str]:
        name, hits, was_nan = firings(subject, event)
        reason = subject.summary["reason"]
        if hits:
            yield f"{name!r} fired at t = {hits[0].time!r}, expected never"
        elif was_nan:
            yield f"{name!r} was NaN in places, where it may have fired unseen"
        elif subject.summary["outcome"] == "undecided" and not subject.ending.is_by_request:
            yield f"{name!r} may yet fire, since the run broke off: {reason}"

    _check(run, faults)


def _check(run: AnyRun | Ends, faults: Callable[[AssertedRun], Iterator[str]]) -> None:
    __tracebackhide__ = True
    found = [
        fault if subject.position is None else f"starts[{subject.position}]: {fault}"
        for subject in subjects(run)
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
