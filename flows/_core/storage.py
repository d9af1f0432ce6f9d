"""Writing files safely, and the stamp that stored results carry."""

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
from flows._core.records import Json, Record
from flows._version import __version__

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION, NEWEST_FORMAT = 1, 2
"""A file is stamped with the oldest version that holds it, so that older releases open it too."""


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
    encoding, newline = (None, None) if "b" in mode else ("utf-8", "")
    try:
        with open(draft, mode, encoding=encoding, newline=newline) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _plain(value: Json) -> Json:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(value: Json) -> str:
    """Strict JSON on one line: NaN becomes null, and infinities the strings "inf" and "-inf"."""
    return json.dumps(_plain(value), allow_nan=False)


def stamped(kind: str, content: Record) -> Record:
    return {
        "format": f"sdpflows-{kind}",
        "format_version": FORMAT_VERSION,
        "sdpflows": __version__,
    } | content


def check_stamp(stored: Json, kind: str, path: PathLike) -> None:
    if not isinstance(stored, dict) or stored.get("format") != f"sdpflows-{kind}":
        raise InputError(f"{path} is not a stored sdpflows {kind}")
    if stored.get("format_version") not in range(1, NEWEST_FORMAT + 1):
        raise InputError(
            f"{path} has format version {stored.get('format_version')}, and this sdpflows reads "
            f"versions up to {NEWEST_FORMAT}; upgrade sdpflows"
        )


def _cell(value: Json) -> Json:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value  # a spreadsheet would run it as a formula
    return "" if value != value else value


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Json]]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*header, "format_version"])
        writer.writerows([*map(_cell, row), FORMAT_VERSION] for row in rows)


def write_json(path: PathLike, kind: str, content: Record) -> None:
    with replacing(path) as file:
        file.write(to_json(stamped(kind, content)) + "\n")
