"""Tables of starts, read as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike, check_stamp, decode, load_arrays, read_bytes
from flows._example.sets import by_name
from flows._example.starts import as_rows, check_starts
from flows._numbers.arrays import Array, Points

MAX_BYTES = 1 << 28
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_NAME = re.compile(r"([xyu])(?:_?0)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
"""1,234 may be a little over one, or over a thousand."""
_REMARK_AFTER_A_ROW = re.compile(r"(?m)(?<=[\d.)\]])[ \t]+#(?: [^\"\r\n]*|[a-zA-Z ]*)(?=\r|$)")
_POINT_IN_BRACKETS = re.compile(r"(?m)^[ \t]*[(\[]+([^()\[\]\r\n]*)[)\]]+,?[ \t]*(?=\r|$)")
_ROWS_LOOKED_AT = 100
"""The header, or the first row of numbers, is sought among so many."""

Row = tuple[int, list[str]]
"""A row is its number, counting from 1, and its cells."""


class _Shape(NamedTuple):
    delimiter: str
    first_row: int
    columns: list[int]
    """The positions of the columns of x, y and u."""
    width: int


def read_starts(path: PathLike) -> Array:
    """Read starts of the example from a file. The name "-" stands for standard input.

    It may be a NumPy file, ends that `--starts` wrote, or a text table with columns x, y and u.
    There the encoding, the delimiter and decimal commas are detected. Titles, comments, empty rows
    and other columns are passed over. Without a header there must be exactly three columns.

    Returns:
        An (n, 3) array of interior points.

    Examples:
        >>> import flows
        >>> import numpy as np
        >>> np.savetxt("starts.csv", [(0.5, 2, 3)], delimiter=",", header="u,x,y")
        >>> flows.example.read_starts("starts.csv")
        array([[2. , 3. , 0.5]])
    """
    return _read(path, check_starts)


def read_points(path: PathLike) -> Array:
    """Read points as `read_starts` does, but let them lie outside the region."""
    return _read(path, lambda points, label=None: as_rows(points))


def _read(path: PathLike, check: Callable[..., Array]) -> Array:
    data = read_bytes(path, MAX_BYTES)
    packed = data.startswith(b"PK\x03\x04")
    if data.startswith(b"\x93NUMPY") or (packed and b".npy" in data[:400]):
        return _named(path, lambda: check(_of_arrays(load_arrays(data, MAX_BYTES))))
    if packed or data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a workbook; save the sheet as CSV")
    if re.match(r'\s*\{\s*"', decode(data[:400])):
        return _named(path, lambda: check(_of_ends(decode(data))))
    text = _cleaned(decode(data))
    try:
        delimiter, first, columns, width = _shape(text)
        rows = [row for row in _rows(text, delimiter) if row[0] >= first]
        starts = _numbers(rows, columns, width, delimiter)
    except (csv.Error, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    return check(starts, lambda index: f"{path}, row {rows[index][0]}: ")


def _cleaned(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # marks that editors leave, and nobody sees
    text = _REMARK_AFTER_A_ROW.sub("", text)
    return _POINT_IN_BRACKETS.sub(r"\1", text)


def _named(path: PathLike, read: Callable[[], Array]) -> Points:
    try:
        starts = read()
        if not len(starts):
            raise InputError("found no starts")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return starts


def _of_arrays(arrays: dict[str, Array]) -> object:
    if {"x", "y", "u"} <= arrays.keys():
        return {name: arrays[name].ravel() for name in "xyu"}
    if len(arrays) != 1 and "starts" not in arrays:
        hint = f"it has {', '.join(arrays)}"
        if "verdict" in arrays:
            hint = "it is a sweep, which `basin --load` draws"
        raise InputError(
            f"an .npz file of starts has one array, or one called starts, or x, y and u; {hint}"
        )
    return np.atleast_2d(by_name(arrays.get("starts", next(iter(arrays.values())))))


def _of_ends(text: str) -> object:
    """Return the starts of stored ends, or of the lines that `--json` prints for them."""
    try:
        is_stored = "format_version" in text
        documents = [text] if is_stored else filter(str.strip, text.splitlines())
        rows = list(map(json.loads, documents))
        if "format" in rows[0]:
            check_stamp(rows[0], "ends", "it")
            rows = rows[0]["rows"]
        return [row["start"] for row in rows]
    except (json.JSONDecodeError, RecursionError, KeyError, TypeError):
        raise InputError("it is JSON, but not the ends that --starts writes") from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Return the rows that hold anything, with the numbers that a spreadsheet shows beside them."""
    lines = io.StringIO(text.replace("\t", " ") if delimiter == " " else text, newline=None)
    source = (line.strip() for line in lines) if delimiter == " " else lines
    for number, row in enumerate(csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1):
        cells = [cell.strip() for cell in row]
        if any(cells) and not _is_comment(cells):
            yield number, cells


def _is_comment(cells: list[str]) -> bool:
    """Say whether a row is a comment, and does not merely begin with #1 or #DIV/0!."""
    if not cells[0].startswith("#") or _header(cells):
        return False
    return cells[0][1:2] in ("", " ") or not any(cells[1:])


