"""The SDPA sparse format. In the paper's terms C = −F₀, Aᵢ = Fᵢ and b = c."""

import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike, replacing
from flows._files.text import decode, read_bytes
from flows._sdp.data import Data
from flows._sdp.layout import MAX_ORDER, Layout, check_size
from flows._sdp.problem import Problem, data_of, problem_of

MAX_BYTES = 1 << 27
_SPACES = str.maketrans(",(){}\ufeff\x1a−", "       -")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)
_WHOLE = re.compile(r"[+-]?\d{1,18}(\.0*)?", re.A)


def read_sdpa(path: PathLike) -> Problem:
    """Read an SDPA sparse file (.dat-s), gzipped or not. `objective` is then F₀ • X."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
    reader = _Reader(decode(data))
    try:
        layout, b = reader.header()
        which, rows, columns, values = reader.entries(layout, len(b))
    except InputError as error:
        raise InputError(f"{path}, line {reader.line}: {error}") from None
    values[which == 0] *= -1
    mirrored = rows != columns
    try:
        problem = Data(
            layout,
            np.append(which, which[mirrored]),
            np.append(layout.position(rows, columns), layout.position(columns, rows)[mirrored]),
            np.append(values, values[mirrored]),
            b,
            re.sub(r"(\.dat-s|\.dat|\.sdpa)?(\.gz)?$", "", Path(path).name),
            sign=-1.0,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return problem_of(problem)


def _whole(token: str, what: str) -> int:
    if not _WHOLE.fullmatch(token):
        raise InputError(f"{what} must be a whole number, not {token[:30]!r}")
    return int(token.partition(".")[0])


def _number(token: str, what: str) -> float:
    value = float(token.lower().replace("d", "e")) if _NUMBER.fullmatch(token) else math.nan
    if not abs(value) < 1e150:
        raise InputError(f"{what} must be a finite number below 1e150, not {token[:30]!r}")
    return value


class _Reader:
    def __init__(self, text: str) -> None:
        self.line = 1
        self.lines = self._tokens(text)

    def _tokens(self, text: str) -> Iterator[list[str]]:
        """The words of each line that has any, without comments."""
        for self.line, content in enumerate(io.StringIO(text, newline=None), 1):
            words = re.split(r'["*=#]', content.translate(_SPACES), maxsplit=1)[0].split()
            if words:
                yield words

    def _next(self, what: str) -> list[str]:
        words = next(self.lines, None)
        if words is None:
            raise InputError(f"the file ends before {what}")
        return words

    def _list(self, count: int, what: str) -> Iterator[str]:
        """`count` numbers, over as many lines as they take. A remark may follow the last."""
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
            counts.append(_whole(self._next(what)[0], what))
            if counts[-1] < 1:
                raise InputError(f"{what} must be at least 1, not {counts[-1]}")
            check_size(counts[0], [])
        m, count = counts
        if count > MAX_ORDER:
            raise InputError(f"the problem has {count:,} blocks; the limit is {MAX_ORDER:,}")
        blocks = [_whole(token, "a block size") for token in self._list(count, "block sizes")]
        if 0 in blocks:
            raise InputError(f"block {blocks.index(0) + 1} has size 0")
        check_size(m, blocks)
        b = [_number(token, "an entry of c") for token in self._list(m, "entries of c")]
        return Layout(blocks), np.array(b)

    def entries(self, layout: Layout, m: int) -> tuple[np.ndarray, ...]:
        seen: dict[tuple[int, int, int], tuple[float, int]] = {}
        offsets = layout.offsets.tolist()
        for words in self.lines:
            if len(words) < 5 or (len(words) > 5 and _NUMBER.fullmatch(words[5])):
                raise InputError(
                    f"an entry is 'matrix block i j value', but this line has {len(words)} fields"
                )
            names = "the matrix", "the block", "the row", "the column"
            matrix, block, i, j = map(_whole, words, names)
            value = _number(words[4], "the value")
            if not 0 <= matrix <= m:
                raise InputError(f"there is no matrix {matrix}: they run from 0 to {m}")
            if not 1 <= block <= len(layout.blocks):
                raise InputError(
                    f"there is no block {block}: they run from 1 to {len(layout.blocks)}"
                )
            size = layout.blocks[block - 1]
            if not (1 <= i <= abs(size) and 1 <= j <= abs(size)):
                raise InputError(
                    f"entry ({i}, {j}) is outside block {block}, whose size is {abs(size)}"
                )
            if size < 0 and i != j:
                raise InputError(
                    f"entry ({i}, {j}) is off the diagonal of the diagonal block {block}"
                )
            first = offsets[block - 1] - 1
            key = matrix, first + min(i, j), first + max(i, j)
            if key not in seen:
                seen[key] = value, self.line * (1 if i <= j else -1)
                continue
            # Both triangles with one value spell out a symmetric matrix. All else is ambiguous.
            earlier, line = seen[key]
            if earlier != value or i == j or (line > 0) == (i < j):
                raise InputError(
                    f"lines {abs(line)} and {self.line} both give entry "
                    f"({i}, {j}) of block {block} of "
                    f"matrix {matrix}, as {earlier:g} and {value:g}; solvers disagree on whether "
                    "to add or overwrite, so keep one"
                )
        if not seen:
            raise InputError("the file ends before any entry")
        return *np.array(list(seen)).T, np.array([value for value, _ in seen.values()])


def write_sdpa(problem: Problem, path: PathLike) -> None:
    """Write an SDPA sparse file, gzipped if the name ends in .gz. It reads back equal."""
    given = data_of(problem)
    layout = given.layout
    lines = [str(problem.m), str(len(layout.blocks)), " ".join(map(str, layout.blocks))]
    lines.append(" ".join(map(repr, problem.b.tolist())))
    A, nonzero = given.A.tocoo(), np.flatnonzero(given.C)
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
