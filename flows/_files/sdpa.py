"""The SDPA formats. In the paper's terms C = −F₀, Aᵢ = Fᵢ and b = c."""

from __future__ import annotations

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flows._core.errors import InputError, warn
from flows._core.storage import PathLike, check_path, replacing
from flows._files.sdpa_reader import Reader
from flows._files.text import decode, read_bytes
from flows._numbers.arrays import Integers, Mask
from flows._sdp.data import Data, data_of_triangles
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

    Returns:
        The `Problem`, with C = −F₀, Aᵢ = Fᵢ and b = c.

    Examples:
        >>> import flows
        >>> flows.write_sdpa(flows.example.nt_jam(), "small.dat-s")
        >>> flows.read_sdpa("small.dat-s").blocks
        (2, -1)
    """
    text = unpacked(read_bytes(path, MAX_BYTES), path)
    name = Path(check_path(path)).name
    reader = Reader(text)
    try:
        layout, b = reader.header()
        dense = reader.is_dense(layout, len(b), name.lower().endswith((".dat", ".dat.gz")))
        read = reader.matrices if dense else reader.entries
        which, rows, columns, values = read(layout, len(b))
    except InputError as error:
        raise InputError(f"{path}, line {reader.line}: {error}") from None
    _warn_of_sections(text, path)

    numbers, count = _numbers_with_empty_constraints(text, len(b))
    which = numbers[which]
    all_b = np.zeros(count)
    all_b[numbers[1:] - 1] = b
    values[which == 0] *= -1  # C = −F₀
    stem = re.sub(r"(\.dat-s|\.dat|\.sdpa)?(\.gz)?$", "", name)
    try:
        problem = data_of_triangles(layout, (which, rows, columns, values), all_b, stem, -1.0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    # The numbers as they were written, for runs with more digits than float64 has.
    matrices = which.tolist()
    texts = [_negated(t) if k == 0 else t for k, t in zip(matrices, reader.written, strict=True)]
    for positions in (layout.position(rows, columns), layout.position(columns, rows)):
        keys = zip(matrices, positions.tolist(), strict=True)
        problem.decimals.update(zip(keys, texts, strict=True))
    for k, written in zip(numbers[1:].tolist(), reader.written_b, strict=True):
        problem.decimals[k, -1] = written
    return problem_of(problem)


def _warn_of_sections(text: str, path: PathLike) -> None:
    sections = re.findall(r"(?m)^\s*\*\s*(INTEGER|RANK1)\*?\s*$", text.replace("\r", "\n"))
    for section in sorted(set(sections)):
        what = "integer" if section == "INTEGER" else "rank-one"
        warn(
            f"{path}: the {what} conditions of its *{section} section are left out, "
            "so this is the relaxation"
        )


def _numbers_with_empty_constraints(text: str, m: int) -> tuple[Integers, int]:
    """The number of each of the file's matrices, and m, once the all-zero ones are put back."""
    if noted := re.match(rf"{re.escape(_EMPTY)}((?: \d{{1,4}})+)\s", text):
        empty = np.unique(np.array(noted[1].split(), int))
        numbers = np.setdiff1d(np.arange(m + len(empty) + 1), empty)
        if len(numbers) == m + 1 and numbers[0] == 0:
            return numbers, m + len(empty)
    return np.arange(m + 1), m


def _negated(text: str) -> str:
    return text[1:] if text[0] == "-" else "-" + text.lstrip("+")


def write_sdpa(problem: Problem, path: PathLike) -> None:
    """Write an SDPA sparse file, gzipped if the name ends in .gz. It reads back equal.

    Returns:
        None. The file replaces an earlier one only once it is complete.

    Examples:
        >>> import flows
        >>> flows.write_sdpa(flows.example.nt_jam(), "small.dat-s")
        >>> flows.read_sdpa("small.dat-s").m
        2
    """
    given = data_of(problem)
    layout = given.layout
    if given.offset:
        warn(f"SDPA's format has no place for the objective's constant, {given.offset!r}")
    filled = np.diff(given.A.indptr) > 0
    lines = []
    if not filled.all():
        lines.append(" ".join([_EMPTY, *map(str, np.flatnonzero(~filled) + 1)]))
    lines += [str(filled.sum()), str(len(layout.blocks)), " ".join(map(str, layout.blocks))]
    lines.append(" ".join(map(repr, problem.b[filled].tolist())))
    lines += [" ".join(map(repr, entry)) for entry in sorted(_upper_entries(given, filled))]
    data = ("\n".join(lines) + "\n").encode()
    with replacing(path, "wb") as file:
        file.write(gzip.compress(data, mtime=0) if str(path).lower().endswith(".gz") else data)


def _upper_entries(problem: Data, filled: Mask) -> Iterator[tuple[float, ...]]:
    """The matrix, block, row, column and value of each, as the file counts them."""
    layout = problem.layout
    A = problem.A[np.flatnonzero(filled)].tocoo()
    in_C = np.flatnonzero(problem.C)
    matrices = np.append(0 * in_C, A.row + 1)
    positions = np.append(in_C, A.col)
    values = np.append(-problem.C[in_C], A.data)
    rows = layout.rows[positions]
    columns = layout.columns[positions]
    blocks = np.searchsorted(layout.offsets, rows, side="right")
    before = layout.offsets[blocks - 1] - 1
    fields = matrices, blocks, rows - before, columns - before, values
    return zip(*(field[rows <= columns].tolist() for field in fields), strict=True)
