"""Opening the runs and the ends of ensembles that were saved."""

from __future__ import annotations

import csv
import io
import json
import math
from typing import Any

import numpy as np

from flows._core.endings import Boundary, Ending, Outcome, Verdict, end_names
from flows._core.errors import InputError
from flows._core.event import SearchedEvent
from flows._core.records import AnyForm, History, Record
from flows._core.results import Crossing, FlowRun, MapCrossing, MapRun
from flows._core.storage import (
    PathLike,
    check_stamp,
    decode,
    load_arrays,
    read_bytes,
    stamped,
    text_of_cell,
)
from flows._ensemble import ends
from flows._ensemble.ends import (
    CODES,
    LIMIT_COLUMNS,
    START_COLUMNS,
    Ends,
    EndsBuilder,
    form_of_limits,
)
from flows._example.form import ExampleForm
from flows._map.loop import flow_time
from flows._numbers.arrays import Array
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


_NEEDED = ("outcome", "boundary", "reason", "gap", "objective")
_WHOLE_NUMBERS = ("iterations", "format_version")
_REALS = ("gap", "objective", "objective_error", "time", *LIMIT_COLUMNS, *START_COLUMNS)
_NUMBERS = (*_REALS, *_WHOLE_NUMBERS)

_SOUGHT_IN = 10_000
"""The header is sought in so many characters, which is room for a page of titles."""


def read_table(text: str) -> Record:
    """Return what the JSON file of the same ends would hold."""
    delimiter, names, titles = _header(text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    lines = (cells for cells in reader if reader.line_num > titles and any(map(str.strip, cells)))
    length = "iterations" if "iterations" in names else "time"
    if missing := [name for name in (*_NEEDED, length) if name not in names]:
        raise InputError(
            "it does not hold ends that were saved as .npz, .json or .csv: its header names "
            f"no column {missing[0]!r}"
        )

    rows = [_row(names, cells, reader.line_num) for cells in lines]
    width = len(LIMIT_COLUMNS) if set(names) & set(LIMIT_COLUMNS) else 0
    version = max((row.get("format_version", 1) for row in rows), default=1)
    content = {"format_version": version, "length": length, "width": width, "rows": rows}
    return stamped("ends", content)


def _header(text: str) -> tuple[str, list[str], int]:
    """Find the delimiter, the columns' names and their line, below any titles or `sep=;`."""
    head = io.StringIO(text[:_SOUGHT_IN], newline=None)
    candidates = [
        (delimiter, ["_".join(name.lower().split()) for name in cells], number)
        for number, line in enumerate(head, 1)
        for delimiter in ",;\t"
        for cells in csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    ]
    return max(candidates, key=lambda each: len({*each[1]} & {*_NEEDED}), default=(",", [], 0))


def _row(names: list[str], cells: list[str], line: int) -> Record:
    if len(cells) != len(names):
        raise InputError(f"line {line} has {len(cells)} cells, not {len(names)}")
    row: Record = {}
    for name, cell in zip(names, map(str.strip, cells), strict=True):
        row[name] = _number(name, cell, line) if name in _NUMBERS else text_of_cell(cell) or None
    for key, columns in (("limit", LIMIT_COLUMNS), ("start", START_COLUMNS)):
        if row.keys() >= set(columns):
            row[key] = [row[name] for name in columns]
    return row


def _number(name: str, cell: str, line: int) -> float:
    """Read a cell, which is NaN if empty. A comma is a decimal one, except in a count."""
    is_whole = name in _WHOLE_NUMBERS
    try:
        value = float(cell if is_whole else cell.replace(",", ".").replace("−", "-") or "nan")
        if not is_whole or value.is_integer():
            return int(value) if is_whole else value
    except ValueError:
        pass
    raise InputError(f"line {line}: {name} is {cell[:40]!r}, not a {'whole ' * is_whole}number")


_MOST_BYTES = 1 << 31
_OF_THE_EXAMPLE = 3
"""A limit on the example has so many coordinates."""


def load_ends(path: PathLike) -> Ends:
    """Open a file that `Ends.save` wrote, or a command that was given several starts.

    Returns:
        The `Ends`. Those of a .csv have no events.

    Examples:
        >>> import flows
        >>> flows.iterate_many("nt", [(2, 3, 0), (1, 4, 0.5)]).save("ends.csv")
        >>> flows.load_ends("ends.csv")
        <Ends: 2 optimal, 0 jammed, 0 undecided>
    """
    data = read_bytes(path, _MOST_BYTES)
    try:
        columns = load_arrays(data, _MOST_BYTES) if data.startswith(b"PK") else None
        header = _content_of(decode(data)) if columns is None else _header_of(columns)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except (ValueError, RecursionError, csv.Error):
        raise InputError(
            f"{path} does not hold ends that were saved as .npz, .json or .csv"
        ) from None
    check_stamp(header, "ends", path)
    try:
        return _from_rows(header) if columns is None else _from_columns(header, columns)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None


def _header_of(columns: dict[str, Array]) -> Any:
    return json.loads(columns["header"].tobytes()) if "header" in columns else None


def _content_of(text: str) -> Any:
    return json.loads(text) if text.lstrip().startswith(("{", "[")) else read_table(text)


def _builder(count: int, length: str, width: int) -> EndsBuilder:
    if length not in ("time", "iterations") or width not in (0, _OF_THE_EXAMPLE):
        raise ValueError(f"no ends have the length {length!r} and the width {width!r}")
    return EndsBuilder(count, length, width)


def _from_columns(header: Record, columns: dict[str, Array]) -> Ends:
    builder = _builder(len(columns["verdict"]), header["length"], header["width"])
    if not np.isin(columns["verdict"], range(len(CODES))).all():
        raise ValueError("a verdict is unknown")
    targets: Record = {
        "verdict": builder.codes,
        "gap": builder.gap,
        "objective": builder.objective,
        "limit": builder.limit,
        header["length"]: builder.duration,
        "reason": (reason := np.zeros(len(builder.codes), int)),
    }
    for name, target in targets.items():
        if columns[name].shape != target.shape:
            raise ValueError(f"{name} has the shape {columns[name].shape}, not {target.shape}")
        target[...] = columns[name]
    for index in np.flatnonzero(reason >= 0).tolist():
        builder.reasons[index] = header["reasons"][reason[index]]
    if "objective_error" in columns:
        builder.put_errors(slice(None), columns["objective_error"].reshape(len(reason)))
    builder.rule = header.get("rule")
    return _finished(builder, header["watched"], columns.get("starts"))


def _from_rows(stored: Record) -> Ends:
    """Read a file of the commands `flow` and `steps`, which has rows and no more of the header."""
    rows = stored["rows"]
    length = stored.get("length") or ("time" if "time" in rows[0] else "iterations")
    builder = _builder(len(rows), length, stored.get("width", _OF_THE_EXAMPLE))
    for index, row in enumerate(rows):
        builder.put_summary(index, row)
    starts = [row["start"] for row in rows] if rows and "start" in rows[0] else None
    return _finished(builder, stored.get("watched"), starts)


def _finished(builder: EndsBuilder, watched: list[Record | None] | None, starts: object) -> Ends:
    if starts is not None:
        starts = np.asarray(starts, float).reshape(len(builder.codes), _OF_THE_EXAMPLE)
    if watched is None:
        return builder.ends(starts)
    form = form_of_limits(builder.limit)
    for index, run in zip(range(len(builder.codes)), watched, strict=True):
        builder.events[index] = ()
        if run is not None:
            builder.events[index], builder.watching[index] = ends.restored(run, form)
    return builder.ends(starts)
