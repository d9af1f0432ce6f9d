"""Basins of attraction."""

import numpy as np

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
