"""The FLINT back end, against mpmath's own routines."""

import sys
import threading

import flint
import mpmath
import numpy as np
import pytest

import flows
from flows._numbers.arithmetic import Definite
from flows._numbers.multiprecision.precise import precise


def graded(size, decades, seed, mp):
    """A positive definite matrix whose eigenvalues span many decades, some of them equal."""
    generator = np.random.default_rng(seed)
    Q = mp.qr(mp.matrix(generator.normal(size=(size, size)).tolist()))[0]
    powers = np.r_[0, generator.integers(0, decades, size - 1)]
    values = sorted(mp.mpf(10) ** -int(power) for power in powers)
    matrix = Q * mp.diag(values) * Q.T
    return np.array(((matrix + matrix.T) / 2).tolist()), values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "decades", "digits"),
    [(2, 40, 120), (3, 2, 120), (5, 60, 200), (14, 30, 120), (4, 500, 1200), (42, 3, 60)],
)
def test_factors_spectra_and_the_longest_step(size, decades, digits):
    xp = precise(digits)
    algebra, mp = xp.blocks, xp.context
    matrix, values = graded(size, decades, size, mp)
    M, tolerance = (
        Definite(algebra.array(matrix)[None], algebra),
        mp.mpf(10) ** (decades + 8 - digits),
    )
    assert abs(algebra.exported(M.inverse[0] @ M.matrix[0]) - np.eye(size)).max() < tolerance
    np.testing.assert_allclose(
        algebra.log_spectrum(M)[0], [float(mp.log(v)) for v in values], rtol=1e-13, atol=1e-10
    )
    found, vectors = M.eigen
    assert abs(algebra.exported((vectors[0] * found[0]) @ vectors[0].T) - matrix).max() < mp.mpf(
        10
    ) ** (8 - digits)
    # ΔM = L S Lᵀ has the spectrum of S relative to M.
    S, spectrum = graded(size, 3, 1, mp)
    for shift in (-np.eye(size), np.diag(np.arange(size) - 2.0)):
        change = M.root @ algebra.array(S + shift)[None] @ M.root.mT
        expected = (
            spectrum[0] - 1
            if shift[1, 1] == shift[0, 0]
            else min(mp.eigsy(mp.matrix((S + shift).tolist()), eigvals_only=True))
        )
        assert abs(algebra.step_bound([M], [change]).exact() + expected) < tolerance


@pytest.mark.slow
def test_a_large_system_is_solved_to_every_digit():
    algebra = precise(100).blocks
    for decades in (2, 30):
        matrix = algebra.array(
            graded(45, decades, 0, precise(30).context)[0] + 0.5**decades**2 * np.eye(45)
        )
        x = algebra.array(np.arange(45.0))
        assert abs(algebra.solver(matrix, False)(matrix @ x) - x).max() < 10.0 ** (decades - 92)


def test_users_functions_get_mpmaths_numbers_in_the_blocks_that_were_given():
    seen = set()

    def scaling(X, Z):
        seen.add((type(X), X.shape, X[0, 0].context.dps, flint.ctx.prec))
        return flows.matrix_power(Z, 0.5)

    problem = flows.Problem(np.diag([1, 2, 3]), [np.eye(3)], [3])
    flows.iterate(
        flows.Direction.from_scaling(scaling), (np.eye(3), [0]), problem=problem, digits=40
    )
    assert seen == {(np.ndarray, (3, 3), 40, 53)}
    with mpmath.workdps(50):
        root = flows.matrix_power(np.array([[2, 1], [1, 2]]) * mpmath.mpf(1), 0.5)
        assert abs(root[0, 1] - (mpmath.sqrt(3) - 1) / 2) < 1e-48


def test_threads_keep_their_own_precisions_and_restore_flints():
    problem, gaps = flows.random_problem(4, 5).problem, {}

    errors = {}

    def run(digits):
        gaps[digits] = flows.iterate("nt", problem=problem, digits=digits, max_iterations=8).gap
        cube = flows.matrix_power(np.array([[2, 1], [1, 3]]) * precise(digits).number(1), 3)
        errors[digits] = abs(cube - [[15, 20], [20, 35]]).max()

    threads, interval = (
        [threading.Thread(target=run, args=[d]) for d in (40, 300)],
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-5)
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert flint.ctx.prec == 53
    assert errors[40] < 1e-36
    assert errors[300] < 1e-296
    np.testing.assert_allclose(gaps[40], gaps[300], rtol=1e-15)
