"""Ensembles that stop at a time, or stay inside, against their single runs."""

import numpy as np
import pytest
from own_fields import SINK, TANGENT_START, blow_up, cube_root_scaling, hopf, linear

import flows
from flows._ensemble import many

INNER = np.random.default_rng(3).uniform((1.9, 1.9, -0.8), (3.1, 3.1, 0.8), (14, 3))


def two_sinks(x, y, u):
    return -(x - 2) * (x - 2.5) * (x - 3) * 4, 2.5 - y, -u


@pytest.fixture
def single_runs(monkeypatch):
    made = []

    def counted(*arguments, **options):
        made.append(flows.integrate(*arguments, **options))
        return made[-1]

    monkeypatch.setattr(many, "integrate", counted)
    return made


@pytest.mark.parametrize(
    ("direction", "starts"),
    [("aho", flows.example.sample_starts(14, seed=5)), ("nt", INNER), (hopf, INNER)],
)
def test_lanes_stop_at_t_end_where_single_runs_do(direction, starts):
    ends = flows.integrate_many(direction, starts, t_end=1.7)
    runs = [flows.integrate(direction, start, t_end=1.7) for start in starts]
    assert list(ends.reason) == [run.reason for run in runs]
    assert list(ends.outcome) == [run.outcome for run in runs]
    np.testing.assert_allclose(ends.time, [run.time for run in runs], rtol=1e-7)
    np.testing.assert_allclose(ends.limit, [run.limit for run in runs], atol=1e-7)


def test_each_start_is_told_its_own_sink(single_runs):
    ends = flows.integrate_many(two_sinks, INNER)
    for (x, _, _), reason in zip(INNER, ends.reason, strict=True):
        assert f"a sink at (x, y, u) = ({2 if x < 2.5 else 3}, 2.5, 0)" in reason
    assert len(single_runs) == 2


@pytest.mark.slow
def test_one_run_tells_the_cycle_for_all(single_runs):
    ends = flows.integrate_many(hopf, INNER)
    assert all("period 3.1415927" in reason for reason in ends.reason)
    np.testing.assert_allclose(np.hypot(*(ends.limit[:, :2] - 2.5).T), 0.8, atol=1e-7)
    assert len(single_runs) < 4


@pytest.mark.slow
def test_the_orbits_of_a_centre_are_not_taken_for_one():
    starts = [(SINK[0] + radius, SINK[1], 0) for radius in np.linspace(0.1, 0.6, 12)]
    ends = flows.integrate_many(linear([[0, -1, 0], [1, 0, 0], [0, 0, -1]]), starts)
    assert len(set(ends.reason)) == len(starts)


@pytest.mark.slow
def test_lanes_that_run_off_need_no_single_run(single_runs):
    ends = flows.integrate_many(blow_up, INNER)
    assert all("runs off to infinity" in reason for reason in ends.reason)
    np.testing.assert_allclose(ends.time, 1 / INNER[:, 0], rtol=1e-8)
    assert not single_runs


@pytest.mark.slow
def test_a_tangential_contact_in_an_ensemble():
    ends = flows.integrate_many(cube_root_scaling(), [TANGENT_START, *INNER])
    assert (ends.outcome[0], ends.boundary[0]) == ("jammed", "primal")
    assert ends.time[0] == pytest.approx(0.0613802237, abs=1e-9)
