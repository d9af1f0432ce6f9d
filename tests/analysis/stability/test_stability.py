import math

import jax.numpy as jnp
import numpy as np
import own_fields
import pytest
import scipy.linalg
from oracles import START, long_steps, printed_aho, printed_hkm

import analysis
import flows
from flows import example

ORDINARY = (2, 3, 0)


def test_derivatives_match_lemmas_8_and_12():
    points = example.sample_starts(20)
    x, y, u = points.T
    total = x + y + 2 * u
    for quantity, expected in (
        ("gap", 2 * u - x - y),
        ("r", (u * (x - y) ** 2 - 2 * (x * y - 1) * (x + y)) / (2 * np.sqrt(x * y) * total)),
        ("theta", (x - y) * (2 + u * (x + y)) / (2 * x * y * total)),
        (lambda x, y, u: jnp.arctanh(u), 2 / total),
    ):
        np.testing.assert_allclose(
            analysis.derivative_along("aho", quantity, points), expected, rtol=1e-10
        )
    with pytest.raises(flows.InputError, match="cannot differentiate"):
        analysis.derivative_along("aho", lambda x, y, u: math.log(x), points)


def test_monotonicity_and_the_first_turn():
    run = flows.integrate("aho", (1, 9, -0.4))
    assert analysis.monotonicity(run, "gap")[:2] == (True, "falling")
    assert analysis.monotonicity(run, lambda x, y, u: 1)[:2] == (True, "constant")
    # By (59), θ turns where 2 + u(x + y) = 0. That shrinks by e^(−t) to 4 − (2 − us).
    found = analysis.monotonicity(run, "theta")
    assert found[:2] == (False, "rising")
    assert found.turn == pytest.approx(math.log(6 / 4), abs=1e-4)
    steps = flows.iterate("nt", START)
    assert analysis.monotonicity(steps, "r").turn == np.argmax(np.diff(steps.r) > 0)


@pytest.mark.parametrize(
    ("direction", "expected"),
    [("aho", (-1, -1, -1)), ("hkm", (-0.5, -1, -1)), (printed_hkm, (-0.5, -1, -1))],
)
def test_exact_lyapunov_exponents(direction, expected):
    np.testing.assert_allclose(
        analysis.lyapunov_spectrum(direction, ORDINARY).late, expected, atol=1e-5
    )


@pytest.mark.slow
def test_nt_exponent_depends_on_the_eigenvalues_at_the_start():
    small, large = np.sqrt(np.linalg.eigvalsh([[2, 1], [1, 3]]))
    late = analysis.lyapunov_spectrum("nt", ORDINARY, gap_tol=1e-80).late
    # Since the exponent varies with the start, stretching has a factor t, which adds 1/t ≈ 0.006.
    np.testing.assert_allclose(late, (-large / (small + large), -1, -1), atol=0.008)


