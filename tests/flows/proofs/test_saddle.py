"""The jam on a linear program: its certificate, its identity, and the run that follows it."""

import json
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import flows
from flows._files.certificates import SHIPPED
from flows._map import loop

CERTIFICATE = json.loads(SHIPPED["lp-jam"].read_text())
mp = mpmath.MPContext()
mp.dps = 120


def reduced_direction(c, A, b, w):
    """F and q, from the Newton equations of the program without its first column."""
    x, u = w[:5], mp.matrix(w[5:])
    rest = mp.matrix(A)[:, 1:]
    z = mp.matrix(c[1:]) - rest.T * u
    D = mp.diag([xj / zj for xj, zj in zip(x, z, strict=True)])
    du = mp.lu_solve(rest * D * rest.T, mp.matrix(b))
    return np.array([*(D * rest.T * du - mp.matrix(x)), *du]), -(mp.matrix(A)[:, 0].T * du)[0]


def flow_derivatives(c, A, b, w):
    """q, q₁, q₂ and q″[F, F], by differences."""
    h = mp.mpf(10) ** -25

    def derivative(order, at):
        F, q = reduced_direction(c, A, b, list(at))
        if order == 0:
            return q
        return (derivative(order - 1, at + h * F) - derivative(order - 1, at - h * F)) / (2 * h)

    F, q = reduced_direction(c, A, b, list(w))
    straight = (derivative(0, w + h * F) - 2 * q + derivative(0, w - h * F)) / h**2
    return q, derivative(1, w), derivative(2, w), straight


@pytest.mark.parametrize("seed", range(3))
def test_the_identity_of_lemma_1(seed):
    generator = np.random.default_rng(seed)
    A, b = generator.normal(size=(3, 6)), generator.normal(size=3)
    w = np.array([*map(mp.mpf, generator.uniform(0.5, 2, 5)), 0, 0, 0])
    q, q1, q2, straight = flow_derivatives(generator.uniform(1, 2, 6).tolist(), A.tolist(), b, w)
    assert abs(straight - (2 * q2 / 3 + q1 + q / 3)) < 1e-35 < abs(straight - q2)


def test_the_certificates_point_is_a_triple_zero_with_the_enclosed_gap():
    c, A, b = (CERTIFICATE[key] for key in "cAb")
    x, u = (np.array([mp.mpf(text) for text in CERTIFICATE[key]]) for key in "xu")
    assert max(map(abs, flow_derivatives(c, A, b, np.r_[x[1:], u]))) < 1e-24
    proof = flows.check("lp-jam")
    assert proof.proved
    assert proof.gap_low < x @ c - u @ b < proof.gap_high < proof.gap_low + 2e-12


def changed(key, index, value):
    entries = json.loads(json.dumps(CERTIFICATE[key]))
    entries[index] = value
    return {key: entries}


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        (changed("c", 2, 4), "one regular zero"),
        (changed("b", 0, 1), "one regular zero"),
        (changed("A", 0, [1, -1, -2, 2, 2, 0]), "one regular zero"),
        (changed("x", 1, "0.490159960826981"), "one regular zero"),
        (changed("x", 3, "-0.83"), "are positive"),
        ({"step_fraction": "0.3"}, "the cycle"),
        ({"step_fraction": "1"}, "0 < λ < 1"),
        ({"ratio": "0.2"}, "the cycle"),
        ({"gap_high": "18.744192481798"}, "the limiting gap"),
    ],
)
def test_a_false_hypothesis_is_found(change, failure):
    proof = flows.check(CERTIFICATE | change)
    assert not proof.proved
    assert failure in proof.reason


@pytest.mark.parametrize(
    "change", [{"c": [1, 2]}, {"ratio": 1.55}, {"more": 1}, {"b": [0, 1.0, 2]}]
)
def test_a_malformed_certificate_is_refused(change):
    with pytest.raises(flows.InputError, match="cannot check"):
        flows.check(CERTIFICATE | change)


def from_the_start(**options):
    problem = flows.example.lp_jam()
    return flows.iterate("hkm", flows.read_point("lp-jam", problem), problem=problem, **options)


def test_the_start_follows_the_cycle_and_is_not_called_jammed():
    run = from_the_start(digits=300, max_iterations=130)
    steps = run.history["primal_step"]
    assert run.outcome == "undecided"
    assert steps[99] == pytest.approx(5.3987046776e-16, rel=1e-10, abs=0)
    assert run.gap[99] == pytest.approx(18.744158502195281, abs=1e-13)
    np.testing.assert_allclose(steps[62:82] / steps[60:80], (1 - 0.9**2) ** 0.25, rtol=1e-5)


def test_it_is_the_nudged_run_that_tells_the_saddle(monkeypatch):
    monkeypatch.setattr(loop, "repels", lambda *arguments: False)
    assert from_the_start(digits=300, max_iterations=130).outcome == "jammed"


def near_the_boundary(tmp_path):
    """On the example, xy − 1 = 1e-30, which float64 rounds to 0."""
    path = tmp_path / "gmp.sol"
    path.write_text(f"0\n1 1 1 1 1\n1 1 2 2 1\n2 1 1 1 1\n2 1 1 2 1\n2 1 2 2 1.{'0' * 29}1\n")
    return flows.read_point(path, flows.example.problem())


def test_a_point_that_is_inside_only_by_its_decimals(tmp_path):
    start, problem = near_the_boundary(tmp_path), flows.example.problem()
    run = flows.iterate("nt", start, problem=problem, max_iterations=2)
    assert run.digits == 60
    assert np.exp(run.log_slacks[0, 0]) == pytest.approx(0.5e-30, rel=1e-6, abs=0)
    with pytest.raises(flows.InputError, match="a flow cannot start there"):
        flows.integrate("nt", start, problem=problem)
    with pytest.raises(flows.InputError, match="needs 60 digits"):
        flows.iterate("nt", start, problem=problem, digits=20)


def test_a_proof_is_about_the_decimals_of_a_file(tmp_path):
    tiny = Fraction(1, 10**25)
    rows = [f"{k} {block} {i} {i} 1" for k in (1, 2) for block, i in ((1, 1), (1, 2), (2, 1))]
    for row in (3, 5):  # X₁₁ = X₃₃
        rows[row] += f".{'0' * 24}1"
    (tmp_path / "start.sol").write_text("\n".join(["0 0", *rows]))
    problem = flows.example.nt_jam()
    proof = flows.prove("nt", flows.read_point(tmp_path / "start.sol", problem), problem=problem)
    assert Fraction(proof.certificate["start"]["X"][0][0][0]) == 1 + tiny
