"""Every plane of the example keeps the one contract on which portraits and basins rely."""

import numpy as np
import pytest
from matplotlib.path import Path

import flows
from analysis._geometry.plane import Grid
from analysis._geometry.views import PLANES, VIEWS, Slice

EVERY_VIEW = VIEWS | {name: offered.view for name, offered in PLANES.items()}


@pytest.fixture(params=EVERY_VIEW)
def plane_and_grid(request):
    view = EVERY_VIEW[request.param]
    window = view.frame(np.ones((1, 2)) * 0.5, view.usual).window
    return Slice(view, view.usual), Grid(window, (7, 9))


def test_the_boundary_holds_just_the_interior(plane_and_grid):
    plane, grid = plane_and_grid
    x, y, u = plane.starts(grid.places()).T
    is_interior = (x > 0) & (x * y > 1) & (abs(u) < 1)
    assert is_interior.any()
    assert (plane.is_interior(grid.places()) == is_interior).all()
    assert (Path(plane.boundary(grid.window)).contains_points(grid.places()) == is_interior).all()


def test_the_rates_are_those_of_the_flow_from_the_start(plane_and_grid):
    plane, grid = plane_and_grid
    place = grid.places()[plane.is_start(grid.places())][-3:-2]
    [start] = plane.starts(place)
    np.testing.assert_allclose(plane.view.coordinates(start), [*place[0], plane.fixed], atol=1e-12)

    time = 1e-6
    later = flows.integrate("aho", start, t_end=time).limit
    moved = plane.view.coordinates(later)[:2] - place[0]
    np.testing.assert_allclose(plane.rates(flows.aho, 0)(place)[0], moved / time, rtol=1e-4)
