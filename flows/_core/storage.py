"""Writing files safely, and the stored form of a run (docs/reference.md describes it)."""

import contextlib
import csv
import json
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from flows._core.errors import InputError
from flows._core.results import Boundary, Crossing, FlowRun, MapRun, Outcome, Run
from flows._version import __version__

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 1


def check_output(path: PathLike, suffixes: Sequence[str]) -> str:
    """The lower-case suffix of a file that can be written. Call it before a long computation."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(
            f"cannot tell how to write {path}: end its name in {' or '.join(suffixes)}"
        )
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}")
    return target.suffix.lower()


@contextlib.contextmanager
def replacing(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is complete, and not before."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        with open(draft, mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def read_bytes(path: PathLike, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def decode(data: bytes) -> str:
    """Text in whichever encoding it marks. Numbers read the same in every legacy code page."""
    for mark, encoding in (
        (b"\xff\xfe\0\0", "utf-32"),
        (b"\xff\xfe", "utf-16"),
        (b"\xfe\xff", "utf-16"),
    ):
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:512]
    if head.count(0) > len(head) // 4:
        little = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(value: Any) -> str:
    """Strict JSON on one line: NaN becomes null, and infinities the strings "inf" and "-inf"."""
    return json.dumps(_plain(value), allow_nan=False)


def stamped(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": f"sdpflows-{kind}",
        "format_version": FORMAT_VERSION,
        "sdpflows": __version__,
    } | content


def check_stamp(stored: Any, kind: str, path: PathLike) -> None:
    if not isinstance(stored, dict) or stored.get("format") != f"sdpflows-{kind}":
        raise InputError(f"{path} is not a stored sdpflows {kind}")
    if stored.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored.get('format_version')}, and this sdpflows reads "
            f"version {FORMAT_VERSION}; upgrade sdpflows"
        )


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value  # a spreadsheet would run it as a formula
    return "" if value != value else value


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*header, "format_version"])
        writer.writerows([*map(_cell, row), FORMAT_VERSION] for row in rows)


def write_json(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(to_json(stamped(kind, content)) + "\n")


def save_run(run: Run, path: PathLike) -> None:
    if check_output(path, (".csv", ".json")) == ".csv":
        columns = [column.tolist() for column in run.history.values()]
        write_csv(path, list(run.history), zip(*columns, strict=True))
        return
    content = run.summary() | {"faces": run.faces, "settings": run.settings, "history": run.history}

    def stored(point: Any) -> Any:
        return point if run._on_example else point._stored()

    if not run._on_example:
        content["ends"] = [stored(run.points[0]), stored(run.limit)]
    if isinstance(run, FlowRun):
        content["stats"] = run.stats
        content["events"] = [each._asdict() | {"point": stored(each.point)} for each in run.events]
    elif isinstance(run, MapRun):
        content["digits"] = run.digits
    write_json(path, "run", content)


def load_run(path: PathLike) -> FlowRun | MapRun:
    """Open a run saved as JSON. It has no dense output, and of a general problem only its ends."""
    try:
        stored = json.loads(decode(read_bytes(path, 1 << 30)))
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{path} is not a run saved as JSON") from None
    check_stamp(stored, "run", path)
    try:
        return _restore(stored)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None


def _restore(stored: dict[str, Any]) -> FlowRun | MapRun:
    from flows._sdp.problem import Point

    kinds = {"binding": str, "iteration": int}
    history: dict[str, Any] = {
        name: np.array(values, dtype=kinds.get(name, float))
        for name, values in stored["history"].items()
    }
    point: Any = Point._restore if "ends" in stored else np.array
    common: dict[str, Any] = {
        "direction": stored["direction"],
        "outcome": Outcome(stored["outcome"]),
        "boundary": stored["boundary"] and Boundary(stored["boundary"]),
        "faces": tuple(stored["faces"]),
        "reason": stored["reason"],
        "history": history,
        "settings": stored["settings"],
        "points": [point(end) for end in stored["ends"]]
        if "ends" in stored
        else np.column_stack([history[name] for name in "xyu"]),
    }
    if "iterations" in stored:
        return MapRun(**common, digits=stored["digits"])
    events = tuple(Crossing(e["name"], e["time"], point(e["point"])) for e in stored["events"])
    return FlowRun(**common, events=events, stats=stored["stats"])
