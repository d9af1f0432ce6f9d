"""Which ODE solver takes a flow's steps."""

from collections.abc import Iterator
from typing import NamedTuple

from flows._core.checks import check_choice
from flows._core.flow_system import Backend, FlowSystem, SolverStep
from flows._core.records import Record
from flows._flow.diffrax_backend import DIFFRAX
from flows._flow.scipy_backend import SCIPY

BACKENDS = {each.name: each for each in (SCIPY, DIFFRAX)}
EXPLICIT_STEPS = 400
"""A built-in flow needs a few dozen steps. After this many, a flow may be stiff."""
HANDED_OVER = "handed_over"
"""A key that the statistics have only if the stiff solver took over."""


class Solver(NamedTuple):
    backend: Backend
    name: str | None
    """The name, or None for the explicit solver that hands over to the stiff one if need be."""

    @classmethod
    def chosen(cls, backend: str | None, solver: str | None) -> "Solver":
        if backend is None and solver is not None:
            owners = {name: each for each in BACKENDS.values() for name in each.solvers}
            name = check_choice("solver", solver, owners)
            return cls(owners[name], name)
        library = BACKENDS[check_choice("backend", backend or "scipy", BACKENDS)]
        if not solver:
            return cls(library, None)
        return cls(library, check_choice(f"{library.name} solver", solver, library.solvers))

    def steps(self, system: FlowSystem, stats: Record) -> Iterator[SolverStep]:
        """Yield the accepted steps, and fill in `stats` as they are taken."""
        backend = self.backend
        name = self.name or backend.solvers[0]
        stats.update(backend=backend.name, solver=name, steps=0, evaluations=0)
        first = backend.steps(system, name, 0.0, system.start, stats)

        def with_handover() -> Iterator[SolverStep]:
            for count, step in enumerate(first, 1):
                yield step
                if count % EXPLICIT_STEPS == 0 and system.seems_stiff(step):
                    break
            stats["solver"] += f", then {backend.stiff}"
            stats[HANDED_OVER] = True
            yield from backend.steps(system, backend.stiff, step.end, step.last, stats)

        return _to_the_end(with_handover() if self.name is None and system.cheap else first, system)


def _to_the_end(steps: Iterator[SolverStep], system: FlowSystem) -> Iterator[SolverStep]:
    for step in steps:
        yield step
        if rest := system.last_steps(step):
            yield from rest
            return
