"""Spending the runs of a basin on its edges."""

import numpy as np
import pytest

from analysis._sweeps import edges


@pytest.mark.parametrize("seed", range(5))
def test_refining_finds_every_cell_of_a_smooth_edge_with_few_runs(seed):
    x, y = np.mgrid[-1:1:81j, -1:1:81j]
    a, b, c = np.random.default_rng(seed).uniform(-0.5, 0.5, 3)
    truth = (y > a + b * x + c * x**2).astype(np.int8)
    inside = np.hypot(x, y) < 0.95

    def run(level, cells):
        return {
            "verdict": truth.flat[cells],
            "gap": np.exp(x.flat[cells]),
            "reasons": np.array([], str),
        }

    found = edges.run_along_edges(inside, run)
    assert (found["verdict"] == np.where(inside, truth, -1)).all()
    assert found["was_run"].sum() < inside.sum() / 7
    np.testing.assert_array_equal(found["gap"], np.where(found["was_run"], np.exp(x), np.nan))
