import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    LIMIT,
    PRINTED,
    START,
    field_from_matrices,
    floats,
    long_steps,
    printed_hkm,
    printed_nt,
    start_at,
    table,
)

import flows
from flows.testing import assert_ends


def check_row(run, row):
    assert run.outcome == row["outcome"], row
    if row["outcome"] == "optimal":
        assert run.iterations == int(row["iterations"])
    else:
        assert run.boundary == "primal"
        np.testing.assert_allclose(
            [*run.limit, run.gap[-1]], floats(row, (*LIMIT, "gap")), rtol=1e-9
        )


def test_reference_long_steps():
    for row in table("long_steps"):
        check_row(
            flows.iterate(row["direction"], floats(row), step_fraction=float(row["step_fraction"])),
            row,
        )


@pytest.mark.parametrize("through_jax", [False, True])
@pytest.mark.slow
def test_users_copies_get_the_digits_they_need(through_jax):
    traced = {
        "hkm": lambda x, y, u: jnp.array(printed_hkm(x, y, u)),
        "nt": lambda x, y, u: printed_nt(x, y, u, jnp.sqrt),
    }
    fields = PRINTED | (traced if through_jax else {})
    for row in table("long_steps")[::13]:
        check_row(
            flows.iterate(
                fields[row["direction"]], floats(row), step_fraction=float(row["step_fraction"])
            ),
            row,
        )


def test_a_float_only_copy_of_nt_is_undecided_and_not_jammed():
    run = flows.iterate(
        lambda x, y, u: printed_nt(float(x), float(y), float(u)), START, step_fraction=0.99
    )
    assert run.outcome == "undecided"
    assert "float64 only" in run.reason


def test_published_values():
    assert_ends(
        flows.iterate("hkm", START),
        boundary="xy = 1",
        limit=(0.28710642777676, 3.4830289511232, -0.43838391610119),
        tol=1e-12,
    )
    assert_ends(
        flows.iterate("mt-primal", START),
        boundary="both",
        limit=(0.449213537, 2.226112788, 1),
        tol=1e-9,
    )
    assert_ends(flows.iterate("hkm-dual", START), outcome="optimal", iterations=30)
    run = flows.iterate("nt", START, step_fraction=0.99, gap_tol=1e-13)
    assert math.exp(run.log_slacks[32, 1]) == pytest.approx(4.65e-61, rel=2e-3, abs=0)
    for fraction, gap in ((0.9, 0.0117519), (0.5, 6.63446e-10)):
        assert flows.iterate("hkm", (2, 3, 0), step_fraction=fraction).gap[-1] == pytest.approx(
            gap, rel=5e-6, abs=0
        )


def test_log_slacks_far_below_the_range_of_floats():
    start = (0.7985298771267073, 1.25230129597538, -0.8783547638876453)
    run = flows.iterate("nt", start, step_fraction=0.9999)
    points, logs = long_steps("nt", start, 0.9999, run.iterations)
    assert run.log_slacks.min() < -365 * math.log(10)
    np.testing.assert_allclose(run.log_slacks, logs, atol=1e-8)
    np.testing.assert_allclose(run.points, points, atol=1e-9)


def test_records_both_longest_steps_and_which_binds():
    run = flows.iterate("nt", (2, 3, 0), step_fraction=0.5, gap_tol=1e-3)
    velocity = flows.nt.field(run.points[:-1])
    x, y, _ = (run.points[:-1] + run.alpha_primal[:, None] * velocity).T
    np.testing.assert_allclose(x * y, 1)
    np.testing.assert_allclose(run.points[:-1, 2] + run.alpha_dual * velocity[:, 2], 1)
    assert (
        run.binding.tolist()
        == np.where(run.alpha_primal <= run.alpha_dual, "primal", "dual").tolist()
    )
    np.testing.assert_allclose(run.gap, 5 * np.exp(-run.t))


STARTS = st.builds(
    lambda theta, slack, dual, sign: start_at(theta, 10**slack, sign * (1 - 10**dual)),
    st.floats(-10, 10),
    st.floats(-14, 6),
    st.floats(-12, 0),
    st.sampled_from([-1, 1]),
)


@given(start=STARTS, fraction=st.sampled_from([0.1, 0.5, 0.9, 0.99, 0.9999, 1 - 1e-12]))
def test_theorem_11_over_the_whole_range(start, fraction):
    run = flows.iterate("nt", start, step_fraction=fraction)
    assert run.outcome == "optimal"
    assert np.isfinite(run.log_slacks).all()


