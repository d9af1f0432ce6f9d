"""Tables of starts, read as spreadsheets save them."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike, check_stamp
from flows._example.given_points import by_name
from flows._example.starts import check_starts
from flows._files.text import decode, load_arrays, read_bytes
from flows._numbers.arrays import Array, Points

MAX_BYTES = 1 << 28
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_NAME = re.compile(r"([xyu])(?:_?0)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Row = tuple[int, list[str]]


def read_starts(path: PathLike) -> Array:
    """The starts in a file, as an (n, 3) array. The name "-" stands for standard input.

    It may be a NumPy file, ends that `--starts` wrote, or a text table with columns x, y and u.
    There the encoding, the delimiter and decimal commas are detected. Titles, comments, empty rows
    and other columns are passed over. Without a header there must be exactly three columns.
    """
    data = read_bytes(path, MAX_BYTES)
    packed = data.startswith(b"PK\x03\x04")
    if data.startswith(b"\x93NUMPY") or (packed and b".npy" in data[:400]):
        return _named(path, lambda: _of_arrays(load_arrays(data, MAX_BYTES)))
    if packed or data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a workbook; save the sheet as CSV")
    if re.match(r'\s*\{\s*"', decode(data[:400])):
        return _named(path, lambda: _of_ends(decode(data)))
    text = unicodedata.normalize("NFKC", decode(data)).replace("−", "-")
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    # A point in brackets, as Python prints it; and a remark after a row.
    text = re.sub(r"(?m)(?<=[\d.)\]])[ \t]+#(?: [^\"\r\n]*|[a-zA-Z ]*)(?=\r|$)", "", text)
    text = re.sub(r"(?m)^[ \t]*[(\[]+([^()\[\]\r\n]*)[)\]]+,?[ \t]*(?=\r|$)", r"\1", text)
    try:
        delimiter, first, columns, width = _layout(text)
        rows = [row for row in _rows(text, delimiter) if row[0] >= first]
        starts = _numbers(rows, columns, width, delimiter)
    except (csv.Error, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    return check_starts(starts, lambda index: f"{path}, row {rows[index][0]}: ")


def _named(path: PathLike, read: Callable[[], object]) -> Points:
    try:
        starts = check_starts(read())
        if not len(starts):
            raise InputError("found no starts")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return starts


def _of_arrays(arrays: dict[str, Array]) -> object:
    if {"x", "y", "u"} <= arrays.keys():
        return {name: arrays[name].ravel() for name in "xyu"}
    if len(arrays) != 1 and "starts" not in arrays:
        hint = (
            "it is a sweep, which `basin --load` draws"
            if "verdict" in arrays
            else f"it has {', '.join(arrays)}"
        )
        raise InputError(
            f"an .npz file of starts has one array, or one called starts, or x, y and u; {hint}"
        )
    return np.atleast_2d(by_name(arrays.get("starts", next(iter(arrays.values())))))


def _of_ends(text: str) -> object:
    """The starts of stored ends, or of the lines that `--json` prints for them."""
    try:
        rows = (
            [json.loads(line) for line in text.splitlines() if line.strip()]
            if "format_version" not in text
            else [json.loads(text)]
        )
        if "format" in rows[0]:
            check_stamp(rows[0], "ends", "it")
            rows = rows[0]["rows"]
        return [row["start"] for row in rows]
    except (json.JSONDecodeError, RecursionError, KeyError, TypeError):
        raise InputError("it is JSON, but not the ends that --starts writes") from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, with the numbers that a spreadsheet shows beside them."""
    lines = io.StringIO(text.replace("\t", " ") if delimiter == " " else text, newline=None)
    source = (line.strip() for line in lines) if delimiter == " " else lines
    for number, row in enumerate(csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1):
        cells = [cell.strip() for cell in row]
        if any(cells) and not _is_comment(cells):
            yield number, cells


def _is_comment(cells: list[str]) -> bool:
    """Not every # begins one: a row may begin with a label such as #1, or with #DIV/0!."""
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
    """Whether the rows begin with the labels that pandas prints under no heading."""
    labels = {row[0] for row in rows if len(row) == width and row[0].isdecimal()}
    return 0 < len(labels) == len(rows)


def _layout(text: str) -> tuple[str, int, list[int], int]:
    """The delimiter, the first row of data, the columns of x, y and u, and the width."""
    heads = {
        delimiter: list(islice(_rows(text[:1_000_000], delimiter), 100))
        for delimiter in _DELIMITERS
    }
    headers = [
        (delimiter, number, cells, names)
        for delimiter, rows in heads.items()
        for number, cells in rows
        if (names := _header(cells))
    ]
    # A title may mention x, y and u too; the header is the one that has numbers under it.
    for delimiter, number, cells, names in headers:
        below = [row for at, row in heads[delimiter] if at > number]
        remark = delimiter == " " and cells[0] == "#"
        names = names[1:] if remark else names
        for name in "xyu":
            if names.count(name) > 1:
                raise InputError(f"row {number} has two columns named {name}")
        columns = [names.index(name) for name in "xyu"]
        # numpy.savetxt writes its header as given, whatever the delimiter of the rows.
        for other in _DELIMITERS if cells[0].startswith("#") else ():
            under = [row for at, row in heads[other] if at > number]
            if under and len(under[0]) == len(names) and all(map(_is_number, under[0])):
                return other, number + 1, columns, len(names)
        if delimiter == " " and _has_index(below, len(names) + 1):
            return delimiter, number + 1, [column + 1 for column in columns], len(names) + 1
        if (below and any(map(_is_number, below[0]))) or len(headers) == 1:
            return delimiter, number + 1, columns, len(names)
    for delimiter, rows in heads.items():
        # pandas numbers the columns of a table that has no names. (0, 1, 2) is no start.
        if rows and rows[0][1] in (["", "0", "1", "2"], ["0", "1", "2"]) and len(rows) > 1:
            extra = int(len(rows[1][1]) == 4)
            return delimiter, rows[0][0] + 1, [extra, extra + 1, extra + 2], 3 + extra
    for delimiter, rows in heads.items():
        for index, (number, cells) in enumerate(rows):
            filled = [column for column, cell in enumerate(cells) if cell]
            if len(filled) == 3 and all(_is_number(cells[column]) for column in filled):
                for above, earlier in rows[:index]:
                    if sum(map(_is_number, earlier)) > 1 or (
                        sum(map(bool, earlier)) == 3 and delimiter != " "
                    ):
                        raise InputError(
                            f"row {above} ({', '.join(earlier)[:60]}) is neither a header with "
                            "the columns x, y and u nor three numbers"
                        )
                return delimiter, number, filled, filled[-1] + 1
    raise InputError(
        "found no starts: give a header with the columns x, y and u, or three numbers a row"
    )


def _numbers(rows: list[Row], columns: list[int], width: int, delimiter: str) -> Array:
    if not rows:
        raise InputError("found no starts below the header")
    texts, doubtful, decimal_comma = [], None, False
    for number, cells in rows:
        if any(cells[width:]):
            hint = "; decimal commas need quotes, or semicolons between columns" * (
                delimiter == ","
            )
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
