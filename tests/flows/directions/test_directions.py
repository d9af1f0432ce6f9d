import subprocess
import sys

import diffrax
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import optimistix
import pytest
from oracles import DIRECTIONS, PRINTED, START, field_from_matrices, floats, printed_aho, table
from scipy.integrate import solve_ivp

import flows
from flows._directions.direction import resolve

POINTS = flows.example.sample_starts(12, seed=5)


@pytest.mark.parametrize("name", DIRECTIONS)
def test_reference_fields_on_numpy_and_jax(name):
    rows = [row for row in table("fields") if row["direction"] == name]
    points, expected = (
        np.array([floats(row, keys) for row in rows]) for keys in ("xyu", ("dx", "dy", "du"))
    )
    field = resolve(name).field
    with jax.enable_x64(True):
        compiled = np.asarray(jax.jit(jax.vmap(field))(points))
    for found in (field(points), compiled):
        assert np.all(
            np.linalg.norm(found - expected, axis=1) < 1e-13 * np.linalg.norm(expected, axis=1)
        )


@pytest.mark.parametrize("centering", [0, 0.3])
@pytest.mark.parametrize("name", DIRECTIONS)
def test_scalar_formula_solves_the_matrix_equation(name, centering):
    expected = [field_from_matrices(name, point, centering) for point in POINTS]
    np.testing.assert_allclose(
        resolve(name).field(POINTS, centering=centering), expected, rtol=1e-8, atol=1e-9
    )


@pytest.mark.parametrize("name", PRINTED)
def test_jacobian_matches_high_precision(name):
    point = (0.25, 4.0001, -0.5)
    with mpmath.workdps(50):
        expected = np.array(mpmath.jacobian(PRINTED[name], point).tolist(), dtype=float)
    direction = resolve(name)
    with jax.enable_x64(True):
        traced = np.asarray(jax.jit(direction.jacobian)(jnp.array([point]))[0])
    for found in (direction.jacobian(point), traced):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def test_users_field_has_the_shapes_and_jacobian_of_a_built_in():
    own = flows.Direction.from_field(printed_aho)
    grid = POINTS.reshape(3, 4, 3)
    np.testing.assert_allclose(own.field(grid), flows.aho.field(grid), atol=1e-13)
    np.testing.assert_allclose(own.jacobian(grid), flows.aho.jacobian(grid), atol=1e-7)
    np.testing.assert_allclose(jax.jit(own.field)(grid), flows.aho.field(grid), atol=1e-4)


@pytest.mark.parametrize("name", DIRECTIONS)
def test_fields_rest_at_the_optimum_and_extend_past_the_boundary(name):
    assert resolve(name).field((1, 1, 1)).tolist() == [0, 0, 0]
    assert np.isfinite(resolve(name).field((0.25, 3.999, -0.5))).all()


@pytest.mark.slow
def test_direction_and_events_go_straight_into_scipy_and_diffrax():
    events = [
        flows.events.primal_boundary(),
        flows.events.dual_upper(),
        flows.events.dual_lower(),
        flows.events.gap_below(),
    ]
    solution = solve_ivp(
        flows.aho,
        (0, 30),
        START,
        "Radau",
        events=events,
        jac=flows.aho.jac,
        vectorized=True,
        rtol=1e-10,
    )
    assert solution.t_events[0] == pytest.approx([0.0045730763375631], rel=1e-6)
    with jax.enable_x64(True):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(flows.aho),
            diffrax.Tsit5(),
            0.0,
            30.0,
            None,
            jnp.array(START),
            stepsize_controller=diffrax.PIDController(1e-10, 1e-12),
            event=diffrax.Event(events, optimistix.Newton(1e-12, 1e-12)),
        )
        assert float(solution.ts[-1]) == pytest.approx(0.0045730763375631, rel=1e-6)


def test_names_in_any_case_and_unknown_ones():
    assert resolve("MT_Primal") is flows.mt_primal
    with pytest.raises(flows.InputError, match="hkm, mt, aho, nt, mt-primal, hkm-dual"):
        resolve("newton")


def test_import_is_light_and_running_leaves_global_state_alone():
    script = """
import sys, flows, analysis
assert not {"jax", "matplotlib", "scipy", "mpmath"} & set(sys.modules)
flows.integrate("nt", (2, 3, 0)); flows.iterate("nt", (2, 3, 0), digits=50)
assert not {"jax", "matplotlib"} & set(sys.modules)
import jax, matplotlib, mpmath
style = dict.copy(matplotlib.rcParams)
assert flows.iterate_many("hkm", [(2, 3, 0)] * 50_000).gap.dtype == float
[getattr(analysis, name) for name in analysis.__all__]
assert not jax.config.jax_enable_x64 and mpmath.mp.dps == 15
assert dict.copy(matplotlib.rcParams) == style and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
