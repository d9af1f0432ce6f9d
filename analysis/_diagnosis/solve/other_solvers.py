"""The user's own solvers, each run in a process of its own and under a limit of time."""

from __future__ import annotations

import math
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import flows
from analysis._diagnosis.budget import Budget
from analysis._diagnosis.structure import Values
from flows import InputError, Problem
from flows._core.checks import as_list
from flows._sdp.problem import from_file_objective

if TYPE_CHECKING:
    import cvxpy

TIME_LIMIT = 15.0
"""The seconds that each of the user's solvers is given."""
_FOR_CONES = ("CLARABEL", "SCS", "CVXOPT", "MOSEK", "SDPA", "COPT")
"""CVXPY's solvers that take semidefinite constraints."""
_CLAIMS_A_VALUE = ("optimal", "optimal_inaccurate")


class Reply(NamedTuple):
    status: str
    objective: float | None = None
    values: Values | None = None
    """The point that a solver has returned for a model."""


class Solvers(ABC):
    """The user's solvers that can take one kind of problem."""

    @abstractmethod
    def installed(self) -> list[str]: ...

    def usual(self) -> list[str]:
        return self.installed()

    @abstractmethod
    def reply(self, name: str, folder: Path, seconds: float) -> Reply: ...

    def choose(self, names: str | Sequence[str] | None) -> list[str]:
        """Check the names that the user gave, and return those of the solvers to run."""
        if names is None:
            return self.usual()
        listed = names.split(",") if isinstance(names, str) else as_list(names, "solvers")
        wanted = [str(name).strip().upper() for name in listed]
        if wanted == ["NONE"]:
            return []
        for name in wanted:
            if name not in self.installed():
                available = ", ".join(self.installed()) or "none"
                raise InputError(f"the solver {name} is not installed; there are: {available}")
        return list(dict.fromkeys(wanted))

    def ask(self, names: list[str], budget: Budget) -> dict[str, Reply]:
        """Run each of these solvers, for as long as the budget has time."""
        replies = {}
        for name in names:
            if (seconds := budget.seconds_for_a_program(TIME_LIMIT)) <= 0:
                break
            with tempfile.TemporaryDirectory() as folder:
                try:
                    replies[name] = self.reply(name, Path(folder), seconds)
                except subprocess.TimeoutExpired:
                    replies[name] = Reply("timed_out")
                except OSError:
                    replies[name] = Reply("crashed")
        return replies


def _run(command: list[str], folder: Path, seconds: float) -> subprocess.CompletedProcess[str]:
    """Run a program in an empty folder, where no file of parameters can change its defaults."""
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=seconds,
    )


class ThroughCvxpy(Solvers):
    def __init__(self, model: cvxpy.Problem, **options: float) -> None:
        """Prepare to pass the `options` to each solver, which otherwise has its defaults."""
        self.model = model
        self.options = options

    def installed(self) -> list[str]:
        import cvxpy

        return cvxpy.installed_solvers()

    def usual(self) -> list[str]:
        installed = self.installed()
        return [name for name in _FOR_CONES if name in installed]

    def reply(self, name: str, folder: Path, seconds: float) -> Reply:
        from cvxpy.lin_ops.lin_utils import get_id

        from analysis._diagnosis.read.copying import variables_by_name

        model, answer = folder / "model", folder / "answer"
        try:
            copy = pickle.dumps(
                (self.model.objective, self.model.constraints, self.options, get_id())
            )
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError):
            return Reply("not_run")
        model.write_bytes(copy)
        program = Path(__file__).with_name("solve_model.py")
        _run([sys.executable, "-P", str(program), str(model), name, str(answer)], folder, seconds)
        if not answer.exists():
            return Reply("crashed")
        status, value, point = pickle.loads(answer.read_bytes())
        values = point and dict(zip(variables_by_name(self.model), point, strict=True))
        return Reply(status, value if value is not None and math.isfinite(value) else None, values)


class Commands(Solvers):
    """The programs csdp and sdpa. Both print F₀ • X, which SDPA calls the dual objective."""

    _CSDP_EXITS = ("optimal", "infeasible", "dual_infeasible", "optimal_inaccurate")
    _CSDP_LAST_EXIT = 10
    _SDPA_PHASES = {  # noqa: RUF012
        "pdOPT": "optimal",
        "pdFEAS": "optimal_inaccurate",
        "pFEAS_dINF": "infeasible",
        "pUNBD": "infeasible",
        "pINF_dFEAS": "dual_infeasible",
        "dUNBD": "dual_infeasible",
        "pdINF": "infeasible_or_unbounded",
    }

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def installed(self) -> list[str]:
        return [name for name in ("CSDP", "SDPA") if shutil.which(name.lower())]

    def reply(self, name: str, folder: Path, seconds: float) -> Reply:
        flows.write_sdpa(self.problem, folder / "problem.dat-s")
        solve = {"CSDP": self._csdp, "SDPA": self._sdpa}[name]
        status, written = solve(folder, seconds)
        if status not in _CLAIMS_A_VALUE or written is None:
            return Reply(status)
        return Reply(status, from_file_objective(self.problem, float(written[1])))

    def _csdp(self, folder: Path, seconds: float) -> tuple[str, re.Match[str] | None]:
        done = _run(["csdp", "problem.dat-s"], folder, seconds)
        status = "failed" if 0 <= done.returncode <= self._CSDP_LAST_EXIT else "crashed"
        if 0 <= done.returncode < len(self._CSDP_EXITS):
            status = self._CSDP_EXITS[done.returncode]
        return status, re.search(r"Primal objective value: *([-+.\deE]+)", done.stdout)

    def _sdpa(self, folder: Path, seconds: float) -> tuple[str, re.Match[str] | None]:
        done = _run(["sdpa", "-ds", "problem.dat-s", "-o", "result"], folder, seconds)
        phase = re.search(r"phase\.value *= *(\w+)", done.stdout)
        status = self._SDPA_PHASES.get(phase[1], "failed") if phase else "crashed"
        return status, re.search(r"objValDual *= *([-+.\deE]+)", done.stdout)