def _header(cells: list[str]) -> list[str] | None:
    matches = [_NAME.fullmatch(cell.lstrip("# ").lower()) for cell in cells]
    names = [match[1] if match else "" for match in matches]
    return names if {"x", "y", "u"} <= set(names) else None


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace(",", ".")) is not None


def _has_index(rows: list[list[str]], width: int) -> bool:
    """Say whether the rows begin with the labels that pandas prints under no heading."""
    labels = {row[0] for row in rows if len(row) == width and row[0].isdecimal()}
    return 0 < len(labels) == len(rows)


def _shape(text: str) -> _Shape:
    """Find the delimiter that makes a table of the first rows, and that table's shape."""
    head = text[:1_000_000]
    readings = {each: list(islice(_rows(head, each), _ROWS_LOOKED_AT)) for each in _DELIMITERS}
    shape = _under_a_header(readings) or _under_pandas_numbers(readings) or _of_bare_rows(readings)
    if shape is None:
        raise InputError(
            "found no starts: give a header with the columns x, y and u, or three numbers a row"
        )
    return shape


def _under_a_header(readings: dict[str, list[Row]]) -> _Shape | None:
    headers = [
        (delimiter, number, cells, names)
        for delimiter, rows in readings.items()
        for number, cells in rows
        if (names := _header(cells))
    ]
    for delimiter, number, cells, names in headers:
        if delimiter == " " and cells[0] == "#":  # a commented header's mark is no column
            names = names[1:]
        for name in "xyu":
            if names.count(name) > 1:
                raise InputError(f"row {number} has two columns named {name}")
        shape = _Shape(delimiter, number + 1, [names.index(name) for name in "xyu"], len(names))
        below = {each: [row for at, row in rows if at > number] for each, rows in readings.items()}

        # numpy.savetxt writes its header as given, whatever the delimiter of the rows.
        if cells[0].startswith("#"):
            for other, rows in below.items():
                if rows and len(rows[0]) == shape.width and all(map(_is_number, rows[0])):
                    return shape._replace(delimiter=other)
        if delimiter == " " and _has_index(below[delimiter], shape.width + 1):
            return shape._replace(columns=[k + 1 for k in shape.columns], width=shape.width + 1)

        # A title may mention x, y and u too; the header is the one that has numbers under it.
        has_numbers = below[delimiter] and any(map(_is_number, below[delimiter][0]))
        if has_numbers or len(headers) == 1:
            return shape
    return None


def _under_pandas_numbers(readings: dict[str, list[Row]]) -> _Shape | None:
    """Recognise the numbers (0, 1, 2) that pandas gives to columns without names, as no start."""
    for delimiter, rows in readings.items():
        if len(rows) > 1 and rows[0][1] in (["", "0", "1", "2"], ["0", "1", "2"]):
            (number, _), (_, first) = rows[:2]
            skipped = 1 if len(first) == 4 else 0  # the index
            return _Shape(delimiter, number + 1, [skipped + k for k in range(3)], 3 + skipped)
    return None


def _of_bare_rows(readings: dict[str, list[Row]]) -> _Shape | None:
    """Find the table that begins at the first row of just three numbers, under any titles."""
    for delimiter, rows in readings.items():
        for index, (number, cells) in enumerate(rows):
            filled = [column for column, cell in enumerate(cells) if cell]
            if len(filled) == 3 and all(_is_number(cells[column]) for column in filled):
                for row in rows[:index]:
                    _refuse_unless_title(row, delimiter)
                return _Shape(delimiter, number, filled, filled[-1] + 1)
    return None


def _refuse_unless_title(row: Row, delimiter: str) -> None:
    number, cells = row
    has_three_cells = sum(map(bool, cells)) == 3 and delimiter != " "
    if has_three_cells or sum(map(_is_number, cells)) > 1:
        raise InputError(
            f"row {number} ({', '.join(cells)[:60]}) is neither a header with the columns x, y and "
            "u nor three numbers"
        )


def _numbers(rows: list[Row], columns: list[int], width: int, delimiter: str) -> Array:
    if not rows:
        raise InputError("found no starts below the header")
    texts = []
    doubtful = None
    decimal_comma = False
    for number, cells in rows:
        if any(cells[width:]):
            advice = "; decimal commas need quotes, or semicolons between columns"
            hint = advice if delimiter == "," else ""
            raise InputError(f"row {number} has {len(cells)} cells, not {width}{hint}")
        for name, column in zip("xyu", columns, strict=True):
            cell = cells[column] if column < len(cells) else ""
            if not _is_number(cell):
                problem = f"is {cell[:40]!r}, not a number" if cell else "is missing"
                raise InputError(f"row {number}: {name} {problem}")
            if _GROUPED.fullmatch(cell):
                doubtful = doubtful or f"row {number}: {name} = {cell}"
            elif "," in cell:
                decimal_comma = True
            texts.append(cell.replace(",", "."))
    if doubtful and not decimal_comma and delimiter != ";":
        raise InputError(
            f"{doubtful} may have a decimal comma or a thousands separator; use a point"
        )
    return np.array(texts, dtype=float).reshape(-1, 3)
