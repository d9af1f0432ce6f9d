"""The seam between the flow's loop and the libraries that take its steps."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from flows._core.flow_system import FlowSystem, SolverStep
from flows._core.records import Record
from flows._numbers.arrays import Array


class Backend(NamedTuple):
    name: str
    solvers: tuple[str, ...]
    """The first is explicit, and the default."""
    stiff: str
    """The solver to which the default hands over."""
    steps: Callable[[FlowSystem, str, float, Array, Record], Iterator[SolverStep]]
    """The accepted steps of a solver from a parameter and a state. It counts its evaluations in
    the record, and refuses at once a system that it cannot serve."""
