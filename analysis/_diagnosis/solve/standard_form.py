"""A system as C, Aᵢ and b: its own equations without the free variables, or else its dual's."""

from __future__ import annotations

from typing import NamedTuple

from flint import fmpq

from analysis._diagnosis.algebra.blocks import Blocks, to_data
from analysis._diagnosis.algebra.elimination import Elimination, eliminate
from analysis._diagnosis.budget import Budget
from flows._sdp.data import Data
from flows._structure.checker import FREE, ONE, Form, System, dual


class StandardForm(NamedTuple):
    blocks: Blocks
    matrices: list[dict[int, fmpq]]
    """C and the Aᵢ."""
    b: list[fmpq]
    constant: fmpq
    """Its value is C • X plus this."""
    is_of_dual: bool

    def to_data(self) -> Data:
        """Return the numerical data, whose objective sign·(C • X) + offset is the system's own."""
        data = to_data(self.blocks.layout, self.matrices, self.b)
        data.name = "the model"
        data.sign = -1.0 if self.is_of_dual else 1.0
        data.offset = data.sign * float(self.constant)
        return data


def standard_form(
    system: System, budget: Budget, equations: Elimination | None = None, noise: fmpq | None = None
) -> StandardForm | None:
    """Return the form of a system or of its dual, whichever has fewer equations.

    Return None if the equations alone decide the problem. `noise` is as for `eliminate`.
    """
    equations = equations or eliminate(system, budget, noise)
    objective = equations.of_free.reduce(system.objective)
    is_unbounded = any(kind == FREE for kind, _, _ in objective)
    is_empty = equations.has_contradiction
    if is_unbounded or is_empty:
        return None
    if not 0 < 2 * len(equations.rows) <= len(system.entries()):
        other = dual(system)
        of_other = eliminate(other, budget, noise)
        if of_other.rows:
            cost = of_other.of_free.reduce(other.objective)
            return _from_rows(other, cost, of_other.rows, is_of_dual=True)
    return _from_rows(system, objective, equations.rows, False) if equations.rows else None


def _from_rows(system: System, cost: Form, rows: list[Form], is_of_dual: bool) -> StandardForm:
    blocks = Blocks(dict(enumerate(system.sizes)))
    matrices = [blocks.flat(form, fmpq(1, 2)) for form in (cost, *rows)]
    b = [-row.get(ONE, fmpq()) for row in rows]
    return StandardForm(blocks, matrices, b, cost.get(ONE, fmpq()), is_of_dual)
