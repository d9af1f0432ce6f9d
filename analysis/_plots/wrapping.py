"""Breaking the text of a figure into lines."""

import re

from analysis._plots.library import mpl

_POINTS_PER_INCH = 68
"""Not 72: text is taken to be a little wider than it measures, so that it always fits."""
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ \n])+")
"""Escaped dollars, stretches of mathematics, and characters other than spaces."""
_SHORTEST_BROKEN_WORD = 5


def _inches(text: str, size: float) -> float:
    if not text.strip():
        return 0.0
    font = mpl.font_manager.FontProperties(size=size)
    measure = mpl.textpath.text_to_path.get_text_width_height_descent
    width, _, _ = measure(text, font, mpl.cbook.is_math_text(text))
    return width / _POINTS_PER_INCH


def wrapped(text: str, inches: float, size: float) -> str:
    """Lines no wider than `inches`. Mathematics is not broken; a long word is."""
    words = _WORD.findall(text)
    lines = [""]
    while words:
        word = words.pop(0)
        breakable = len(word) >= _SHORTEST_BROKEN_WORD and not mpl.cbook.is_math_text(word)
        if breakable and _inches(word, size) > inches:
            words = [*_halves(word), *words]
        elif lines[-1] and _inches(f"{lines[-1]} {word}", size) > inches:
            lines.append(word)
        else:
            lines[-1] = f"{lines[-1]} {word}".strip()
    return "\n".join(lines)


def _halves(word: str) -> tuple[str, str]:
    cut = len(word) // 2
    if word[cut - 1] == "\\":  # it escapes the next character
        cut += 1
    return word[:cut], word[cut:]
