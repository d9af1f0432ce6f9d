"""Reading a user's file as text."""

import contextlib
import io
import os
import sys

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike, check_path
from flows._numbers.arrays import Array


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
