"""The SDPA formats. In the paper's terms C = −F₀, Aᵢ = Fᵢ and b = c."""

import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike, check_path, replacing
from flows._files.sdpa_reader import Reader
from flows._files.text import decode, read_bytes
from flows._sdp.data import data_of_triangles
from flows._sdp.problem import Problem, data_of, problem_of

MAX_BYTES = 1 << 27
_EMPTY = "* Left out, since solvers refuse them, are the all-zero constraints"


def unpacked(data: bytes, path: PathLike) -> str:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
    return decode(data)


def read_sdpa(path: PathLike) -> Problem:
    """Read an SDPA file, sparse (.dat-s) or dense (.dat), gzipped or not.

    The name "-" stands for standard input. `objective` is then F₀ • X.
    """
    text, name = unpacked(read_bytes(path, MAX_BYTES), path), Path(check_path(path)).name
    reader = Reader(text)
    try:
        layout, b = reader.header()
        dense = reader.is_dense(layout, len(b), name.lower().endswith((".dat", ".dat.gz")))
        which, rows, columns, values = (reader.matrices if dense else reader.entries)(
            layout, len(b)
        )
    except InputError as error:
        raise InputError(f"{path}, line {reader.line}: {error}") from None
    for section in sorted(
        set(re.findall(r"(?m)^\s*\*\s*(INTEGER|RANK1)\*?\s*$", text.replace("\r", "\n")))
    ):
        what = "integer" if section == "INTEGER" else "rank-one"
        warnings.warn(
            f"{path}: the {what} conditions of its *{section} section are left out, "
            "so this is the relaxation",
            stacklevel=2,
        )
    numbers = np.arange(1, len(b) + 1)
    if noted := re.match(rf"{re.escape(_EMPTY)}((?: \d{{1,4}})+)\s", text):
        empty = np.unique(np.array(noted[1].split(), int))
        places = np.setdiff1d(np.arange(len(b) + len(empty) + 1), empty)
        if len(places) == len(b) + 1 and places[0] == 0:
            which, b = places[which], np.bincount(places[1:] - 1, b, len(b) + len(empty))
            numbers = places[1:]
    values[which == 0] *= -1
    try:
        stem = re.sub(r"(\.dat-s|\.dat|\.sdpa)?(\.gz)?$", "", name)
        problem = data_of_triangles(layout, (which, rows, columns, values), b, stem, -1.0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    texts = [
        _negated(text) if k == 0 else text for k, text in zip(which, reader.written, strict=True)
    ]
    for positions in (layout.position(rows, columns), layout.position(columns, rows)):
        problem.decimals.update(
            zip(zip(which.tolist(), positions.tolist(), strict=True), texts, strict=True)
        )
    problem.decimals.update(
        ((k, -1), text) for k, text in zip(numbers.tolist(), reader.written_b, strict=True)
    )
    return problem_of(problem)


def _negated(text: str) -> str:
    return text[1:] if text[0] == "-" else "-" + text.lstrip("+")


def write_sdpa(problem: Problem, path: PathLike) -> None:
    """Write an SDPA sparse file, gzipped if the name ends in .gz. It reads back equal."""
    given = data_of(problem)
    layout = given.layout
    if given.offset:
        warnings.warn(
            f"SDPA's format has no place for the objective's constant, {given.offset!r}",
            stacklevel=2,
        )
    filled = np.diff(given.A.indptr) > 0
    lines = [" ".join([_EMPTY, *map(str, np.flatnonzero(~filled) + 1)])] * (not filled.all())
    lines += [str(filled.sum()), str(len(layout.blocks)), " ".join(map(str, layout.blocks))]
    lines.append(" ".join(map(repr, problem.b[filled].tolist())))
    A, nonzero = given.A[np.flatnonzero(filled)].tocoo(), np.flatnonzero(given.C)
    which, positions = np.append(0 * nonzero, A.row + 1), np.append(nonzero, A.col)
    rows, columns = layout.rows[positions], layout.columns[positions]
    block = np.searchsorted(layout.offsets, rows, side="right")
    first = layout.offsets[block - 1] - 1
    fields = which, block, rows - first, columns - first, np.append(-given.C[nonzero], A.data)
    entries = zip(*(field[rows <= columns].tolist() for field in fields), strict=True)
    lines += [" ".join(map(repr, entry)) for entry in sorted(entries)]
    data = ("\n".join(lines) + "\n").encode()
    with replacing(path, "wb") as file:
        file.write(gzip.compress(data, mtime=0) if str(path).lower().endswith(".gz") else data)
