import math
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import LIMIT, START, floats, printed_aho, printed_hkm, start_at, table

import flows
from flows import example
from flows._ensemble import batched_flow, routes


@pytest.fixture(autouse=True)
def lanes_for_any_count(monkeypatch):
    monkeypatch.setattr(routes, "FEWEST", 1)


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr(routes, "COMPILED_FLOWS", 1)
    monkeypatch.setattr(routes, "COMPILED_MAPS", 1)


@pytest.fixture
def compilations():
    """JAX's own log would miss those in other threads."""
    seen = []

    def listener(event, duration, **_):
        seen.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.clear_event_listeners()


def extreme_starts(count):
    theta, slack, dual = np.random.default_rng(1).uniform((-10, -14, -12), (10, 6, 0), (count, 3)).T
    return np.transpose(start_at(theta, 10**slack, (1 - 10**dual) * (-1) ** np.arange(count)))


@pytest.mark.parametrize("direction", [flows.aho, printed_aho])
def test_reference_flows(direction):
    rows = table("aho_flow")
    ends = flows.integrate_many(direction, [floats(row) for row in rows])
    assert ends.outcome.tolist() == [row["outcome"] for row in rows]
    jammed = ends.outcome == flows.Outcome.JAMMED
    expected = [floats(row, ("time", *LIMIT)) for row in rows if row["time"]]
    np.testing.assert_allclose(np.c_[ends.time, ends.limit][jammed], expected, rtol=1e-7, atol=1e-6)
    assert set(ends.boundary[jammed]) == {"primal"}


@pytest.mark.slow
def test_fresh_and_extreme_starts_meet_the_exact_criterion():
    starts = np.vstack([example.sample_starts(100_000, seed=9), extreme_starts(5000)])
    ends, exact = flows.integrate_many("aho", starts), example.aho_contact_time(starts)
    jams = np.isfinite(exact)
    assert (ends.outcome == np.where(jams, "jammed", "optimal")).all()
    np.testing.assert_allclose(ends.time[jams], exact[jams], atol=1e-7)
    np.testing.assert_allclose(ends.gap[~jams], 1e-10, rtol=1e-8)


def test_close_grazes_have_the_single_runs_verdicts():
    u = -math.sqrt(4 / 7) * (1 + np.outer([1, -1], 10.0 ** np.arange(-14, -4)).ravel())
    starts = np.c_[np.ones(20), np.full(20, 4), u]
    ends, runs = (
        flows.integrate_many("aho", starts),
        [flows.integrate("aho", start) for start in starts],
    )
    assert ends.outcome.tolist() == [run.outcome for run in runs]
    assert ends.reason.tolist() == [run.reason for run in runs]
    assert set(ends.outcome) == set(flows.Outcome)


@pytest.mark.parametrize("direction", ["hkm", "nt", printed_hkm])
def test_other_flows_converge(direction):
    starts = example.sample_starts(300) if callable(direction) else extreme_starts(3000)
    ends = flows.integrate_many(direction, starts)
    assert set(ends.outcome) == {"optimal"}
    np.testing.assert_allclose(ends.time, np.log(starts @ [1, 1, -2] / 1e-10), atol=1e-3)


def test_flows_that_lose_a_slack_in_rounding_converge_with_twice_the_digits():
    """In this linear flow 1 − u falls faster than the gap, and below the rounding of u."""
    starts = example.sample_starts(200)
    ends = flows.integrate_many(lambda x, y, u: (1 - x, 1 - y, 1.3 * (1 - u)), starts)
    assert set(ends.outcome) == {"optimal"}
    x, y, u = starts.T
    gap = (x + y - 2) * np.exp(-ends.time) + 2 * (1 - u) * np.exp(-1.3 * ends.time)
    np.testing.assert_allclose(gap, 1e-10, rtol=1e-4)


@pytest.mark.parametrize("name", ["hkm", "aho", "nt"])
def test_reference_maps(name):
    for fraction in ("0.5", "0.9", "0.99", "0.9999"):
        rows = [
            row
            for row in table("long_steps")
            if (row["direction"], row["step_fraction"]) == (name, fraction)
        ]
        ends = flows.iterate_many(
            name, [floats(row) for row in rows], step_fraction=float(fraction)
        )
        assert ends.outcome.tolist() == [row["outcome"] for row in rows]
        for index, row in enumerate(rows):
            if row["iterations"]:
                assert ends.iterations[index] == int(row["iterations"])
            else:
                np.testing.assert_allclose(
                    [*ends.limit[index], ends.gap[index]], floats(row, (*LIMIT, "gap")), rtol=1e-9
                )


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0.5, 0.9, 0.99, 0.9999])
def test_nt_never_jams(fraction):
    starts = np.vstack([example.sample_starts(50_000, seed=4), extreme_starts(5000)])
    assert set(flows.iterate_many("nt", starts, step_fraction=fraction).outcome) == {"optimal"}


@pytest.mark.parametrize(
    ("direction", "options"),
    [
        ("mt-primal", {"max_iterations": 100}),
        ("aho", {"centering": 0.1}),
        ("hkm", {"separate_steps": True}),
        (printed_hkm, {}),
    ],
)
def test_maps_have_the_single_runs_ends(direction, options):
    starts = example.sample_starts(60)
    ends = flows.iterate_many(direction, starts, **options)
    for index, start in enumerate(starts):
        expected, found = flows.iterate(direction, start, **options).summary(), ends.summary(index)
        if callable(direction) and found["boundary"]:
            del found["iterations"]  # with more digits, a jam is followed further
        for key, value in found.items():
            assert value == (
                pytest.approx(expected[key], rel=1e-7)
                if key in ("gap", "objective", "limit")
                else expected[key]
            )


