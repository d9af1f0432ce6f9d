"""The example's fields as SymPy's formulas."""

import numpy as np
import pytest
from oracles import printed_aho, printed_hkm

import flows

sympy = pytest.importorskip("sympy")
POINT = sympy.symbols("x y u")


def is_zero(expressions):
    return all(sympy.cancel(each) == 0 for each in np.ravel(expressions))


@pytest.mark.parametrize(
    ("direction", "printed"),
    [
        (flows.hkm, printed_hkm),  # (31)–(33)
        (flows.aho, printed_aho),  # (50)–(52)
        (flows.Direction.from_scaling(lambda X, Z: np.eye(2)), printed_aho),
        (flows.Direction.from_field(printed_hkm), printed_hkm),
    ],
)
def test_the_formulas_are_the_papers(direction, printed):
    formulas = direction.field(POINT)
    assert is_zero(formulas - np.array(printed(*POINT)))
    assert not any(each.atoms(sympy.Float, sympy.Piecewise) for each in formulas)


@pytest.mark.parametrize("direction", [flows.nt, flows.hkm_dual, flows.mt_primal], ids=repr)
def test_the_formulas_give_the_numbers(direction):
    function = sympy.lambdify(POINT, list(direction.field(POINT)))
    for start in flows.example.sample_starts(5, seed=3):
        np.testing.assert_allclose(function(*start), direction.field(start), rtol=1e-8)


def test_the_gap_falls_at_the_rate_of_a_symbolic_centring():
    (x, y, u), sigma = POINT, sympy.Symbol("sigma")
    dx, dy, du = flows.aho.field(sympy.Matrix(POINT), centering=sigma)
    assert is_zero([dx + dy - 2 * du + (1 - sigma) * (x + y - 2 * u)])


def test_the_jacobian_may_have_numbers_among_its_symbols():
    x, y, u = POINT
    expected = sympy.Matrix(printed_hkm(*POINT)).jacobian(POINT).subs(u, sympy.Rational(1, 10))
    assert is_zero(flows.hkm.jacobian((x, y, 0.1)) - np.array(expected))


def test_sympys_plain_numbers_give_floats():
    assert flows.hkm.field((sympy.Integer(2), 2, sympy.Rational(1, 2))).dtype == float
