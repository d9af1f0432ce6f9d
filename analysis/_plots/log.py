"""The picture of a solver's log: its steps, μ and β, against the iteration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from analysis._plots.histories import powers_of_ten
from analysis._plots.style import INK, Style, literal, mpl, new_figure, tidy
from flows._numbers.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRIMAL: Style = {"color": "#0072B2", "linestyle": "-"}
_DUAL: Style = {"color": "#D55E00", "linestyle": "--"}


def plot_log(history: Mapping[str, Array], title: str) -> Figure:
    figure = new_figure(5.6, 5.8)
    steps, mu, beta = figure.subplots(3, 1, sharex=True, height_ratios=(1.6, 1, 1))
    count = history["iteration"]
    marks: Style = {"marker": ".", "markersize": 3, "linewidth": 1.2}
    steps.plot(count, history["log10_primal_step"], label="P-step", **_PRIMAL, **marks)
    steps.plot(count, history["log10_dual_step"], label="D-step", **_DUAL, **marks)
    mu.plot(count, history["log10_mu"], color=INK, **marks)
    beta.plot(count, history["log10_beta"], color=INK, **marks)
    for ax, label in ((steps, "step length"), (mu, "μ"), (beta, "centring β")):
        ax.set_ylabel(label)
        _label_in_powers(ax)
        tidy(ax)
    steps.legend(frameon=False, fontsize=9)
    beta.set_xlabel("iteration")
    beta.xaxis.set_major_locator(mpl.ticker.MaxNLocator(integer=True))
    figure.suptitle(literal(title), fontsize=10)
    figure.align_ylabels()
    return figure


def _label_in_powers(ax: Axes) -> None:
    """Label an axis of logarithms. It must span two decades, even if its quantity stands still."""
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, np.ceil(high) - 2), max(high, np.floor(low) + 2))
    powers_of_ten(ax.yaxis, 5)
