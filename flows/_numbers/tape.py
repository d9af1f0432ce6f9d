"""A function's trace, rewritten as operations on single numbers that any arithmetic can do.

So a function that was written for JAX also runs on NumPy's arrays, with nothing compiled, and with
more digits. Its small matrices dissolve into their entries, which compile to much faster code.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Array, Number

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

_OPERATORS: dict[str, Callable[..., Number]] = {
    name: getattr(operator, name)
    for name in ["add", "sub", "mul", "neg", "abs", "pow", "lt", "le", "gt", "ge", "eq", "ne"]
} | {"div": operator.truediv, "and": operator.and_, "or": operator.or_}
_METHODS = {"max": "maximum", "min": "minimum", "where": "where", "reduce_precision": "head"}
_FUNCTIONS = [
    "sqrt",
    "exp",
    "log",
    "log1p",
    "expm1",
    "tanh",
    "sinh",
    "cosh",
    "sin",
    "cos",
    "tan",
    "sign",
]
_MOVERS = [
    "broadcast_in_dim",
    "concatenate",
    "dynamic_slice",
    "gather",
    "pad",
    "reshape",
    "rev",
    "scatter",
    "slice",
    "split",
    "squeeze",
    "stack",
    "transpose",
    "unstack",
]
_LONGEST = 3000


class Tape:
    """Raises NotImplementedError for a trace that it cannot rewrite."""

    def __init__(self, trace: ClosedJaxpr) -> None:
        writer = _Writer()
        inputs = [np.array(writer.put("input", k), object) for k in range(len(trace.in_avals))]
        self.results = [writer.places(each).item() for each in writer.trace(trace, inputs)]
        wanted, self.steps = set[float](self.results), list[tuple[int, str, tuple[float, ...]]]()
        for (name, operands), place in reversed(writer.steps.items()):
            if place in wanted:
                self.steps.insert(0, (place, name, operands))
                wanted.update(() if name in ("input", "constant") else operands)

    def __call__(self, xp: Arithmetic, *inputs: Number) -> list[Number]:
        known: dict[float, Number] = {}
        for place, name, operands in self.steps:
            if name == "input":
                known[place] = inputs[int(operands[0])]
            elif name == "constant":
                known[place] = xp.number(operands[0])
            else:
                known[place] = _operation(name, xp)(*[known[each] for each in operands])
        return [known[place] for place in self.results]

    def runs_in(self, xp: Arithmetic) -> bool:
        return all(hasattr(xp.library, name) for _, name, _ in self.steps if name in _FUNCTIONS)


def tape_of(trace: ClosedJaxpr) -> Tape | None:
    try:
        return Tape(trace)
    except NotImplementedError:
        return None


def _operation(name: str, xp: Arithmetic) -> Callable[..., Number]:
    if name in _METHODS:
        return getattr(xp, _METHODS[name])
    return _OPERATORS.get(name) or getattr(xp.library, name)


class _Writer:
    """A value is an array of objects, which are places on the tape, or of known integers."""

    def __init__(self) -> None:
        self.steps: dict[tuple[str, tuple[float, ...]], int] = {}
        self.constants: dict[int, float] = {}

    def put(self, name: str, *operands: float) -> int:
        if len(self.steps) > _LONGEST:
            raise NotImplementedError("the trace is too long")
        return self.steps.setdefault((name, operands), len(self.steps))

    def constant(self, value: float) -> int:
        place = self.put("constant", float(value))
        self.constants[place] = float(value)
        return place

    def places(self, value: Array) -> Array:
        return value if value.dtype == object else _entrywise(self.constant, value)

    def known(self, value: object) -> Array:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise NotImplementedError("complex numbers")
        return self.places(array) if array.dtype.kind == "f" else array

    def trace(self, trace: ClosedJaxpr, inputs: Sequence[Array]) -> list[Array]:
        body = trace.jaxpr
        given = [*map(self.known, trace.consts), *inputs]
        values = dict(zip([*body.constvars, *body.invars], given, strict=True))

        def read(variable: Literal | Var) -> Array:
            return self.known(variable.val) if hasattr(variable, "val") else values[variable]

        for equation in body.eqns:
            results = self.equation(equation, [read(each) for each in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(each) for each in body.outvars]

    def equation(self, equation: JaxprEqn, inputs: list[Array]) -> Sequence[Array]:
        name, options = equation.primitive.name, equation.params
        kinds = [np.dtype(each.aval.dtype) for each in equation.outvars]
        if name in ("jit", "custom_jvp_call"):
            return self.trace(options.get("jaxpr") or options["call_jaxpr"], inputs)
        if any(kind.kind == "f" and kind != np.float64 for kind in kinds):
            raise NotImplementedError("it rounds to fewer digits")
        if name in _MOVERS and inputs[0].dtype == object:
            return self.moved(equation, inputs)
        if all(each.dtype != object for each in inputs) and name not in _FUNCTIONS:
            return [self.known(each) for each in _bound(equation, inputs)]
        if name in ("stop_gradient", "copy", "copy_p"):
            return inputs
        if name == "convert_element_type" and kinds == [equation.invars[0].aval.dtype]:
            return inputs
        if name == "convert_element_type" and kinds == [np.float64]:  # of a comparison
            name, inputs = "select_n", [inputs[0], np.array(0), np.array(1)]
        inputs = [self.places(each) for each in inputs]
        if name == "dot_general":
            return [self.product(inputs[0], inputs[1], options["dimension_numbers"])]
        if name == "reduce_sum":
            return [self.total(inputs[0], options["axes"])]
        if name in ("integer_pow", "square", "rsqrt"):
            exponent = {"square": 2, "rsqrt": -0.5}.get(name) or options["y"]
            name, inputs = "pow", [inputs[0], self.places(np.array(exponent))]
        if name == "select_n" and len(inputs) == 3:
            name, inputs = "where", [inputs[0], inputs[2], inputs[1]]
        if kinds[0].kind not in "fb" or options.get("mantissa_bits", 25) != 25:
            raise NotImplementedError(name)
        if name not in {*_OPERATORS, *_METHODS, *_FUNCTIONS}:
            raise NotImplementedError(name)
        write = self.power if name == "pow" else functools.partial(self.put, name)
        return [_entrywise(write, *inputs)]

    def power(self, base: int, exponent: int) -> int:
        """Small multiples of a quarter, by roots and products: far quicker than a general power."""
        value = self.constants.get(exponent, 0.0)
        if not 0 < abs(value) <= 8 or value % 0.25:
            return self.put("pow", base, exponent)
        while value % 1:
            base, value = self.put("sqrt", base), 2 * value
        result = functools.reduce(functools.partial(self.put, "mul"), [base] * int(abs(value)))
        return result if value > 0 else self.put("div", self.constant(1), result)

    def total(self, terms: Array, axes: Sequence[int]) -> Array:
        add = np.frompyfunc(functools.partial(self.put, "add"), 2, 1)
        for axis in sorted(axes, reverse=True):
            terms = np.array(add.reduce(terms, axis), object)
        return terms

    def product(self, left: Array, right: Array, dimensions: Sequence[Sequence[Array]]) -> Array:
        (first, second), batches = dimensions
        if len(first) != 1 or len(batches[0]):
            raise NotImplementedError("a product of tensors")
        left, right = np.moveaxis(left, int(first[0]), -1), np.moveaxis(right, int(second[0]), 0)
        spread = left.reshape(*left.shape, *[1] * (right.ndim - 1))
        terms = _entrywise(functools.partial(self.put, "mul"), spread, right)
        return self.total(terms, [left.ndim - 1])

    def moved(self, equation: JaxprEqn, inputs: list[Array]) -> list[Array]:
        """These only move entries about, so JAX can move their places instead."""
        kinds = [each.aval.dtype for each in equation.invars]
        pairs = zip(inputs, kinds, strict=True)
        if any(kind.kind in "iu" and each.dtype == object for each, kind in pairs):
            raise NotImplementedError("an index that depends on the point")
        numbered = [each.astype(float) if each.dtype == object else each for each in inputs]
        results = [np.asarray(each) for each in _bound(equation, numbered)]
        if not all(np.isfinite(each).all() for each in results):
            raise NotImplementedError("an index out of range")
        return [each.astype(int).astype(object) for each in results]


def _bound(equation: JaxprEqn, inputs: Sequence[Array]) -> Sequence[Array]:
    result = equation.primitive.bind(*inputs, **equation.params)
    return result if equation.primitive.multiple_results else [result]


def _entrywise(function: Callable[..., int], *arrays: Array) -> Array:
    return np.array(np.frompyfunc(function, len(arrays), 1)(*arrays), object)