@pytest.mark.parametrize("fraction", [None, 0.5])
def test_finite_time_spectrum_is_that_of_the_differenced_solution(fraction):
    spectrum = analysis.lyapunov_spectrum("aho", START, step_fraction=fraction)
    index = 4 if fraction else -1

    def end(start):
        return (
            long_steps("aho", start, fraction, 4, 50)[0][-1]
            if fraction
            else example.aho_solution(start, spectrum.run.time)
        )

    jacobian = [(end(START + shift) - end(START - shift)) / 2e-6 for shift in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(
        spectrum.growth[index], np.log(np.linalg.svd(jacobian)[1]), atol=1e-5
    )


def test_a_jam_attracts_only_across_the_boundary():
    np.testing.assert_allclose(
        analysis.lyapunov_spectrum("hkm", START, step_fraction=0.9).late,
        (0, 0, math.log(1 - 0.81)),
        atol=1e-7,
    )


def test_linearisation():
    for direction, expected in (
        ("hkm", (-0.5, -1, -1)),
        ("aho", (-1, -1, -1)),
        (printed_aho, (-1, -1, -1)),
    ):
        np.testing.assert_allclose(
            analysis.linearisation(direction).eigenvalues, expected, atol=1e-8
        )
    for name in ("nt", "mt-primal", "hkm-dual"):
        found = analysis.linearisation(name)
        assert (found.exists, found.matrix) == (False, None)
        assert "no linearisation" in found.statement
    assert "not at rest" in analysis.linearisation(lambda x, y, u: (0, 0, 1)).statement


def test_stiffness_ratio():
    assert analysis.stiffness_ratio("hkm", flows.integrate("hkm", ORDINARY).points)[
        -1
    ] == pytest.approx(2, rel=1e-4)
    assert analysis.stiffness_ratio(
        lambda x, y, u: (-1e3 * x, -y, -5 * u), ORDINARY
    ) == pytest.approx(1e3)
    assert np.isnan(analysis.stiffness_ratio("nt", (0.5, 2 + 1e-15, 1 - 1e-15)))


def test_convergence_rates():
    assert analysis.convergence_rate(flows.integrate("hkm", ORDINARY)) == pytest.approx(
        (-1, -0.5), abs=2e-3
    )
    assert analysis.convergence_rate(flows.iterate("hkm", ORDINARY)) == pytest.approx(
        [math.log(1 - 0.81) / 2] * 2, abs=1e-3
    )
    assert analysis.convergence_rate(
        flows.integrate("aho", problem=example.problem())
    ) == pytest.approx((-1, -1), abs=0.05)
    with pytest.raises(flows.InputError, match="finite time"):
        analysis.convergence_rate(flows.integrate("aho", START))


def test_small_fixed_steps_converge_and_small_fractions_still_jam():
    study = analysis.small_steps(
        "hkm", (0.25, 4.000001, -0.5), steps=(0.03,), step_fractions=(0.5, 0.1)
    )
    assert "left the region" in repr(study)
    assert [(run.outcome, run.t[-1] < 0.1) for run in study.maps] == [("jammed", True)] * 2
    assert analysis.small_steps("nt", ORDINARY).order == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "fraction"), [("nt", None), ("hkm", 0.9)])
def test_the_example_posed_as_a_general_problem_has_the_same_spectrum(direction, fraction):
    options = {"step_fraction": fraction, "gap_tol": 1e-3}
    start = [[0.5, 1], [1, 3.2]], [-0.7]
    general = analysis.lyapunov_spectrum(
        direction, start, problem=flows.example.problem(), **options
    )
    scalar = analysis.lyapunov_spectrum(direction, (0.5, 3.2, -0.7), step_fraction=fraction)
    expected = [np.interp(general.times[-1], scalar.times, column) for column in scalar.growth.T]
    assert general.times[-1] > 6
    np.testing.assert_allclose(general.growth[-1], expected, atol=5e-3)


def test_a_spectrum_of_too_many_dimensions_is_refused():
    problem = flows.Problem(np.eye(9), [np.eye(9)], [1])
    with pytest.raises(flows.InputError, match="45 dimensions"):
        analysis.lyapunov_spectrum("nt", problem=problem)


def test_monotonicity_of_a_function_of_matrices():
    run = flows.integrate("nt", problem=flows.example.nt_jam())
    assert analysis.monotonicity(run, lambda X, u, Z: np.trace(X @ Z))[:2] == (True, "falling")
    turned = analysis.monotonicity(run, lambda X, u, Z: abs(np.trace(X @ Z) - run.gap[0] / 10))
    assert not turned.monotone
    assert turned.turn == pytest.approx(np.log(10), abs=np.diff(run.t).max())


@pytest.mark.slow
def test_the_spectrum_at_a_sink_is_its_eigenvalues():
    matrix = [[-1, 3, 0], [0, -2, 5], [0, 0, -40]]
    spectrum = analysis.lyapunov_spectrum(own_fields.linear(matrix), (2.1, 2.55, 0.1))
    np.testing.assert_allclose(spectrum.late, [-1, -2, -40], atol=1e-6)
    exact = np.linalg.svd(scipy.linalg.expm(spectrum.times[1] * np.array(matrix)))[1]
    np.testing.assert_allclose(spectrum.growth[1], np.log(exact), atol=1e-7)


@pytest.mark.slow
def test_the_spectrum_on_a_cycle_has_its_floquet_exponents():
    spectrum = analysis.lyapunov_spectrum(own_fields.hopf, (2.3, 2.9, -0.5))
    np.testing.assert_allclose(spectrum.late, [0, -1, -2 * 0.8**2], atol=1e-7)


