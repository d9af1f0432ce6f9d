"""Breaking the text of a figure into lines."""

import re

from analysis._plots.library import mpl

_POINTS_PER_INCH = 68
"""Not 72: text is taken to be a little wider than it measures, so that it always fits."""
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ \n])+")
"""Escaped dollars, stretches of mathematics, and characters other than spaces."""
_SHORTEST_BROKEN_WORD = 5
_OPERATORS = frozenset("=≤≥<>+−∝")
_NARROWER = (0.9, 0.8, 0.7, 0.6)
"""Shares of the width that are tried, so that no last word is left alone on its line."""


def _inches(text: str, size: float) -> float:
    if not text.strip():
        return 0.0
    font = mpl.font_manager.FontProperties(size=size)
    measure = mpl.textpath.text_to_path.get_text_width_height_descent
    width, _, _ = measure(text, font, mpl.cbook.is_math_text(text))
    return width / _POINTS_PER_INCH


def wrapped(text: str, inches: float, size: float) -> str:
    """Lines no wider than `inches`, and about equally long.

    Mathematics between dollars is never broken, and a formula or a word only if it fits on no line.
    """
    pieces = [piece for phrase in _phrases(text) for piece in _fitting(phrase, inches, size)]
    lines = _filled(pieces, inches, size)
    if len(lines) > 1:
        for share in _NARROWER:
            narrower = _filled(pieces, share * inches, size)
            if len(narrower) > len(lines):
                break
            lines = narrower
    return "\n".join(lines)


def _phrases(text: str) -> list[str]:
    """Words, of which those in one bracket or beside one operator are joined."""
    phrases: list[list[str]] = []
    depth = 0
    for word in _WORD.findall(text):
        if phrases and (depth > 0 or word in _OPERATORS or phrases[-1][-1] in _OPERATORS):
            phrases[-1].append(word)
        else:
            phrases.append([word])
        depth = max(depth + word.count("(") - word.count(")"), 0)
    return [" ".join(words) for words in phrases]


def _fitting(phrase: str, inches: float, size: float) -> list[str]:
    """The phrase, or else its words, or else parts of those."""
    if _inches(phrase, size) <= inches:
        return [phrase]
    parts = _WORD.findall(phrase)
    if len(parts) == 1:
        if len(phrase) < _SHORTEST_BROKEN_WORD or mpl.cbook.is_math_text(phrase):
            return [phrase]
        parts = list(_halves(phrase))
    return [piece for part in parts for piece in _fitting(part, inches, size)]


def _filled(pieces: list[str], inches: float, size: float) -> list[str]:
    lines = pieces[:1]
    for piece in pieces[1:]:
        longer = f"{lines[-1]} {piece}"
        if _inches(longer, size) <= inches:
            lines[-1] = longer
        else:
            lines.append(piece)
    return lines


def _halves(word: str) -> tuple[str, str]:
    cut = len(word) // 2
    if word[cut - 1] == "\\":  # it escapes the next character
        cut += 1
    return word[:cut], word[cut:]
