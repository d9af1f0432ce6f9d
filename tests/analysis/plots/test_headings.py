"""A picture shows which way runs go, and marks only what is there."""

import numpy as np
import pytest

import analysis
import flows
from analysis._geometry.fields import PlaneField
from analysis._geometry.scene import Frame
from analysis._geometry.views import VIEWS, Slice


def nullclines(field):
    cut = Slice(VIEWS["xy"], 0)
    rates = cut.rates(flows.Direction.from_field(field), 0)
    return PlaneField(cut, rates, Frame((1.5, 4, 1.5, 4))).nullclines()


@pytest.mark.parametrize("pole", [2.53, 2.5, 3.0001])
def test_a_pole_is_no_nullcline(pole):
    across, [up] = nullclines(lambda x, y, u: (1 / (x - pole), 2.51 - y, -u))
    assert across == []
    np.testing.assert_allclose(up[:, 1], 2.51)


def test_a_curved_nullcline_is_kept_whole():
    [circle], _ = nullclines(
        lambda x, y, u: ((x - 2.7) ** 2 + (y - 2.7) ** 2 - 0.81, 1 + 0 * y, -u)
    )
    np.testing.assert_allclose(np.hypot(*(circle - 2.7).T), 0.9, atol=1e-3)
    np.testing.assert_allclose(circle[0], circle[-1])


def test_each_cycle_has_its_period_and_its_heading(tmp_path):
    def predators(x, y, u):
        return x * (3 - y), y * (x - 3), 0 * u

    runs = [flows.integrate(predators, (x, 3, 0)) for x in (3.5, 4.5, 5.5)]
    ax = analysis.portrait(predators, runs=runs, field="none", save=tmp_path / "p.svg")
    periods = [float(text.get_text().removeprefix("T = ")) for text in ax.texts]
    assert periods == sorted(set(periods))
    assert periods[0] == pytest.approx(2 * np.pi / 3, rel=0.01)  # that of small oscillations
    headings = [each for each in ax.patches if each.get_gid() == "heading"]
    assert len(headings) == len(periods) == 3
    for heading in headings:
        tail, tip = np.array(heading._posA_posB)
        velocity = np.array(predators(*tail, 0)[:2])
        assert (tip - tail) @ velocity > 0.98 * np.linalg.norm(tip - tail) * np.linalg.norm(
            velocity
        )
