"""Reading the CSV of an ensemble's ends, also after a spreadsheet has saved it again."""

import csv
import io

from flows._core.errors import InputError
from flows._core.records import Record
from flows._core.storage import stamped, text_of_cell
from flows._ensemble.ends import LIMIT_COLUMNS, START_COLUMNS

_NEEDED = ("outcome", "boundary", "reason", "gap", "objective")
_WHOLE_NUMBERS = ("iterations", "format_version")
_NUMBERS = ("gap", "objective", "time", *LIMIT_COLUMNS, *START_COLUMNS, *_WHOLE_NUMBERS)

_SOUGHT_IN = 10_000
"""Characters at the top of a file, which is room for a page of titles."""


def read_table(text: str) -> Record:
    """Return what the JSON file of the same ends would hold."""
    delimiter, names, titles = _header(text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    lines = (cells for cells in reader if reader.line_num > titles and any(map(str.strip, cells)))
    length = "iterations" if "iterations" in names else "time"
    if missing := [name for name in (*_NEEDED, length) if name not in names]:
        raise InputError(
            "it does not hold ends that were saved as .npz, .json or .csv: its header names "
            f"no column {missing[0]!r}"
        )

    rows = [_row(names, cells, reader.line_num) for cells in lines]
    width = len(LIMIT_COLUMNS) if set(names) & set(LIMIT_COLUMNS) else 0
    version = max((row.get("format_version", 1) for row in rows), default=1)
    content = {"format_version": version, "length": length, "width": width, "rows": rows}
    return stamped("ends", content)


def _header(text: str) -> tuple[str, list[str], int]:
    """Find the delimiter, the columns' names and their line, below any titles or `sep=;`."""
    head = io.StringIO(text[:_SOUGHT_IN], newline=None)
    candidates = [
        (delimiter, ["_".join(name.lower().split()) for name in cells], number)
        for number, line in enumerate(head, 1)
        for delimiter in ",;\t"
        for cells in csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    ]
    return max(candidates, key=lambda each: len({*each[1]} & {*_NEEDED}), default=(",", [], 0))


def _row(names: list[str], cells: list[str], line: int) -> Record:
    if len(cells) != len(names):
        raise InputError(f"line {line} has {len(cells)} cells, not {len(names)}")
    row: Record = {}
    for name, cell in zip(names, map(str.strip, cells), strict=True):
        row[name] = _number(name, cell, line) if name in _NUMBERS else text_of_cell(cell) or None
    for key, columns in (("limit", LIMIT_COLUMNS), ("start", START_COLUMNS)):
        if row.keys() >= set(columns):
            row[key] = [row[name] for name in columns]
    return row


def _number(name: str, cell: str, line: int) -> float:
    """An empty cell is NaN. A comma is a decimal one, except in a count."""
    is_whole = name in _WHOLE_NUMBERS
    try:
        value = float(cell if is_whole else cell.replace(",", ".").replace("−", "-") or "nan")
        if not is_whole or value.is_integer():
            return int(value) if is_whole else value
    except ValueError:
        pass
    raise InputError(f"line {line}: {name} is {cell[:40]!r}, not a {'whole ' * is_whole}number")
