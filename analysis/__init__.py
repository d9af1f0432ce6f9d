"""What flows and maps teach: portraits, basins, comparisons, stability and the paper's claims.

These names are the public interface.
"""

from analysis._claims.verify import verify
from analysis._diagnosis.diagnose import diagnose
from analysis._diagnosis.result import Diagnosis
from analysis._explorer.server import Explorer, explore
from analysis._hunt.hunting import hunt
from analysis._hunt.result import Hunt
from analysis._plots.basins import plot_basin
from analysis._plots.comparison import plot_comparison
from analysis._plots.histories import plot_slacks
from analysis._plots.space import portrait_3d
from analysis._plots.sweeps import plot_fraction_sweep
from analysis._portraits.derivative_sign import plot_derivative_sign
from analysis._portraits.portrait import portrait
from analysis._reports.comparison import Comparison, compare
from analysis._reports.gallery import reproduce
from analysis._reports.log import SolverLog, read_log
from analysis._stability.derivatives import derivative_along, monotonicity
from analysis._stability.rates import convergence_rate, linearisation, stiffness_ratio
from analysis._stability.small_steps import small_steps
from analysis._stability.spectra import lyapunov_spectrum
from analysis._sweeps.results import Basin, FractionSweep, load_sweep
from analysis._sweeps.sweeps import basin, fraction_sweep

__all__ = [
    "Basin",
    "Comparison",
    "Diagnosis",
    "Explorer",
    "FractionSweep",
    "Hunt",
    "SolverLog",
    "basin",
    "compare",
    "convergence_rate",
    "derivative_along",
    "diagnose",
    "explore",
    "fraction_sweep",
    "hunt",
    "linearisation",
    "load_sweep",
    "lyapunov_spectrum",
    "monotonicity",
    "plot_basin",
    "plot_comparison",
    "plot_derivative_sign",
    "plot_fraction_sweep",
    "plot_slacks",
    "portrait",
    "portrait_3d",
    "read_log",
    "reproduce",
    "small_steps",
    "stiffness_ratio",
    "verify",
]