@pytest.mark.slow
@given(
    name=st.sampled_from(["hkm", "aho"]), start=STARTS, fraction=st.sampled_from([0.5, 0.9, 0.9999])
)
def test_a_declared_jam_is_still_there_many_steps_later(name, start, fraction):
    run = flows.iterate(name, start, step_fraction=fraction)
    later = run.iterations + 40 * (run.outcome == "jammed")
    points, _ = long_steps(name, start, fraction, later, digits=400)
    x, y, u = points[-1]
    assert run.outcome == ("jammed" if x + y - 2 * u > 1e-10 else "optimal")
    np.testing.assert_allclose(run.limit, points[-1], rtol=1e-9, atol=1e-12)


def test_digits_agree_with_float64():
    plain, precise = (flows.iterate("hkm", START, digits=digits) for digits in (None, 50))
    assert (plain.digits, precise.digits) == (None, 50)
    np.testing.assert_allclose(plain.points, precise.points, rtol=1e-13)


def test_centring_cures_hkm_and_separate_steps_do_not():
    run = flows.iterate("hkm", START, centering=0.2)
    assert run.outcome == "optimal"
    assert np.nanmax(run.history["primal_step"]) == 1
    step = run.history["primal_step"][0] * field_from_matrices("hkm", START, 0.2)
    np.testing.assert_allclose(run.points[1], START + step)
    run = flows.iterate("hkm", START, separate_steps=True)
    assert run.faces == ("xy = 1", "u = +1")
    steps = np.minimum(
        0.9 * np.array([run.alpha_primal[0], run.alpha_primal[0], run.alpha_dual[0]]), 1
    )
    np.testing.assert_allclose(run.points[1], START + steps * printed_hkm(*START))


def test_users_fields_can_jam_on_the_dual_boundary_or_have_no_step():
    assert_ends(
        flows.iterate(lambda x, y, u: (0, 0, -1), (2, 3, 0)), boundary="u = -1", limit=(2, 3, -1)
    )
    assert "never meets" in flows.iterate(lambda x, y, u: (x, y, 0), (2, 3, 0)).reason


@pytest.mark.parametrize("fraction", [1e-300, 1e-17, 1e-9])
def test_tiny_fractions_run_out_of_iterations_and_do_not_jam(fraction):
    assert (
        "raise max_iterations"
        in flows.iterate("nt", START, step_fraction=fraction, max_iterations=200).reason
    )


@pytest.mark.parametrize("fraction", [0, 1, -0.5, math.nan, "bold"])
def test_bad_step_fraction(fraction):
    with pytest.raises(flows.InputError, match="step fraction"):
        flows.iterate("nt", START, step_fraction=fraction)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hkm", {"separate_steps": True}),
        ("mt-primal", {}),
        ("mt-primal", {"separate_steps": True}),
        ("mt-primal", {"centering": 0.1}),
        ("aho", {"centering": 0.1}),
    ],
)
@pytest.mark.slow
def test_other_jams_last_when_the_rule_is_switched_off(name, options, monkeypatch):
    starts = [
        start_at(theta, slack, u)
        for theta in (0.7, -3)
        for slack in (1e-13, 0.1)
        for u in (-0.9, 0.3, 1 - 1e-11)
    ]
    runs = [flows.iterate(name, start, max_iterations=400, **options) for start in starts]
    jams = [run for run in runs if run.outcome == "jammed"]
    assert jams
    monkeypatch.setattr("flows._map.jam.JamRule.collapses", lambda *_: [])
    for run in jams:
        longer = flows.iterate(
            name, run.points[0], max_iterations=run.iterations + 150, digits=30, **options
        )
        assert longer.iterations == run.iterations + 150
        assert longer.gap[-1] == pytest.approx(run.gap[-1], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("direction", "start", "options"),
    [
        ("aho", (2.584, 0.815, -0.7), {"centering": 0.27}),
        ("nt", (2, 2, 0.5), {"separate_steps": True}),
        (lambda x, y, u: (0, 0, 0.1), (2, 3, 0), {"max_iterations": 3}),
        *(
            ("hkm", None, {"like": like, "problem": flows.example.nt_jam()})
            for like in ("csdp", "sdpa")
        ),
    ],
)
def test_the_clock_is_finite_and_rises_under_every_rule(direction, start, options, tmp_path):
    run = flows.iterate(direction, start, events=lambda t, p: t - 1e-3, **options)
    assert np.isfinite(run.t).all()
    assert (np.diff(run.t) > 0).all()
    assert run.events[0].time == run.t[1]
    run.history["t"][1:] = np.inf  # as earlier releases stored it
    run.save(tmp_path / "run.json")
    assert (np.diff(flows.load_run(tmp_path / "run.json").t) > 0).all()


@pytest.mark.parametrize("centering", [0, 0.27])
def test_on_its_clock_a_map_has_the_gap_of_the_flow(centering):
    run = flows.iterate("aho", (2.584, 0.815, 0.3), centering=centering)
    np.testing.assert_allclose(run.gap, run.gap[0] * np.exp(-(1 - centering) * run.t), rtol=1e-6)
