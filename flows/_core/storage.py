"""Reading users' files and writing ours safely, and the stamp that stored results carry."""

import codecs
import contextlib
import csv
import io
import json
import math
import os
import reprlib
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any, TypeAlias

import numpy as np

from flows._core.errors import InputError
from flows._core.records import Json, Record
from flows._numbers.arrays import Array
from flows._version import __version__

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 1
"""A file is stamped with the oldest version that holds it, so that older releases open it too."""
NEWEST_FORMAT = 2
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet would run a cell that begins with one of these."""
_MOST_LINKS = 8
"""/dev/stdout is two links from its file. The limit only ends a loop of links."""


def check_path(path: object) -> str:
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"expected the name of a file, not {reprlib.repr(path)}")
    return os.fsdecode(path)


def is_stream(path: PathLike) -> bool:
    """Say whether a path is a FIFO or a device, as /dev/stdout is even if it leads to a file."""
    name = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        if name.startswith(("/dev/fd/", "/proc/")):
            return True
        if not os.path.islink(name):
            break
        name = os.path.normpath(os.path.join(os.path.dirname(name), os.readlink(name)))
    return os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))


def check_output(path: PathLike, suffixes: Sequence[str]) -> str:
    """Return the lower-case suffix of a file that can be written.

    Call it before a long computation.

    A stream without a suffix gets the first.
    """
    target = Path(check_path(path))
    if not target.suffix and is_stream(target):
        return suffixes[0]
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
    """Open a file that takes the place of `path` once it is complete, and not before."""
    name = check_path(path)
    try:
        with _streamed(name) if is_stream(name) else _drafted(name) as file:
            if "b" in mode:
                yield file
            else:
                # A name that came from a file's own name may hold bytes that are no text.
                yield codecs.getwriter("utf-8")(file, "backslashreplace")  # type: ignore[misc]
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


@contextlib.contextmanager
def _streamed(name: str) -> Iterator[IO[bytes]]:
    whole = io.BytesIO()
    yield whole
    sys.stdout.flush()
    # Opening /dev/stdout afresh would give it a second position in a file that it leads to.
    standard = {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)
    with open(name if standard is None else os.dup(standard), "ab") as stream:
        stream.write(whole.getvalue())


@contextlib.contextmanager
def _drafted(name: str) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(name))
    draft = target.with_name(f".{os.urandom(6).hex()}.tmp")
    old = target.stat() if target.exists() else None
    mode = 0o600 if old else 0o666  # private until it gets the permissions of the old file
    try:
        with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            with contextlib.suppress(OSError, AttributeError):  # only some may give a file away
                os.chown(draft, old.st_uid, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))
        os.replace(draft, target)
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
    if isinstance(value, str) and value.startswith(_FORMULA_MARKS):
        return "'" + value
    return "" if isinstance(value, float | np.floating) and math.isnan(value) else value


def text_of_cell(cell: str) -> str:
    """Return the text that `write_csv` was given for this cell."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_MARKS) else cell


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Json]]) -> None:
    with replacing(path) as file:
        # The writer quotes the characters of its line ending, and both must be quoted.
        lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
        writer = csv.writer(lines, lineterminator="\r\n")
        writer.writerow([*header, "format_version"])
        writer.writerows([*map(_cell, row), FORMAT_VERSION] for row in rows)


def write_json(path: PathLike, kind: str, content: Record) -> None:
    with replacing(path) as file:
        file.write(to_json(stamped(kind, content)) + "\n")


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a file of at most `limit` bytes. The name "-" stands for standard input."""
    path = check_path(path)
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            too_large = path != "-" and os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def load_arrays(data: bytes, limit: int) -> dict[str, Array]:
    """Return the arrays of an .npz file, or an .npy file's under the name "", but no pickle."""
    try:
        if not data.startswith(b"PK"):
            return {"": np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)}
        with np.load(io.BytesIO(data), allow_pickle=False) as stored:
            if sum(each.file_size for each in stored.zip.infolist()) > limit:
                raise MemoryError
            return {name: np.asarray(value) for name, value in stored.items()}
    except MemoryError:
        raise InputError(f"it is damaged, or unpacks to more than {limit >> 20} MiB") from None
    except Exception:  # damage shows as nearly any error, from zipfile, zlib or the header's parser
        raise InputError("it is damaged, or is not a NumPy file of plain arrays") from None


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