@pytest.mark.slow
def test_the_spectrum_at_a_sink_of_a_general_problem():
    def inward(X, u, Z, rate=0.5):
        return np.array([[2, 1], [1, 2.5]]) - X, -rate * u

    options = {"start": (np.array([[3.0, 1], [1, 3]]), [0.5]), "problem": example.problem()}
    spectrum = analysis.lyapunov_spectrum(lambda X, u, Z: inward(X, u, Z), **options)
    np.testing.assert_allclose(spectrum.late, [-0.5, -1, -1], atol=1e-4)
    with pytest.raises(flows.InputError, match="contracts too fast"):
        analysis.lyapunov_spectrum(lambda X, u, Z: inward(X, u, Z, 20), t_end=8, **options)


def lorenz(a, b, c):
    return 10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c


def roessler(a, b, c):
    return -b - c, a + 0.2 * b, 0.2 + c * (a - 5.7)


def sprott_b(a, b, c):
    return b * c, a - b, 1 - a * b


def inside_the_region(system):
    """Return a system of (a, b, c) in the variables x − 40, y − 40 and 50u + 25."""

    def field(x, y, u):
        da, db, dc = system(x - 40, y - 40, 50 * u + 25)
        return da, db, dc / 50

    return field


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "start", "t_end", "published", "divergence"),
    [  # J. C. Sprott, Chaos and Time-Series Analysis (2003), and Phys. Rev. E 50 (1994)
        (lorenz, (41, 44, -0.2), None, (0.906, 0, -14.572), lambda a: -41 / 3),
        (roessler, (31, 40, -0.5), 600, (0.0714, 0, -5.394), lambda a: a - 5.5),
        (sprott_b, (41, 40, -0.5), 400, (0.210, 0, -1.210), lambda a: -1),
    ],
)
def test_the_spectra_of_chaotic_systems(system, start, t_end, published, divergence):
    spectrum = analysis.lyapunov_spectrum(inside_the_region(system), start, t_end=t_end)
    assert spectrum.exponents == pytest.approx(published, abs=0.04)
    run = spectrum.run
    along = np.broadcast_to(divergence(run.points[:, 0] - 40), run.t.shape)
    assert spectrum.exponents.sum() == pytest.approx(np.trapezoid(along, run.t) / run.time, 1e-4)


@pytest.mark.slow
def test_a_stiff_field_that_converges_keeps_its_least_exponent():
    def stiff(x, y, u):
        mean, half = (x + y) / 2 - 1, (y - x) / 2
        return -mean + 150 * half, -mean - 150 * half, (1 - u) / 2

    spectrum = analysis.lyapunov_spectrum(stiff, ORDINARY, gap_tol=1e-3)
    assert spectrum.run.outcome == "optimal"
    assert spectrum.late == pytest.approx((-0.5, -1, -150), rel=1e-4)
    assert len(repr(spectrum)) < 150


def potential(x, y, u):
    return 2 * jnp.log(x + y - 2 * u) - jnp.log(x * y - 1) - jnp.log(1 - u * u)


@pytest.mark.parametrize("direction", ["nt", "hkm"])
def test_the_rounding_of_a_conserved_quantity_is_no_turn(direction):
    def conserved(x, y, u):
        return 2 * math.log(x + y - 2 * u) - math.log(x * y - 1) - math.log(1 - u * u)

    run = flows.integrate(direction, ORDINARY)
    for offset in (0, conserved(*ORDINARY)):
        found = analysis.monotonicity(run, lambda x, y, u, c=offset: conserved(x, y, u) - c)
        assert (found.monotone, found.trend) == (True, "constant")
    # A real turn of a millionth is still seen.
    found = analysis.monotonicity(run, lambda x, y, u: conserved(x, y, u) - 1e-6 * (u - 0.5) ** 2)
    assert (found.monotone, found.point[2]) == (False, pytest.approx(0.5, abs=0.01))


def test_nor_is_it_drawn_as_a_rise_or_a_fall():
    ax = analysis.plot_derivative_sign("nt", potential, size=20, fixed=0.3)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["stationary"]
