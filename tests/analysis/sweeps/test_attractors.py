"""Basins of attraction."""

import numpy as np
import pytest

import analysis
from analysis._plots.style import new_figure


def test_each_attractor_has_its_own_colour():
    def wells(x, y, u):
        a, b = x - 3, y - 3
        return a - a**3, b - b**3, -u

    found = analysis.basin(wells, plane="x-y", window=(1.5, 4.5, 1.5, 4.5), size=4)
    ax = analysis.plot_basin(found, ax=new_figure(5, 5).subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [f"ends at ({x}, {y}, 0)" for x in (2, 4) for y in (2, 4)]
    expected = 2 * (found.starts[..., 0] > 3) + (found.starts[..., 1] > 3)
    image = ax.images[0].get_array()
    np.testing.assert_array_equal(image - image.min(), expected)


def focus_in_a_cycle(x, y, u):
    a, b = x - 3, y - 3
    radial = -(a * a + b * b - 0.25) * (a * a + b * b - 1)
    return radial * a - b, radial * b + a, -u


@pytest.mark.slow
@pytest.mark.parametrize("t_end", [None, 150])
def test_a_cycle_is_one_attractor(t_end, tmp_path):
    options = {"plane": "x-y", "window": (1.5, 4.5, 1.5, 4.5), "size": 40, "t_end": t_end}
    analysis.basin(focus_in_a_cycle, **options).save(tmp_path / "basin.npz")
    ax = analysis.plot_basin(analysis.load_sweep(tmp_path / "basin.npz"))
    labels = [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]
    assert labels == ["ends at (3, 3, 0)", "ends on a cycle of period 6.28, out to x = 4"]
