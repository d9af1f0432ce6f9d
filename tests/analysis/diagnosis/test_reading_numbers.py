"""Which rational number a float is read as."""

from fractions import Fraction

import numpy as np
from flint import fmpq

from analysis._diagnosis.read.numbers import NumberReader, ReadNumber


def test_a_fraction_is_found_again_through_two_roundings():
    generator = np.random.default_rng(0)
    for p, q in generator.integers(1, 10_000, (3000, 2)).tolist():
        value = float(np.nextafter(-p / q, generator.choice([-np.inf, np.inf])))
        number, reading = NumberReader()(value)
        is_short = value == float(f"{value:.12g}") or Fraction(value).numerator.bit_length() <= 45
        assert is_short or (number, reading) == (fmpq(-p, q), ReadNumber.MOVED)


def test_a_random_number_is_left_where_it_is():
    for value in (10 ** np.random.default_rng(1).uniform(-20, 3, 3000)).tolist():
        number, reading = NumberReader()(value)
        assert reading is not ReadNumber.MOVED
        assert float(number) == value
