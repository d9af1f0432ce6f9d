"""What flows and maps teach: portraits, basins, comparisons, stability and the paper's claims.

These names are the public interface. Each is imported on first use, so that a command that draws
nothing does not wait for Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis._claims.verify import verify as verify
    from analysis._comparison.compare import Comparison as Comparison
    from analysis._comparison.compare import compare as compare
    from analysis._plots.histories import plot_comparison as plot_comparison
    from analysis._plots.histories import plot_slacks as plot_slacks
    from analysis._plots.portraits import portrait as portrait
    from analysis._plots.portraits import portrait_3d as portrait_3d
    from analysis._plots.sweeps import plot_basin as plot_basin
    from analysis._plots.sweeps import plot_derivative_sign as plot_derivative_sign
    from analysis._plots.sweeps import plot_fraction_sweep as plot_fraction_sweep
    from analysis._reports.gallery import reproduce as reproduce
    from analysis._stability.derivatives import derivative_along as derivative_along
    from analysis._stability.derivatives import monotonicity as monotonicity
    from analysis._stability.rates import convergence_rate as convergence_rate
    from analysis._stability.rates import linearisation as linearisation
    from analysis._stability.rates import stiffness_ratio as stiffness_ratio
    from analysis._stability.small_steps import small_steps as small_steps
    from analysis._stability.spectra import lyapunov_spectrum as lyapunov_spectrum
    from analysis._sweeps.results import Basin as Basin
    from analysis._sweeps.results import FractionSweep as FractionSweep
    from analysis._sweeps.results import load_sweep as load_sweep
    from analysis._sweeps.sweeps import basin as basin
    from analysis._sweeps.sweeps import fraction_sweep as fraction_sweep

_HOMES = {
    "_claims.verify": ("verify",),
    "_comparison.compare": ("Comparison", "compare"),
    "_reports.gallery": ("reproduce",),
    "_plots.histories": ("plot_comparison", "plot_slacks"),
    "_plots.portraits": ("portrait", "portrait_3d"),
    "_plots.sweeps": ("plot_basin", "plot_derivative_sign", "plot_fraction_sweep"),
    "_stability.derivatives": ("derivative_along", "monotonicity"),
    "_stability.rates": ("convergence_rate", "linearisation", "stiffness_ratio"),
    "_stability.small_steps": ("small_steps",),
    "_stability.spectra": ("lyapunov_spectrum",),
    "_sweeps.results": ("Basin", "FractionSweep", "load_sweep"),
    "_sweeps.sweeps": ("basin", "fraction_sweep"),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
