"""Opening a run that was saved."""

from __future__ import annotations

import json
import math

import numpy as np

from flows._core.endings import Boundary, Ending, Outcome, Verdict, end_names
from flows._core.errors import InputError
from flows._core.event import SearchedEvent
from flows._core.records import AnyForm, History, Record
from flows._core.results import Crossing, FlowRun, MapCrossing, MapRun
from flows._core.storage import PathLike, check_stamp, decode, read_bytes
from flows._example.form import ExampleForm
from flows._map.loop import flow_time
from flows._sdp.runs.form import MatrixForm


def load_run(path: PathLike) -> FlowRun | MapRun:
    """Open a run that was saved as JSON.

    Returns:
        The `FlowRun` or `MapRun`. It has no dense output, and on a general problem it has only its
        first and last points.

    Examples:
        >>> import flows
        >>> flows.iterate("nt", (2, 3, 0)).save("run.json")
        >>> flows.load_run("run.json").outcome
        'optimal'
    """
    return run_from_text(decode(read_bytes(path, 1 << 30)), path)


def run_from_text(text: str, path: PathLike) -> FlowRun | MapRun:
    try:
        stored = json.loads(text)
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{path} is not a run saved as JSON") from None
    check_stamp(stored, "run", path)
    try:
        return _restore(stored)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None


def _restore(stored: Record) -> FlowRun | MapRun:
    form: AnyForm = MatrixForm() if "ends" in stored else ExampleForm()
    kinds = {"binding": str, "iteration": int}
    history: History = {
        name: np.array(column, dtype=kinds.get(name, float))
        for name, column in stored["history"].items()
    }
    boundary = stored["boundary"] and Boundary(stored["boundary"])
    faces = tuple(stored["faces"])
    points = form.restored_path(stored)
    common: Record = {
        "direction": stored["direction"],
        "outcome": Outcome(stored["outcome"]),
        "boundary": boundary,
        "faces": faces,
        "reason": stored["reason"],
        "points": points,
        "history": history,
        "settings": stored["settings"],
        "_verdict": Verdict(_ending(stored), {"reason": stored["reason"]}, boundary, faces),
        "_form": form,
    }
    if "iterations" not in stored:
        events = [
            Crossing(e["name"], e["time"], form.restored(e["point"])) for e in stored["events"]
        ]
        searched = _searched(stored, [each.name for each in events])
        return FlowRun(**common, events=tuple(events), stats=stored["stats"], _searched=searched)
    _mend_clock(history, stored["settings"])
    if "events" in stored:
        hits = [(e["name"], form.restored(e["point"]), e["iteration"]) for e in stored["events"]]
    else:
        names = end_names(common["outcome"], faces, history)
        hits = [(name, points[-1], stored["iterations"]) for name in names]
    found = tuple(MapCrossing(name, float(history["t"][k]), point, k) for name, point, k in hits)
    searched = _searched(stored, [each.name for each in found])
    return MapRun(
        **common,
        digits=stored["digits"],
        events=found,
        _searched=searched,
        _rule=stored.get("rule"),
    )


def _ending(stored: Record) -> Ending:
    """Earlier releases kept no ending. Their numbers show whether the caller stopped a run."""
    if stored.get("ending") in Ending.__members__:
        return Ending[stored["ending"]]
    if stored["outcome"] != Outcome.UNDECIDED:
        return Ending.GAP_REACHED if stored["outcome"] == Outcome.OPTIMAL else Ending.JAM
    length = "time" if "time" in stored else "iteration"
    last = stored["time" if "time" in stored else "iterations"]
    if stored.get("events") and stored["events"][-1][length] == last:
        return Ending.EVENT
    t_end = stored["settings"].get("t_end")
    if t_end is not None and math.isclose(last, t_end):
        return Ending.END_TIME
    return Ending.UNRECORDED


def _mend_clock(history: History, settings: Record) -> None:
    """Mend the time of a stored map, which in older files turns infinite at the first full step."""
    if np.isfinite(history["t"]).all():
        return
    lengths = np.minimum(history["primal_step"], history["dual_step"])[:-1]
    rule = settings["centering"], settings["step_fraction"] or 1.0
    history["t"] = np.cumsum([0.0, *(flow_time(length, *rule) for length in lengths)])


def _searched(stored: Record, names: list[str]) -> tuple[SearchedEvent, ...]:
    """Return a stored run's searched events. Older files have only the `names` of its crossings."""
    if "searched" in stored:
        return tuple(map(SearchedEvent.restored, stored["searched"]))
    unclaimed = dict(enumerate(names))
    for name in end_names(Outcome(stored["outcome"]), stored["faces"], stored["history"]):
        if name in names:
            del unclaimed[max(k for k, each in unclaimed.items() if each == name)]
    watched = stored["settings"].get("events") or unclaimed.values()
    return tuple(
        SearchedEvent(name, tuple(k for k, each in unclaimed.items() if each == name))
        for name in dict.fromkeys(watched)
    )
