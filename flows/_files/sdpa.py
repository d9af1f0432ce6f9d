"""Reading and writing SDPA's formats. In the paper's terms C = −F₀, Aᵢ = Fᵢ and b = c."""

from __future__ import annotations

import gzip
import io
import itertools
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flows._core.errors import InputError, warn
from flows._core.storage import PathLike, check_path, decode, read_bytes, replacing
from flows._numbers.arrays import Array, Integers, Mask
from flows._sdp.data import Data, data_of_triangles
from flows._sdp.layout import MAX_ORDER, Layout, check_size
from flows._sdp.problem import Problem, data_of, problem_of

_SPACES = str.maketrans(",(){}\ufeff\x1a−", "       -")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)
_WHOLE = re.compile(r"[+-]?\d{1,18}(\.0*)?", re.A)


def _bare(token: str) -> str:
    """Strip a remark that begins right after the number, as in "2:" or "2mDIM"."""
    return re.sub(r"(?<=\d)(?![eEdD][+-]?\d)[^\d.].*", "", token)


def _whole(token: str, what: str) -> int:
    if not _WHOLE.fullmatch(token):
        raise InputError(f"{what} must be a whole number, not {token[:30]!r}")
    return int(token.partition(".")[0])


def decimal(token: str) -> str:
    return token.lower().replace("d", "e")


def _number(token: str, what: str) -> float:
    value = float(decimal(token)) if _NUMBER.fullmatch(token) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {token[:30]!r}")
    return value


def _looks_like_an_entry(words: list[str]) -> bool:
    """Say whether a line has four whole numbers and a value, perhaps with a remark."""
    has_five_fields = len(words) >= 5 and not any(map(_NUMBER.fullmatch, words[5:6]))
    return has_five_fields and all(map(_WHOLE.fullmatch, words[:4])) and words[1] != "0"


def _position(words: list[str], layout: Layout, m: int) -> tuple[int, int, int, int]:
    """Return the matrix, block, row and column of an entry, each checked against the header."""
    if len(words) < 5 or (len(words) > 5 and _NUMBER.fullmatch(words[5])):
        raise InputError(
            f"an entry is 'matrix block i j value', but this line has {len(words)} fields"
        )
    matrix, block, i, j = map(_whole, words, ("the matrix", "the block", "the row", "the column"))
    if not 0 <= matrix <= m:
        raise InputError(f"there is no matrix {matrix}: they run from 0 to {m}")
    if not 1 <= block <= len(layout.blocks):
        raise InputError(f"there is no block {block}: they run from 1 to {len(layout.blocks)}")
    size = layout.blocks[block - 1]
    if not (1 <= i <= abs(size) and 1 <= j <= abs(size)):
        raise InputError(f"entry ({i}, {j}) is outside block {block}, whose size is {abs(size)}")
    if size < 0 and i != j:
        raise InputError(f"entry ({i}, {j}) is off the diagonal of the diagonal block {block}")
    return matrix, block, i, j


class _Entry(NamedTuple):
    value: float
    line: int
    is_upper: bool


