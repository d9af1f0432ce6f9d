import json

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from known_problems import KNOWN, disguised, structure_of

from analysis._diagnosis.reduce.rounding import simplest_between
from flows._structure import checker, stored
from flows._structure.checker import Reduction, Refuted


def certificate_of(known):
    structure = structure_of(known.problem())
    return stored.read(json.loads(json.dumps(structure.certificate())))


@pytest.mark.parametrize("name", KNOWN)
def test_a_stored_certificate_shows_the_same(name):
    known = KNOWN[name]
    checked = checker.check(*certificate_of(known))
    assert checked == {"primal": known.primal[::2], "dual": known.dual[::2]}


@pytest.mark.parametrize("name", ["X runs off", "Z runs off"])
@pytest.mark.parametrize("shift", [fmpq(1, 10**30), fmpq(-1, 10**30)])
def test_another_value_is_refuted(name, shift):
    system, proofs = certificate_of(KNOWN[name])
    [side] = [side for side, proof in proofs.items() if proof.level]
    level = proofs[side].level
    proofs[side] = proofs[side]._replace(level=level._replace(value=level.value + shift))
    with pytest.raises(Refuted):
        checker.check(system, proofs)


def test_damaged_reductions_are_refuted():
    system, proofs = certificate_of(disguised(KNOWN["two rounds"], np.random.default_rng(1)))
    steps, point = proofs["primal"].reduction
    nudged = {k: steps[0].get(k, 0) + fmpq(k + 1, 10**30) for k in range(3)}
    damaged = [
        Reduction(steps[1:], point),
        Reduction(steps[:1], point),
        Reduction(steps, None),
        Reduction([{k: -y for k, y in steps[0].items()}, *steps[1:]], point),
        Reduction([nudged, *steps[1:]], point),
        Reduction([{}, *steps], point),
        Reduction([{99: fmpq(1)}], None),
        Reduction(steps, {variable: 2 * value for variable, value in point.items()}),
    ]
    assert checker.follow(system, Reduction(steps, point)).sizes == [1]
    for reduction in damaged:
        with pytest.raises(Refuted):
            checker.follow(system, reduction)


@pytest.mark.parametrize("n", [3, 20])
def test_definiteness_is_decided_below_the_rounding_of_floats(n):
    factor = fmpq_mat(np.random.default_rng(n).integers(-9, 10, (n, n - 1)).tolist())
    singular = factor * factor.transpose()
    identity = fmpq_mat(np.eye(n, dtype=int).tolist())
    for shift, expected in (
        (1, True),
        (fmpq(1, 10**40), True),
        (0, False),
        (fmpq(-1, 10**40), False),
    ):
        assert checker.is_definite(singular + shift * identity) == expected


def test_the_simplest_fraction_is_that_of_a_search():
    generator = np.random.default_rng(0)
    for centre, width in generator.integers((-3000, 1), (3000, 40), (100, 2)).tolist():
        low, high = fmpq(centre - width, 1000), fmpq(centre + width, 1000)
        q = next(q for q in range(1, 1001) if (low * q).ceil() <= high * q)
        simplest = simplest_between(low, high)
        assert low <= simplest <= high
        assert simplest.q == q
