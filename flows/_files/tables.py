"""Tables of starts, read as spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

import numpy as np

from flows._core.errors import InputError
from flows._core.storage import PathLike
from flows._example.starts import check_starts
from flows._files.text import decode, read_bytes
from flows._numbers.arrays import Array

MAX_BYTES = 1 << 28
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_NAME = re.compile(r"([xyu])(?:_?0)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Row = tuple[int, list[str]]


def read_starts(path: PathLike) -> Array:
    """The starts in a text table with columns x, y and u, as an (n, 3) array.

    The encoding, the delimiter and decimal commas are detected. Titles above the header, empty
    rows and other columns are passed over. Without a header there must be exactly three columns.
    """
    data = read_bytes(path, MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook; save the sheet as CSV")
    text = unicodedata.normalize("NFKC", decode(data)).replace("−", "-")
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    try:
        delimiter, first, columns, width = _layout(text)
        rows = [row for row in _rows(text, delimiter) if row[0] >= first]
        starts = _numbers(rows, columns, width, delimiter)
    except (csv.Error, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    return check_starts(starts, lambda index: f"{path}, row {rows[index][0]}: ")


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
        below = next((row for at, row in heads[delimiter] if at > number), [])
        if any(map(_is_number, below)) or len(headers) == 1:
            for name in "xyu":
                if names.count(name) > 1:
                    raise InputError(f"row {number} has two columns named {name}")
            if delimiter == " " and cells[0] == "#":
                names = names[1:]
            return delimiter, number + 1, [names.index(name) for name in "xyu"], len(names)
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