@pytest.mark.slow
def test_stiff_and_undefined_starts_do_not_spoil_their_batch():
    def field(x, y, u):
        return jnp.where(y > 5, -1e6, -1) * (x - y), 0 * y, -1 + 0 * jnp.sqrt(9 - y)

    u = np.linspace(-0.5, 0.5, 81)
    starts = np.c_[np.full(81, 2), [*[3] * 40, *[6] * 40, 10], u]
    ends = flows.integrate_many(field, starts)
    assert ends.boundary.tolist() == ["dual"] * 80 + [""]
    np.testing.assert_allclose(ends.time[:-1], 1 + u[:-1], rtol=1e-9)
    assert "at the start" in ends.reason[-1]


def test_untraceable_field_falls_back_with_a_warning():
    with pytest.warns(UserWarning, match="cannot trace"):
        ends = flows.integrate_many(
            lambda x, y, u: (0, 0, 1 if u > 0 else -1), [(2, 3, 0.5), (2, 3, -0.25)]
        )
    np.testing.assert_allclose(ends.time, [0.5, 0.75])


@pytest.mark.slow
def test_a_field_whose_parameter_changes_is_compiled_again(compiled):
    speed = [1.0]

    def field(x, y, u):
        return 0, 0, speed[0]

    first = flows.iterate_many(field, [(2, 3, 0)]).limit[0, 2]
    speed[0] = -1.0
    assert (first, flows.iterate_many(field, [(2, 3, 0)]).limit[0, 2]) == pytest.approx((1, -1))


@pytest.mark.slow
def test_settings_and_counts_do_not_recompile(compilations, compiled):
    flows.integrate_many("aho", [START])
    flows.iterate_many("aho", [START])
    compilations.clear()
    flows.integrate_many("aho", example.sample_starts(777), gap_tol=1e-6, rtol=1e-8)
    flows.iterate_many(
        "aho", example.sample_starts(333), step_fraction=0.5, gap_tol=1e-6, max_iterations=999
    )
    assert not compilations


@pytest.mark.slow
def test_memory_grows_only_by_the_results(compiled):
    def peak(count):
        starts = example.sample_starts(count)
        tracemalloc.start()
        flows.iterate_many("aho", starts)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(900_000) - peak(100_000) < 800_000 * (60 + 24)  # bytes of an end, and of its start


def test_empty_and_bad_tables():
    assert len(flows.integrate_many("aho", [])) == 0
    assert flows.integrate_many("aho", [(1 + 1e-12, 1, 1 - 1e-12)]).time[0] == 0
    with pytest.raises(flows.InputError, match=r"starts\[1\].*xy > 1"):
        flows.iterate_many("aho", [START, (1, 1, 0)])


def scaling(power):
    return flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, power), f"Z^{power}")


def rooted(x, y, u):
    """It meets the boundary, and is NaN beyond."""
    return -1 - jnp.sqrt(x * y - 1), 0 * y, 0 * u


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["aho", *(d for d in (scaling(0.25), rooted))])
@pytest.mark.parametrize("many", [flows.integrate_many, flows.iterate_many])
def test_every_route_gives_the_same_ends(direction, many, monkeypatch):
    starts, found = example.sample_starts(40, seed=3), []
    for fewest, compiled_from in ((100, 100), (1, 100), (1, 1)):
        monkeypatch.setattr(routes, "FEWEST", fewest)
        monkeypatch.setattr(routes, "COMPILED_FLOWS", compiled_from)
        monkeypatch.setattr(routes, "COMPILED_MAPS", compiled_from)
        found.append(many(direction, starts))
    assert "jammed" in found[0].outcome
    for ends in found[1:]:
        assert ends.outcome.tolist() == found[0].outcome.tolist()
        assert ends.boundary.tolist() == found[0].boundary.tolist()
        np.testing.assert_allclose(ends.limit, found[0].limit, atol=1e-6)


def test_small_ensembles_compile_nothing(compilations):
    # The first trace that a process reads makes JAX compile its own indexing, once and for all.
    flows.iterate_many(lambda x, y, u: (1 - x, 1 - y, 0.8 - u), example.sample_starts(100))
    compilations.clear()
    flows.integrate_many("mt-primal", example.sample_starts(100))
    flows.iterate_many(lambda x, y, u: (1 - x, 1 - y, 0.9 - u), example.sample_starts(100))
    assert not compilations


@pytest.mark.slow
@pytest.mark.parametrize(("power", "name"), [(0.5, "hkm"), (0, "aho")])
@pytest.mark.parametrize("centering", [0, 0.2])
def test_a_scaling_has_the_ends_of_the_direction_that_it_copies(power, name, centering):
    starts = example.sample_starts(500, seed=2)
    for many, length in ((flows.integrate_many, "time"), (flows.iterate_many, "gap")):
        own, built_in = (many(d, starts, centering=centering) for d in (scaling(power), name))
        assert own.outcome.tolist() == built_in.outcome.tolist()
        np.testing.assert_allclose(own.limit, built_in.limit, atol=1e-7)
        np.testing.assert_allclose(getattr(own, length), getattr(built_in, length), atol=1e-3)


def test_a_field_that_was_sent_to_a_worker_is_compiled_once(compilations, compiled):
    import cloudpickle

    sent = cloudpickle.dumps(flows.Direction.from_field(lambda x, y, u: (0 * x, 0 * y, 1.5 + u)))
    for _ in range(3):
        flows.iterate_many(cloudpickle.loads(sent), [START])
    assert len(compilations) == 1


def test_the_tableau_is_diffraxs():
    import diffrax

    tableau = diffrax.Dopri8.tableau
    assert [list(row) for row in batched_flow.STAGES] == [row.tolist() for row in tableau.a_lower]
    assert list(batched_flow.ERROR) == tableau.b_error.tolist()
