"""Fields on the example whose flows are known in closed form, or from the literature."""

import numpy as np

import flows

SINK = (2, 2.5, 0)
TANGENT_START = (0.1, 11.5, -0.78)


def linear(matrix):
    """With its equilibrium at SINK."""
    rows = np.asarray(matrix, float).tolist()

    def field(x, y, u):
        return tuple(a * (x - 2) + b * (y - 2.5) + c * u for a, b, c in rows)

    return field


def spiral(x, y, u):
    return -0.3 * (x - 2) - (y - 2.5), (x - 2) - 0.3 * (y - 2.5), -u


def hopf(x, y, u):
    """A cycle of radius 0.8 and period π around the saddle-focus (2.5, 2.5, 0)."""
    a, b = x - 2.5, y - 2.5
    growth = 0.64 - a * a - b * b
    return a * growth - 2 * b, b * growth + 2 * a, -u


def van_der_pol(x, y, u):
    a, b = 3 * (x - 2.5), 3 * (y - 2.5)
    return b / 3, ((1 - a * a) * b - a) / 3, -u


def blow_up(x, y, u):
    """x is infinite at t = 1/x₀."""
    return x * x, y, -u


def cube_root_scaling():
    return flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(X, -1 / 3))
