from fractions import Fraction

import numpy as np
import pytest
from oracles import LIMIT, START, floats, printed_aho, printed_hkm, table
from scipy.integrate import solve_ivp

import flows
from flows import example


def test_polar_coordinates():
    np.testing.assert_allclose(example.to_polar((1, 4, 0.5)), (2, np.log(2), 0.5))
    points = example.sample_starts(50)
    np.testing.assert_allclose(example.from_polar(example.to_polar(points)), points)


def test_slack_is_the_exact_product():
    for x in np.random.default_rng(0).uniform(0.01, 100, 200):
        exact = Fraction(x) * Fraction(1 / x) - 1
        assert example.slacks((x, 1 / x, 0))[0] == pytest.approx(float(exact), rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("point", "sets"),
    [
        (START, "F G Geta H"),
        ((0.5, 2.6, 0), "F G"),
        ((0.25, 4, -0.5), "F H"),
        ((0.25, 6.1, -1), "F H"),
        ((1, 1, 1), "F"),
        ((-1, -2, 0), ""),
        ((0.25, 4.04, 0.1), "F"),
        ((0.25, 3.9, -0.5), ""),
    ],
)
def test_sets(point, sets):
    found = {
        "F": example.in_F(point),
        "G": example.in_G(point),
        "Geta": example.in_G(point, 0.7),
        "H": example.in_H(point),
    }
    assert [name for name, inside in found.items() if inside] == sets.split()


def test_aho_closed_forms_match_the_reference():
    rows = table("aho_flow")
    starts = np.array([floats(row) for row in rows])
    jams = np.array([row["outcome"] == "jammed" for row in rows])
    assert (example.aho_jams(starts) == jams).all()
    times = example.aho_contact_time(starts)
    assert np.isinf(times[~jams]).all()
    expected = np.array([floats(row, ("time", *LIMIT)) for row in rows if row["time"]])
    np.testing.assert_allclose(times[jams], expected[:, 0], rtol=1e-9)
    np.testing.assert_allclose(
        example.aho_solution(starts[jams], times[jams]), expected[:, 1:], atol=1e-9
    )


def test_aho_criterion_is_exact_on_its_threshold():
    # 4(xy − 1) = u²((x + y)² − 4) holds exactly at (1, 4, −√(4/7)), which no float is.
    below = -np.sqrt(4 / 7) + 1.2e-16 * np.arange(-3, 4)
    expected = [Fraction(u) ** 2 > Fraction(4, 7) for u in below]
    assert [bool(example.aho_jams((1, 4, u))) for u in below] == expected


def test_solutions_solve_the_printed_equations():
    times, start = np.linspace(0, 2, 5), (0.5, 6, -0.3)
    for solution, field in (
        (example.aho_solution, lambda t, z: printed_aho(*z)),
        (example.hkm_solution, lambda t, z: np.multiply(printed_hkm(*z), z @ [1, 1, 2])),
    ):
        expected = solve_ivp(field, (0, 2), start, "DOP853", times, rtol=1e-13, atol=1e-13).y.T
        np.testing.assert_allclose(solution(start, times), expected, atol=1e-10)


def test_theorem_9_covers_an_eighth_of_the_jams():
    starts = example.sample_starts(100_000)
    proved, jams = example.meets_theorem_9(starts), example.aho_jams(starts)
    assert jams[proved].all()
    assert proved.sum() / jams.sum() == pytest.approx(0.12, abs=0.01)


def test_theorem_1_has_the_corrected_hypothesis():
    assert not example.meets_theorem_1((0.25, 4.1, -0.5), 0.5)
    assert example.meets_theorem_1((0.25, 4.0008, -0.5), 0.5)
    assert not example.meets_theorem_1((0.25, 4.0009, -0.5), 0.5)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ((0.5, 1, 0), r"xy > 1 fails, since xy = 0\.5"),
        ((-1, -2, 0), "x > 0 fails"),
        ((2, 3, 1), "-1 < u < 1 fails, since u = 1"),
        ((2, np.nan, 0), "NaN"),
        ((1e-200, 1e201, 0), "supported range"),
        ((1e200, 1e200, 0), "supported range"),
        ((2, 3), "three numbers"),
        (None, "three numbers"),
    ],
)
def test_bad_starts_are_refused(start, message):
    for run in (flows.integrate, flows.iterate):
        with pytest.raises(flows.InputError, match=message):
            run("nt", start)