class SdpaReader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.line = 1
        """The number of the line last read, for messages."""
        self.started = False
        self.lines = self._tokens(text)
        self.words: list[str] = []
        self.written: list[str] = []
        """The entries' values as the file spells them, in the order in which they are returned."""
        self.written_b: list[str] = []

    def _tokens(self, text: str) -> Iterator[list[str]]:
        """Return the words of each line that has any, without comments."""
        for self.line, content in enumerate(io.StringIO(text, newline=None), 1):
            words = re.split(r'["*=#]', content.translate(_SPACES), maxsplit=1)[0].split()
            if words:
                self.started = True
                yield words

    def _next(self, what: str) -> list[str]:
        words = next(self.lines, None)
        if words is None:
            raise InputError(f"the file ends before {what}")
        return words

    def _list(self, count: int, what: str) -> Iterator[str]:
        """Yield `count` numbers, over as many lines as they take. A remark may follow the last."""
        left = count
        while left:
            words = self._next(f"the {count} {what}")
            if len(words) > left and _NUMBER.fullmatch(words[left]):
                raise InputError(
                    f"expected {count} {what}, but this line brings them "
                    f"to {count - left + len(words)}"
                )
            yield from words[:left]
            left -= min(left, len(words))

    def header(self) -> tuple[Layout, np.ndarray]:
        counts = []
        for what in ("the number of constraints", "the number of blocks"):
            counts.append(_whole(_bare(self._next(what)[0]), what))
            if counts[-1] < 1:
                raise InputError(f"{what} must be at least 1, not {counts[-1]}")
            check_size(counts[0], [])
        m, count = counts
        if count > MAX_ORDER:
            raise InputError(f"the problem has {count:,} blocks; the limit is {MAX_ORDER:,}")
        blocks = [
            _whole(_bare(token), "a block size") for token in self._list(count, "block sizes")
        ]
        if 0 in blocks:
            raise InputError(f"block {blocks.index(0) + 1} has size 0")
        check_size(m, blocks)
        return Layout(blocks), self.vector(m, "c")

    def vector(self, count: int, name: str) -> Array:
        self.written_b = list(map(decimal, self._list(count, f"entries of {name}")))
        return np.array([_number(token, f"an entry of {name}") for token in self.written_b])

    def is_dense(self, layout: Layout, m: int, named_so: bool) -> bool:
        """Tell the dense format by the body's shape, and by the file's name only if both fit."""
        ahead = SdpaReader(self.text)
        while ahead.line < self.line or not ahead.started:
            next(ahead.lines)
        rows = list(itertools.islice(ahead.lines, 2000))
        looks_sparse = all(map(_looks_like_an_entry, rows))
        if looks_sparse and not named_so:
            return False
        count = sum(map(len, itertools.chain(rows, ahead.lines)))
        per_matrix = sum(size * size if size > 0 else -size for size in layout.blocks)
        if count == (m + 1) * per_matrix:  # then only rows of five numbers could be sparse
            return named_so or len(rows[0]) != 5 or self.text.count("{") > m
        # A dense file with a number too many or too few gets the dense reader's message.
        return named_so and not looks_sparse and len(rows[0]) != 5

    def matrices(self, layout: Layout, m: int) -> tuple[np.ndarray, ...]:
        """Read the dense format, which has every block of every matrix in turn, row by row."""
        found = []
        for matrix in range(m + 1):
            for block, (size, first) in enumerate(
                zip(layout.blocks, layout.offsets, strict=False), 1
            ):
                tokens = [
                    self._word(f"the end of matrix {matrix}")
                    for _ in range(size * size if size > 0 else -size)
                ]
                part = np.array([_number(token, "an entry") for token in tokens])
                if size > 0 and (part.reshape(size, size) != part.reshape(size, size).T).any():
                    raise InputError(f"block {block} of matrix {matrix} is not symmetric")
                for k in np.flatnonzero(part).tolist():
                    i, j = divmod(k, size) if size > 0 else (k, k)
                    if i <= j:
                        found.append((matrix, first + i, first + j, part[k]))
                        self.written.append(decimal(tokens[k]))
        if self.words or any(self.lines):
            raise InputError(f"there are numbers after the last of the {m + 1} dense matrices")
        if not found:
            raise InputError("every matrix is zero")
        return tuple(map(np.array, zip(*found, strict=True)))

    def _word(self, what: str) -> str:
        self.words = self.words or self._next(what)[::-1]
        return self.words.pop()

    def entries(self, layout: Layout, m: int) -> tuple[np.ndarray, ...]:
        """Read the sparse format.

        Both readers return a triangle's matrices, rows, columns and values.
        """
        seen: dict[tuple[int, int, int], _Entry] = {}
        offsets = layout.offsets.tolist()
        for words in self.lines:
            matrix, block, i, j = _position(words, layout, m)
            entry = _Entry(_number(words[4], "the value"), self.line, i <= j)
            before = offsets[block - 1] - 1
            earlier = seen.setdefault((matrix, before + min(i, j), before + max(i, j)), entry)
            if earlier is entry:
                self.written.append(decimal(words[4]))
            # Both triangles with one value spell out a symmetric matrix. All else is ambiguous.
            elif earlier.value != entry.value or earlier.is_upper == entry.is_upper:
                raise InputError(
                    f"lines {earlier.line} and {self.line} both give entry ({i}, {j}) of block "
                    f"{block} of matrix {matrix}, as {earlier.value!r} and {entry.value!r}; "
                    "solvers disagree on whether to add or overwrite, so keep one"
                )
        if not seen:
            raise InputError("the file ends before any entry")
        return *np.array(list(seen)).T, np.array([entry.value for entry in seen.values()])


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
    reader = SdpaReader(text)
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
    """Return the numbers of the file's matrices, and m, with the all-zero ones put back."""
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
    """Return the matrix, block, row, column and value of each, as the file counts them."""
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
