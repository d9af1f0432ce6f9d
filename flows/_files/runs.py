"""Opening a run that was saved."""

import json

import numpy as np

from flows._core.errors import InputError
from flows._core.forms import AnyForm
from flows._core.records import History, Record
from flows._core.results import Boundary, Crossing, FlowRun, MapCrossing, MapRun, Outcome, end_names
from flows._core.storage import PathLike, check_stamp
from flows._core.watched import SearchedEvent
from flows._example.form import ExampleForm
from flows._files.text import decode, read_bytes
from flows._map.clock import flow_time
from flows._sdp.points import MatrixForm


def load_run(path: PathLike) -> FlowRun | MapRun:
    """Open a run saved as JSON. It has no dense output, and of a general problem only its ends."""
    try:
        stored = json.loads(decode(read_bytes(path, 1 << 30)))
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
    common: Record = {key: stored[key] for key in ("direction", "reason", "settings")} | {
        "outcome": Outcome(stored["outcome"]),
        "boundary": stored["boundary"] and Boundary(stored["boundary"]),
        "faces": tuple(stored["faces"]),
        "history": {
            k: np.array(v, dtype=kinds.get(k, float)) for k, v in stored["history"].items()
        },
        "points": form.restored_path(stored),
        "_form": form,
    }
    if "iterations" in stored:
        _mend_clock(common["history"], stored["settings"])
        last = float(common["history"]["t"][-1]), common["points"][-1], stored["iterations"]
        found = [MapCrossing(name, *last) for name in end_names(common["outcome"], common["faces"])]
        if "events" in stored:
            found = [
                MapCrossing(
                    e["name"],
                    float(common["history"]["t"][e["iteration"]]),
                    form.restored(e["point"]),
                    e["iteration"],
                )
                for e in stored["events"]
            ]
        searched = _searched(stored, [each.name for each in found])
        return MapRun(**common, digits=stored["digits"], events=tuple(found), _searched=searched)
    events = [Crossing(e["name"], e["time"], form.restored(e["point"])) for e in stored["events"]]
    searched = _searched(stored, [each.name for each in events])
    return FlowRun(**common, events=tuple(events), stats=stored["stats"], _searched=searched)


def _mend_clock(history: History, settings: Record) -> None:
    """In earlier releases a map's time turned infinite at its first full step."""
    if np.isfinite(history["t"]).all():
        return
    lengths = np.minimum(history["primal_step"], history["dual_step"])[:-1]
    rule = settings["centering"], settings["step_fraction"] or 1.0
    history["t"] = np.cumsum([0.0, *(flow_time(length, *rule) for length in lengths)])


def _searched(stored: Record, names: list[str]) -> tuple[SearchedEvent, ...]:
    """`names` are those of the run's crossings. Earlier releases kept no more than names."""
    if "searched" in stored:
        return tuple(map(SearchedEvent.restored, stored["searched"]))
    unclaimed = dict(enumerate(names))
    for name in end_names(Outcome(stored["outcome"]), stored["faces"]):
        if name in names:
            del unclaimed[max(k for k, each in unclaimed.items() if each == name)]
    watched = stored["settings"].get("events") or unclaimed.values()
    return tuple(
        SearchedEvent(name, tuple(k for k, each in unclaimed.items() if each == name))
        for name in dict.fromkeys(watched)
    )
