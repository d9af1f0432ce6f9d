import numpy as np
import pytest

from analysis._plots.layout import wrapped


@pytest.mark.parametrize(
    ("before", "formula"),
    [
        ("The first steps, at", "λ = 0.9"),
        ("Fixed steps from", "(0.5, 3.2, 0)"),
        ("r along AHO, at", "log₁₀(xy − 1) = −1"),
    ],
)
def test_a_formula_stays_on_one_line(before, formula):
    text = f"{before} {formula}"
    for inches in np.arange(1.2, 2.6, 0.1):
        lines = wrapped(text, inches, 8).split("\n")
        assert " ".join(lines) == text
        assert lines[-1].endswith(formula)


def test_no_word_is_left_alone_on_the_last_line():
    for inches in np.arange(1.5, 3.5, 0.1):
        lines = wrapped("Runs are projections, since u moves along them.", inches, 8).split("\n")
        assert len(lines[-1].split()) > 1


def test_what_fits_on_no_line_is_broken():
    text = "f(a, b, c, d, e, f, g) = abcdefghijklmnopqrstuvwxyz"
    lines = wrapped(text, 0.6, 8).split("\n")
    assert max(map(len, lines)) < 14
    assert "".join("".join(lines).split()) == "".join(text.split())
