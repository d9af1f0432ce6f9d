"""`read_log`: what a log of SDPB shows, as a result that can be printed, saved and drawn."""

from __future__ import annotations

import os
import textwrap
from dataclasses import dataclass

import numpy as np

from analysis._logs.evidence import Columns
from analysis._logs.sdpb_format import Row, runs_in, solver_of
from analysis._logs.verdict import judge
from analysis._plots.histories import plot_log
from analysis._plots.saving import PICTURES, Printing
from analysis._table import printable
from flows import InputError, Outcome
from flows._core.records import Record
from flows._core.storage import (
    PathLike,
    check_output,
    check_path,
    read_bytes,
    write_csv,
    write_json,
)
from flows._files.sdpa import unpacked
from flows._numbers.arrays import Array

LOG_EXPORTS = (".json", ".csv", *PICTURES)
_MOST_BYTES = 128 << 20
_WITH_LOGARITHMS = ("mu", "primal_step", "dual_step", "beta")
_LINE_WIDTH = 96


@dataclass(frozen=True, eq=False, repr=False)
class SolverLog:
    """The verdict on a log of SDPB.

    Attributes:
        outcome: `optimal` if SDPB says so, `jammed` if its steps show a jam, or else `undecided`.
        cause: what keeps the run from its optimum, or has cost it iterations: `method` for a jam,
            even one that it has left; `rounding`; `problem`, if a side seems infeasible; `none`;
            or `undecided`.
        reason: the evidence in sentences, and what to do.
        step_ratio: the steady factor by which a jam's steps shrink, or None.
        history: the columns `iteration`, `mu`, `primal_objective`, `dual_objective`, `gap`,
            `primal_error`, `dual_error`, `primal_step`, `dual_step` and `beta`, as floats. μ, the
            steps and β may be beyond the range of floats, so they come as `log10_mu` etc. too.
    """

    name: str
    outcome: Outcome
    reason: str
    step_ratio: float | None
    history: dict[str, Array]
    cause: str = "undecided"

    @property
    def iterations(self) -> int:
        return len(self.history["iteration"])

    def summary(self) -> Record:
        """Return the verdict as plain values, which is what `--json` prints."""
        return {
            "outcome": self.outcome.value,
            "reason": self.reason,
            "iterations": self.iterations,
            "step_ratio": self.step_ratio,
            "cause": self.cause,
        }

    def save(
        self,
        path: PathLike,
        *,
        width: float | None = None,
        dpi: float | None = None,
        title: str | None = None,
    ) -> None:
        """Write the history (.csv), that and the verdict (.json), or a picture (.png, .svg, .pdf).

        The picture shows the steps, μ and β. Its `width` is in inches.
        """
        suffix = check_output(path, LOG_EXPORTS)
        printing = Printing.checked(width, dpi, title).check_for(suffix)
        if suffix == ".json":
            write_json(path, "log", self.summary() | {"name": self.name, "history": self.history})
        elif suffix == ".csv":
            columns = [column.tolist() for column in self.history.values()]
            write_csv(path, list(self.history), zip(*columns, strict=True))
        else:
            printing.save(plot_log(self.history, f"{self.name}: {self._headline()}"), path)

    def _headline(self) -> str:
        return f"{self.outcome} (cause: {self.cause})"

    def __repr__(self) -> str:
        reason = textwrap.fill(self.reason, _LINE_WIDTH, break_on_hyphens=False)
        return f"{printable(self.name)}: {self._headline()}\n{reason}"


def read_log(path: PathLike) -> SolverLog:
    """Read a log of SDPB, and say whether the method, rounding or the problem stalls its run.

    The file is the program's output, of version 1, 2 or 3, or its iterations.json. It may be
    gzipped, cut off, still growing, or mixed with other output. Of several runs in one file the
    last is judged, together with any stalled ones that it takes up from a checkpoint.

    Returns:
        A `SolverLog`, with the `outcome`, its `cause`, the `reason` with advice, and the `history`.

    Examples:
        >>> import analysis
        >>> with open("sdpb.log", "w") as log:
        ...     print("time mu P-obj D-obj gap P-err D-err P-step D-step beta", file=log)
        ...     for k in range(1, 20):  # the steps shrink by a steady factor, while μ stands still
        ...         print(k, "00:00:00 3.0 15.3 -9.6 1.0 0.0 2.0", 0.01**k, 0.01**k, 3**k, file=log)
        >>> analysis.read_log("sdpb.log").outcome
        'jammed'
    """
    name = check_path(path)
    text = unpacked(read_bytes(name, _MOST_BYTES), name)
    is_unwritten = name.endswith(".json") and not text.strip()  # SDPB stopped before any iteration
    runs = [] if is_unwritten else runs_in(text)
    if runs is None:
        raise InputError(_refusal(name, text))
    outcome, cause, reason, ratio, table = judge(runs)
    shown = "standard input" if name == "-" else os.path.basename(name)
    return SolverLog(shown, outcome, reason, ratio and float(ratio), _history(table), cause)


def _refusal(name: str, text: str) -> str:
    if solver := solver_of(text):
        return (
            f"{name} is a log of {solver}, and only SDPB's logs can be read; give the problem "
            "itself to `sdpflows diagnose`, as an SDPA file or a CVXPY model"
        )
    return (
        f"{name} is not a log of SDPB: it has no table of iterations. Give what the program "
        "printed, or the iterations.json in its output folder, and not out.txt"
    )


def _history(table: Columns) -> dict[str, Array]:
    """Gather the columns. Iterations are counted on through a restart from a checkpoint."""
    history: dict[str, Array] = {"iteration": table.counts.cumsum()}
    for name in Row._fields[1:]:
        history[name] = np.array([float(getattr(row, name)) for row in table.rows])
    return history | {f"log10_{name}": table.logs[name] for name in _WITH_LOGARITHMS}
