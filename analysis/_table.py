"""One table, written for a terminal, a web page or LaTeX. Cells are always plain text."""

import html
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

_LATEX = {symbol: "\\" + symbol for symbol in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "Δ": r"$\Delta$",
    "−": "$-$",
    "≤": r"$\le$",
    "•": r"$\bullet$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))
_NUMERIC_CELL = re.compile(r"(?P<mathematics>(?:[λt] = )?\(?-?\d[-+\d.,e ]*?\)?)(?P<unit> steps)?")
_MARKED = ' style="background:#fde3d3;font-weight:600"'


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{value:,}" if isinstance(value, int) else f"{value:.{digits}g}"


def point_text(point: Sequence[float], digits: int = 6) -> str:
    return f"({', '.join(number(value, digits) for value in point)})"


def printable(text: str) -> str:
    """Return a text as one line, with control characters and stray bytes as Python writes them."""
    return "".join(
        each if each.isprintable() else ascii(each)[1:-1] for each in text.replace("\n", " ")
    )


def _latex_text(text: str) -> str:
    def escaped(character: str) -> str:
        if character in _LATEX or character.isascii():
            return _LATEX.get(character, character)
        name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
        if name[:3] == ["GREEK", "SMALL", "LETTER"] and len(name) == 4 and name[3] != "OMICRON":
            return f"$\\{name[3].lower()}$"
        letter, *accents = list(unicodedata.normalize("NFD", character))
        if letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
            return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
        return f"{{[U+{ord(character):04X}]}}"  # plain LaTeX would stop at it

    return "".join(map(escaped, printable(text)))


def _latex_cell(cell: str) -> str:
    """Write a cell in LaTeX, with numbers, points and the likes of "λ = 0.9" as mathematics."""
    found = _NUMERIC_CELL.fullmatch(cell)
    if not found:
        return _latex_text(cell)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", found["mathematics"])
    text = re.sub(r",(?=\d)", "{,}", text)  # no space after a comma between thousands
    text = re.sub(r"(?<![\d.])1\\times ", "", text)  # 10⁻⁵ for 1 × 10⁻⁵
    text = text.replace("λ", r"\lambda")
    return f"${text}${found['unit'] or ''}"


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    marked: Collection[int] = ()
    """The rows that should stand out."""

    def text(self) -> str:
        cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        if self.notes:
            lines += ["", *map(printable, self.notes)]
        return "\n".join(lines)

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str, marked: bool = False) -> str:
            content = "".join(f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in cells)
            style = _MARKED if marked else ""
            return f"<tr{style}>{content}</tr>"

        body = "\n".join(row(cells, "td", k in self.marked) for k, cells in enumerate(self.rows))
        table = f"<table><thead>{row(self.header, 'th')}</thead>\n<tbody>{body}</tbody></table>"
        notes = "".join(f"<p>{html.escape(printable(note))}</p>" for note in self.notes)
        return f'<div style="overflow-x:auto" tabindex="0">{table}</div>{notes}'

    def latex(self) -> str:
        header, *rows = (
            " & ".join([_latex_text(first), *map(_latex_cell, rest)]) + r" \\"
            for first, *rest in (self.header, *self.rows)
        )
        lines = [
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
        ]
        notes = [f"% {_latex_text(note)}" for note in self.notes]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", *notes, ""])
