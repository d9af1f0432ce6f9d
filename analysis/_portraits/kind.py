"""What every kind of portrait provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from analysis._plots.run_styles import Styles
from analysis._portraits.plan import RunPlan
from flows._core.results import AnyRun

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


class Captions(NamedTuple):
    """The text that goes around the panels, once they are drawn."""

    titles: list[str]
    legend: list[Artist]
    notes: list[str]


class PortraitKind(ABC):
    """Its constructor checks the options, `compute` does the work, and `draw` may be repeated."""

    aspect: float
    """A panel's height over its width."""
    narrowest = 1.6
    """The least width of a panel, in inches."""
    projection: str | None = None
    runs: list[AnyRun]

    @abstractmethod
    def compute(self, plan: RunPlan, given: list[AnyRun], animated: bool) -> None:
        """Make the runs, and all else that does not change in an animation."""

    @abstractmethod
    def draw(self, axes: list[Axes], styles: Styles, share: float) -> Captions:
        """Draw on one of `axes` for each panel, with this share of the length of each run."""

    def panel_count(self) -> int:
        return 1

    def columns(self) -> int | None:
        """How many panels belong side by side, if that matters."""
        return None

    def mixes_directions(self) -> bool:
        """Whether runs of different directions share a panel."""
        return True


def equation(name: str, value: str) -> str:
    """For a title, which is wrapped: the spaces do not break."""
    return f"{name}\u00a0=\u00a0{value}"


def common_sigma(runs: Iterable[AnyRun]) -> str:
    """For a title, which stays when the legend is left out."""
    sigmas = {run.settings["centering"] for run in runs}
    if len(sigmas) != 1 or sigmas == {0}:
        return ""
    return equation("σ", f"{sigmas.pop():g}")
