"""A checkpoint is trusted only as far as recomputing its runs bears it out."""

import functools
import shutil
import types

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import DATA
from sampling import quick_every

import analysis
import flows
from analysis._sweeps.chunks import Chunk
from flows import Direction

pytestmark = pytest.mark.filterwarnings("ignore:JAX cannot trace")


def power(X, Z, p):
    return flows.matrix_power(Z, p)


def wrapped_partial(p, folder):
    return Direction.from_scaling(functools.update_wrapper(functools.partial(power, p=p), power))


def module_of_settings(p, folder):
    settings = types.ModuleType("settings")
    settings.p = p
    return Direction.from_scaling(lambda X, Z: power(X, Z, vars(settings)["p"]))


def from_a_file(p, folder):
    np.save(folder / "p.npy", p)
    return Direction.from_scaling(lambda X, Z: power(X, np.array(Z), np.load(folder / "p.npy")[()]))


@pytest.fixture
def recomputed(monkeypatch):
    """The number of starts in each call that computes some."""
    counts, real = [], Chunk.compute

    def counting(chunk, rows=None):
        counts.append(len(chunk.part if rows is None else rows))
        return real(chunk, rows)

    monkeypatch.setattr(Chunk, "compute", counting)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    "direction", quick_every(3, [wrapped_partial, module_of_settings, from_a_file])
)
def test_the_same_function_resumes_and_an_edited_one_is_refused(direction, tmp_path, recomputed):
    def sweep(p):
        return analysis.basin(
            direction(p, tmp_path),
            size=2,
            window=(1, 3, -2, 2),
            gap_tol=1e-2,
            checkpoint=tmp_path / "kept",
        )

    first = sweep(0.0)
    assert np.array_equal(first.outcome == "jammed", flows.example.aho_jams(first.starts))
    recomputed.clear()
    np.testing.assert_array_equal(sweep(0.0).gap, first.gap)
    assert 0 < sum(recomputed) < 4
    with pytest.raises(flows.InputError, match="definition of the direction has changed"):
        sweep(0.5)


def test_an_edit_that_touches_one_run_is_found_and_one_that_touches_none_resumes(tmp_path):
    def sweep(corner):
        def field(x, y, u):
            return 0, 0, jnp.where((x > corner) & (y > corner), 1.0, -1.0)

        return analysis.basin(field, step_fraction=0.9, plane="x-y", size=50, checkpoint=tmp_path)

    assert sweep(6.0).rows() == sweep(7.0).rows()
    with pytest.raises(flows.InputError, match="has changed"):
        sweep(4.9)


def test_a_function_on_a_problem(tmp_path):
    def sweep(speed):
        own = Direction.from_function(lambda X, u, Z: (0 * X, [speed]))
        problem = flows.example.problem()
        return analysis.fraction_sweep(own, 0.9, samples=2, problem=problem, checkpoint=tmp_path)

    np.testing.assert_array_equal(sweep(1.0).gap, sweep(1.0).gap)
    with pytest.raises(flows.InputError, match="has changed"):
        sweep(-1.0)


def wall(x, y, u):
    return 0, 0, -1


@pytest.mark.parametrize(("release", "missing"), [("format-1", 9216 - 8192), ("format-2", 0)])
def test_checkpoints_of_earlier_releases_resume(release, missing, tmp_path, recomputed):
    folder = shutil.copytree(DATA / release / "checkpoint", tmp_path / "kept")
    basin = analysis.basin(wall, step_fraction=0.9, plane="x-y", size=96, checkpoint=folder)
    assert missing <= sum(recomputed) < missing + 500
    inside = basin.outcome != ""
    np.testing.assert_allclose(basin.gap[inside], basin.starts[inside] @ (1, 1, 0) + 2)
