"""One table, written for a terminal, a web page or LaTeX. Cells are always plain text."""

import html
from collections.abc import Sequence
from typing import NamedTuple

from flows._internal import Record

_LATEX = {symbol: "\\" + symbol for symbol in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "λ": r"$\lambda$",
    "σ": r"$\sigma$",
    "μ": r"$\mu$",
    "Δ": r"$\Delta$",
    "−": "$-$",
    "•": r"$\bullet$",
}


def number(value: float | None, digits: int = 6) -> str:
    if value is None or value != value:
        return ""
    return f"{value:,}" if isinstance(value, int) else f"{value:.{digits}g}"


def point_text(point: Sequence[float], digits: int = 6) -> str:
    return f"({', '.join(number(value, digits) for value in point)})"


def way_of_moving(settings: Record) -> str:
    """From the settings of a run or of a sweep."""
    if "like" in settings:
        return f"map, like {settings['like']}"
    fraction = settings.get("step_fraction")
    return "flow" if fraction is None else f"map, λ = {fraction:g}"


def printable(text: str) -> str:
    """One line, with control characters and stray bytes shown as Python would write them."""
    return "".join(
        each if each.isprintable() else ascii(each)[1:-1] for each in text.replace("\n", " ")
    )


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*lines, *[""] * bool(self.notes), *map(printable, self.notes)])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return (
                "<tr>"
                + "".join(f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in cells)
                + "</tr>"
            )

        body = "\n".join(row(cells, "td") for cells in self.rows)
        table = f"<table><thead>{row(self.header, 'th')}</thead>\n<tbody>{body}</tbody></table>"
        notes = "".join(f"<p>{html.escape(printable(note))}</p>" for note in self.notes)
        return f'<div style="overflow-x:auto" tabindex="0">{table}</div>{notes}'

    def latex(self) -> str:
        def escaped(text: str) -> str:
            return "".join(_LATEX.get(character, character) for character in printable(text))

        header, *rows = (
            " & ".join(map(escaped, cells)) + r" \\" for cells in (self.header, *self.rows)
        )
        lines = [
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
        ]
        notes = [f"% {printable(note)}" for note in self.notes]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", *notes, ""])
