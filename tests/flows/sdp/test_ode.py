"""`direction.on(problem)` in other people's solvers."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from scipy.integrate import solve_ivp

import flows

BUILT_IN = [flows.hkm, flows.mt, flows.aho, flows.nt, flows.mt_primal, flows.hkm_dual]
QUARTER = flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.25), "quarter")
EXAMPLE = flows.example.problem()


def mixed_problem():
    """X = Z = I is on its central path."""
    generator = np.random.default_rng(0)
    A = []
    for _ in range(3):
        small, large = generator.normal(size=(2, 2)), generator.normal(size=(3, 3))
        A.append([large + large.T, generator.normal(size=2), small + small.T])
    b = [large.trace() + diagonal.sum() + small.trace() for large, diagonal, small in A]
    return flows.Problem([np.eye(3), np.ones(2), np.eye(2)], A, b)


MIXED = mixed_problem()
IDENTITY = MIXED.point(np.eye(7), np.zeros(3))


def names(direction):
    return direction.name


def on_example(x, y, u):
    return EXAMPLE.point([[x, 1], [1, y]], [u])


@pytest.mark.parametrize("direction", [*BUILT_IN, QUARTER], ids=names)
def test_it_follows_integrate_and_the_gap_decays_exactly(direction):
    [start] = flows.sample_starts(MIXED, 1, distance=0.3)
    ode = direction.on(MIXED, centering=0.25)
    solution = solve_ivp(ode, (0, 2), ode.pack(start), "DOP853", rtol=1e-10, atol=1e-12)
    end = ode.unpack(solution.y[:, -1])
    own = flows.integrate(direction, start, problem=MIXED, centering=0.25, t_end=2).limit
    assert end.gap == pytest.approx(start.gap * np.exp(-0.75 * 2), rel=1e-8)
    np.testing.assert_allclose(ode.pack(end), ode.pack(own), atol=1e-7)


def test_on_the_example_hkm_is_equations_31_to_33():
    ode = flows.hkm.on(EXAMPLE)
    for x, y, u in flows.example.sample_starts(5, seed=3):
        change = ode.unpack(ode(0, ode.pack(on_example(x, y, u))))
        found = change.X[0, 0], change.X[1, 1], change.u[0]
        np.testing.assert_allclose(found, flows.hkm.field((x, y, u)), rtol=1e-9)


@pytest.mark.parametrize("direction", BUILT_IN, ids=names)
def test_the_jacobian_at_repeated_eigenvalues_is_that_of_the_examples_formulas(direction):
    point = (1.5, 1.5, 0.0)  # Z = I
    ode = direction.on(EXAMPLE)
    # y = (X₁₁, X₁₂, X₂₂, u, Z₁₁, Z₁₂, Z₂₂), and Z₁₂ = −u.
    tangents = np.eye(7)[:, [0, 2, 3]]
    tangents[5, 2] = -1
    found = ode.jac(0, ode.pack(on_example(*point)))[[0, 2, 3]] @ tangents
    np.testing.assert_allclose(found, direction.jacobian(point), atol=1e-8)


@pytest.mark.parametrize("direction", [*BUILT_IN, QUARTER], ids=names)
def test_the_jacobian_at_the_identity_matches_differences(direction):
    ode = direction.on(MIXED)
    y = ode.pack(IDENTITY)
    v = np.random.default_rng(1).normal(size=len(y))

    def slope(h):
        return (ode(0, y + h * v) - ode(0, y - h * v)) / (2 * h)

    np.testing.assert_allclose(ode.jac(0, y) @ v, (4 * slope(1e-3) - slope(2e-3)) / 3, atol=1e-8)


@pytest.mark.parametrize("method", ["Radau", "LSODA"])
def test_stiff_solvers_stop_where_aho_meets_the_boundary(method):
    start = (0.25, 4.04, -0.5)
    ode = flows.aho.on(EXAMPLE)
    options = {"jac": ode.jac, "events": ode.events, "rtol": 1e-9, "atol": 1e-12}
    solution = solve_ivp(ode, (0, 5), ode.pack(on_example(*start)), method, **options)
    assert solution.t_events[0] == pytest.approx([flows.example.aho_contact_time(start)], rel=1e-6)
    assert not solution.t_events[1].size


@pytest.mark.parametrize("method", ["Radau", "LSODA"])
def test_stiff_solvers_follow_the_central_path(method):
    ode = flows.nt.on(MIXED)
    options = {"jac": ode.jac, "events": ode.events, "rtol": 1e-6, "atol": 1e-9}
    solution = solve_ivp(ode, (0, 5), ode.y0, method, **options)
    end = ode.unpack(solution.y[:, -1])
    mu = ode.unpack(ode.y0).gap / 7 * np.exp(-5)
    np.testing.assert_allclose(end.X @ end.Z, mu * np.eye(7), atol=1e-3 * mu)


def written_with_jax(X, Z):
    values, vectors = jnp.linalg.eigh(Z)
    return (vectors * values**0.25) @ vectors.T


@pytest.mark.slow
@pytest.mark.parametrize(
    "direction", [flows.nt, flows.Direction.from_scaling(written_with_jax)], ids=names
)
def test_diffrax_gives_the_gradient_of_the_gap_at_the_identity(direction):
    problem = flows.example.nt_jam()
    ode = direction.on(problem)
    weights = np.array([1, 2, 1, 1])  # of the packed entries in X • Z

    def final_gap(y0):
        controller = diffrax.PIDController(rtol=1e-7, atol=1e-9)
        term, solver = diffrax.ODETerm(ode), diffrax.Tsit5()
        [y] = diffrax.diffeqsolve(term, solver, 0, 1, None, y0, stepsize_controller=controller).ys
        return (weights * y[:4] * y[6:]).sum()

    starts = np.array([ode.y0, ode.pack(flows.sample_starts(problem, 1, distance=0.4)[0])])
    with jax.enable_x64(True):
        gaps, gradients = map(np.array, jax.jit(jax.vmap(jax.value_and_grad(final_gap)))(starts))
    # The gap is e^(−t)·X • Z from any start.
    X, Z = starts[:, :4], starts[:, 6:]
    np.testing.assert_allclose(gaps, (weights * X * Z).sum(axis=1) / np.e, rtol=1e-6)
    expected = np.c_[weights * Z, np.zeros((2, 2)), weights * X] / np.e
    np.testing.assert_allclose(gradients, expected, atol=1e-5)


def test_jax_gets_its_own_precision_back():
    ode = flows.mt.on(MIXED)
    y = jnp.asarray(ode.y0, jnp.float32)
    assert jax.jit(ode)(0.0, y).dtype == ode.jac(0, y).dtype == jnp.float32
    np.testing.assert_allclose(ode(0, y), ode(0, ode.y0), atol=1e-5)
    assert jax.jit(ode.events[0])(0.0, y) == pytest.approx(ode.events[0](0, ode.y0), rel=1e-5)


def test_a_users_function_and_an_infeasible_start():
    def shrink_u(X, u, Z):
        return 0 * X, -u

    ode = flows.Direction.from_function(shrink_u).on(EXAMPLE)
    np.testing.assert_allclose(ode(0, ode.pack(on_example(2, 3, 0.5))), [0, 0, 0, -0.5, 0, 0.5, 0])

    ode = flows.hkm.on(MIXED)
    start = (2 * np.eye(7), np.ones(3), 3 * np.eye(7))
    solution = solve_ivp(ode, (0, 1), ode.pack(start), rtol=1e-9, atol=1e-11)
    own = flows.integrate("hkm", start, problem=MIXED, t_end=1).limit
    np.testing.assert_allclose(solution.y[:, -1], ode.pack(own), atol=1e-6)


@pytest.mark.parametrize("direction", [*BUILT_IN, QUARTER], ids=names)
def test_outside_the_cone_it_is_nan(direction):
    ode = direction.on(EXAMPLE)
    for y in (ode.pack(on_example(0.5, 1, 0)), ode.pack(on_example(2, 3, 1.5)), [np.nan] * 7):
        assert np.isnan(ode(0, y)).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: flows.nt.on(EXAMPLE)(0, [2, 3, 0]), r"shape \(7,\)"),
        (lambda: flows.nt.on(EXAMPLE)(0, np.ones(7), 0.3), "centering"),
        (lambda: flows.nt.on(EXAMPLE).pack(IDENTITY), "u must be 1"),
        (lambda: flows.nt.on("truss1.dat-s"), "a Problem"),
        (lambda: flows.Direction.from_field(lambda x, y, u: (x, y, u)).on(EXAMPLE), "from_scaling"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(flows.InputError, match=words):
        call()


def large_u(t, point):
    return abs(point.u).max() - 0.05


@pytest.mark.parametrize(
    "event",
    [
        flows.events.gap_below(0.01),
        flows.events.primal_boundary(0.1),
        flows.events.dual_boundary(0.1),
        flows.events.Event(large_u, "large u", terminal=True),
    ],
    ids=names,
)
def test_an_adapted_event_stops_scipy_where_it_stops_our_own_run(event):
    ode = flows.nt.on(MIXED)
    ours = flows.integrate("nt", IDENTITY, problem=MIXED, events=event)
    theirs = solve_ivp(ode, (0, 9), ode.pack(IDENTITY), events=ode.event(event), rtol=1e-8)
    assert theirs.status == 1
    assert theirs.t[-1] == pytest.approx(ours.time, rel=1e-4)


@pytest.mark.slow
def test_an_adapted_event_stops_diffrax_and_its_solution_unpacks():
    ode = flows.nt.on(MIXED)
    with jax.enable_x64(True):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(ode),
            diffrax.Tsit5(),
            *(0, 9, 0.25, jnp.asarray(ode.pack(IDENTITY))),
            saveat=diffrax.SaveAt(ts=np.arange(9.0)),
            event=diffrax.Event(
                lambda t, y, args, **_: ode.event(flows.events.gap_below(0.5))(t, y) < 0
            ),
        )
        gaps = [float(point.gap) for point in ode.unpack(solution)]
    np.testing.assert_allclose(gaps, 7 * np.exp(-np.arange(3)), rtol=1e-5)


def test_an_event_that_was_not_adapted_says_how_to():
    ode = flows.nt.on(MIXED)
    with pytest.raises(flows.InputError, match=r"ode\.event"):
        solve_ivp(ode, (0, 1), ode.pack(IDENTITY), events=flows.events.gap_below(0.01))
    with pytest.raises(flows.InputError, match="example"):
        ode.event(flows.events.dual_upper())


def test_jax_differentiates_through_unpack():
    ode = flows.nt.on(EXAMPLE)
    y = jnp.asarray(ode.pack(on_example(2, 3, 0.5)))
    # X • Z = X₁₁Z₁₁ + 2X₁₂Z₁₂ + X₂₂Z₂₂, and det X = X₁₁X₂₂ − X₁₂².
    of_gap = jax.grad(lambda y: ode.unpack(y).gap)(y)
    of_det = jax.jit(jax.grad(lambda y: jnp.linalg.det(ode.unpack(y).X)))(y)
    np.testing.assert_allclose(of_gap, [1, -1, 1, 0, 2, 2, 3])
    np.testing.assert_allclose(of_det, [3, -2, 2, 0, 0, 0, 0])


@pytest.mark.parametrize("count", [1, 3, 7])
def test_a_whole_solution_unpacks_even_if_it_is_square(count):
    ode = flows.nt.on(EXAMPLE)
    times = np.linspace(1, 2, count)
    solution = solve_ivp(ode, (0, 2), ode.pack(on_example(2, 3, 0.5)), t_eval=times, rtol=1e-8)
    for given in (solution, solution.y, jnp.asarray(solution.y.T)):
        gaps = [point.gap for point in ode.unpack(given)]
        np.testing.assert_allclose(gaps, 4 * np.exp(-times), rtol=1e-4)


def test_an_event_that_never_fired_has_no_points():
    ode = flows.nt.on(EXAMPLE)
    solution = solve_ivp(ode, (0, 0.1), ode.y0, events=ode.events)
    assert [ode.unpack(each) for each in solution.y_events] == [[], []]


@pytest.mark.slow
@pytest.mark.parametrize(("rising", "end"), [(True, np.pi), (False, 2 * np.pi)])
def test_diffrax_is_given_an_events_direction_as_the_help_says(rising, end):
    ode = flows.nt.on(EXAMPLE)
    event = ode.event(lambda t, point: -jnp.sin(t))
    with jax.enable_x64(True):
        stop = diffrax.Event(event, optimistix.Newton(1e-10, 1e-10), direction=rising)
        solver = diffrax.ODETerm(ode), diffrax.Tsit5()
        solution = diffrax.diffeqsolve(*solver, 1.0, 7.0, 0.125, jnp.array(ode.y0), event=stop)
    assert float(solution.ts[-1]) == pytest.approx(end)
