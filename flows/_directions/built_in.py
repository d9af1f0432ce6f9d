"""A built-in direction: a scalar formula for the example, and an operator for other problems."""

from collections.abc import Callable, Sequence

import numpy as np

from flows._core.flow_system import FlowSettings, FlowSystem
from flows._directions.kind import Batched, Kind
from flows._example import formulas
from flows._example.charts import Chart, DescentChart, LogChart, SignedChart
from flows._example.flow import ExampleFlow
from flows._example.map import ExampleMap, FormulaMap
from flows._example.slack_point import Start, from_point
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.floats import NUMPY
from flows._sdp import operators
from flows._sdp.data import Data
from flows._sdp.operators import Builder
from flows._sdp.points import Triple
from flows._sdp.steps import affine
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import Target, newton_direction

_OneSidedSolve = Callable[[FactoredPoint, str], tuple[Triple, float]]

_COMPLEX_STEP = 1e-100
"""The complex step is far below any slack of a float64 point, and far above underflow."""

_IN_THE_TABLEAU = operators.nt, operators.hkm, operators.hkm_dual, operators.aho, operators.mt


class BuiltIn(Kind, Batched):
    """What all the built-in directions do on the example."""

    only_descends = True
    can_touch = False

    def __init__(self, name: str, formula: formulas.Formula) -> None:
        self.name = self.fingerprint = name
        self.formula = formula
        self.moves = formula.moves

    def velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        with np.errstate(all="ignore"):
            slacks = from_point(x, y, u, xp)
            parts = formulas.velocity(self.formula.rates(slacks, centering, xp), slacks, x, y)
            # Every field tends to 0 at the optimum, where some formulas read 0/0.
            at_optimum = slacks.to_go(self.moves) == 0
            return [xp.where(at_optimum & (z != z), 0, z) for z in parts]

    def slopes(self, points: Points) -> Array:
        """Differentiate by a complex step, f′(x) = Im f(x + ih)/h, in which nothing cancels."""
        stepped = points[..., None, :] + 1j * _COMPLEX_STEP * np.eye(3)
        x, y, u = np.moveaxis(stepped, -1, 0)
        return NUMPY.join(self.velocity(x, y, u, None, NUMPY)).imag * (1 / _COMPLEX_STEP)

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        kind = SignedChart if self.can_touch else LogChart if self.has_target else DescentChart
        return kind(self.formula, d, centering, xp)

    def example_flow(self, start: Start, settings: FlowSettings) -> FlowSystem:
        return ExampleFlow(self, start, settings)

    def example_map(self, centering: Number | None, gap_tol: Number, xp: Arithmetic) -> ExampleMap:
        return FormulaMap(self.formula, centering, gap_tol, xp)

    def batched(self) -> Batched:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BuiltIn) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


class PrimalDual(BuiltIn):
    """Newton's direction for XZ = σμI, in some scaling."""

    has_target = True

    def __init__(self, name: str, formula: formulas.Formula, operator: Builder, invariant: str):
        super().__init__(name, formula)
        self.operator = operator
        self.invariant = invariant
        # Each of the other laws fixes det XZ, which then only decays like e^(−nt).
        self.can_touch = invariant == "XZ+ZX"
        self.equation = name if operator in _IN_THE_TABLEAU else None
        self.cost_of_blocks = 0.4 if name == "hkm" else 1.5  # the others need eigenvectors
        self.dense_schur = name not in ("hkm", "nt")

    def builder(self, problem: Data) -> Builder | None:
        """Return the operator, unless it is that of `mt-primal`, whose centre is not Z⁻¹."""
        return None if self.operator is operators.mt_primal else self.operator

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        return newton_direction(here, self.operator, target, self.name)


class Dikin(BuiltIn):
    """Dikin's direction is `nt.with_target(dikin_target)`, with a closed form for the example."""

    has_gap_clock = dense_schur = False
    has_own_target = True
    equation = "nt"

    def aims(self, products: Array) -> Array:
        return affine.dikin_target(products)

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        def aims(products: Array) -> Array:
            return here.algebra.array(self.aims(here.algebra.exported(products)))

        return affine.towards(aims, here, operators.nt, target.share, self.name)


class OneSided(BuiltIn):
    """Dikin's own method, which goes down one objective in the metric of that side's barrier."""

    has_gap_clock = dense_schur = False

    def __init__(self, name: str, formula: formulas.Formula, solve: _OneSidedSolve) -> None:
        super().__init__(name, formula)
        self.solve = solve
        self.equation = name

    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        return self.solve(here, self.name)
