"""From a jaxpr, JAX's record of a trace, to a tape.

This is the only file that reads the insides of a jaxpr. A primitive that it does not know raises
`NotOnTape`. Any other exception means that JAX has changed, and the caller then gives up the trace.

Each array of the jaxpr becomes an array of objects, which are places on the tape. Only indices and
other whole numbers or truth values that do not depend on the inputs stay as they are.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flows._numbers.tracing.tape import FUNCTIONS, NotOnTape, Place, Tape, TapeWriter

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

Value: TypeAlias = NDArray[Any]

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
"""The primitives that call another jaxpr, each with the parameter that holds it."""
_IDENTITIES = {"stop_gradient", "copy"}
_MOVES = {
    *("broadcast_in_dim", "concatenate", "pad", "reshape", "rev", "squeeze", "transpose"),
    *("dynamic_slice", "gather", "scatter", "slice", "split", "stack", "unstack"),
}
"""The primitives that only move entries about."""
_ON_INDICES = {
    *_MOVES,
    *("iota", "convert_element_type", "select_n", "reduce_and", "reduce_or", "and", "or", "not"),
    *("add", "sub", "mul", "neg", "max", "min", "rem", "lt", "le", "gt", "ge", "eq", "ne"),
}
"""The primitives that JAX works out at once when none of their operands is on the tape."""
_ON_NUMBERS = {name: name for name in (*FUNCTIONS, "add", "abs")} | {
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "neg": "negative",
    "lt": "less",
    "eq": "equal",
}
_ON_TRUTHS = {"and": "logical_and", "or": "logical_or", "not": "logical_not"}
_REDUCTIONS = {"reduce_sum": "add", "reduce_max": "max", "reduce_min": "min"}


def tape_of(jaxpr: ClosedJaxpr, count: int) -> Tape:
    """Return the tape of a function that takes `count` numbers, and returns numbers."""
    reader = _Reader()
    inputs = [np.array(reader.writer.input(k), object) for k in range(count)]
    results = reader.read(jaxpr, inputs)
    return reader.writer.tape([reader.placed(each).item() for each in results])


def _is_placed(value: Value) -> bool:
    return value.dtype == object


def _entrywise(function: Callable[..., Place], *arrays: Value) -> Value:
    return np.array(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _kind(variable: Literal | Var) -> str:
    """Return the letter f for float64, b for truth values, or i for whole numbers."""
    name = str(getattr(variable.aval, "dtype", None))
    if name.startswith(("int", "uint")):
        return "i"
    if name not in ("float64", "bool"):
        raise NotOnTape(f"numbers of the type {name}")
    return name[0]


def _evaluated(equation: JaxprEqn, inputs: Sequence[Value]) -> list[Value]:
    result = equation.primitive.bind(*inputs, **equation.params)
    results = result if equation.primitive.multiple_results else [result]
    return [np.asarray(each) for each in results]


class _Reader:
    def __init__(self) -> None:
        writer = self.writer = TapeWriter()
        self.on_numbers: dict[str, Callable[..., Place]] = {
            "gt": lambda a, b: writer.apply("less", b, a),
            "ge": lambda a, b: writer.less_equal(b, a),
            "le": writer.less_equal,
            "ne": writer.not_equal,
            "is_finite": writer.is_finite,
            "max": writer.maximum,
            "min": writer.minimum,
            "sign": writer.sign,
            "pow": writer.power,
            "square": lambda a: writer.whole_power(a, 2),
            "rsqrt": lambda a: writer.reciprocal(writer.apply("sqrt", a)),
        }
        for primitive, operation in _ON_NUMBERS.items():
            self.on_numbers[primitive] = functools.partial(writer.apply, operation)

    def placed(self, value: Value) -> Value:
        if _is_placed(value):
            return value
        return _entrywise(self.writer.truth if value.dtype == bool else self.writer.constant, value)

    def given(self, constant: object) -> Value:
        """Put a constant's floats on the tape at once, so that their results get all digits."""
        array = np.asarray(constant)
        return self.placed(array) if array.dtype.kind == "f" else array

    def read(self, closed: ClosedJaxpr, inputs: Sequence[Value]) -> list[Value]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
            _kind(variable)
            values[variable] = self.given(constant)

        def value_of(variable: Literal | Var) -> Value:
            if hasattr(variable, "val"):
                return self.given(np.asarray(variable.val, variable.aval.dtype))
            return values[variable]

        for equation in jaxpr.eqns:
            kinds = "".join(map(_kind, equation.invars))
            results = self.results(equation, kinds, list(map(value_of, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(value_of, jaxpr.outvars))

    def results(self, equation: JaxprEqn, kinds: str, inputs: list[Value]) -> list[Value]:
        name = equation.primitive.name
        result_kinds = "".join(map(_kind, equation.outvars))
        if name in _CALLS:
            return self.read(equation.params[_CALLS[name]], inputs)
        if name in _IDENTITIES:
            return inputs
        if name in _ON_INDICES and not any(map(_is_placed, inputs)):
            return [self.given(each) for each in _evaluated(equation, inputs)]
        if "i" in result_kinds:
            raise NotOnTape("a whole number that depends on the point")
        if name in _MOVES:
            return self.moved(equation, kinds, inputs)
        operands = [self.placed(each) for each in inputs]
        if name == "convert_element_type":
            return [self.converted(operands[0], kinds, result_kinds)]
        if name == "select_n" and kinds == "bff":
            condition, if_false, if_true = operands
            return [self.applied("where", condition, if_true, if_false)]
        if name in _ON_TRUTHS and set(kinds) == {"b"}:
            return [self.applied(_ON_TRUTHS[name], *operands)]
        if "b" in kinds:
            raise NotOnTape(f"{name} of truth values")
        return [self.of_numbers(equation, operands)]

    def applied(self, operation: str, *operands: Value) -> Value:
        return _entrywise(functools.partial(self.writer.apply, operation), *operands)

    def converted(self, value: Value, kind: str, wanted: str) -> Value:
        zero = self.placed(np.array(0.0))
        if kind == wanted:
            return value
        if wanted == "b":
            return _entrywise(self.writer.not_equal, value, zero)
        return self.applied("where", value, self.placed(np.array(1.0)), zero)

    def of_numbers(self, equation: JaxprEqn, operands: list[Value]) -> Value:
        name, options = equation.primitive.name, equation.params
        if name in self.on_numbers:
            return _entrywise(self.on_numbers[name], *operands)
        if name == "integer_pow":
            return _entrywise(lambda a: self.writer.whole_power(a, options["y"]), *operands)
        if name in _REDUCTIONS:
            return self.reduced(_REDUCTIONS[name], operands[0], options["axes"])
        if name == "dot_general":
            return self.product(operands[0], operands[1], *options["dimension_numbers"])
        raise NotOnTape(name)

    def reduced(self, primitive: str, terms: Value, axes: Sequence[int]) -> Value:
        if not terms.size:
            raise NotOnTape("an empty array")
        for axis in sorted(axes, reverse=True):
            rows = np.moveaxis(terms, axis, -1)
            terms = np.empty(rows.shape[:-1], object)
            for index in np.ndindex(terms.shape):
                terms[index] = functools.reduce(self.on_numbers[primitive], rows[index].tolist())
        return terms

    def product(
        self,
        left: Value,
        right: Value,
        summed: Sequence[Sequence[int]],
        batched: Sequence[Sequence[int]],
    ) -> Value:
        """Return Σₖ left[…, k]·right[k, …], with the summed axes moved to those positions."""
        if len(summed[0]) != 1 or len(batched[0]):
            raise NotOnTape("a product of tensors")
        left = np.moveaxis(left, int(summed[0][0]), -1)
        right = np.moveaxis(right, int(summed[1][0]), 0)
        spread = left.reshape(*left.shape, *[1] * (right.ndim - 1))
        return self.reduced("add", self.applied("multiply", spread, right), [left.ndim - 1])

    def moved(self, equation: JaxprEqn, kinds: str, inputs: list[Value]) -> list[Value]:
        """Rearrange entries, by having JAX move their places on the tape, written as floats."""
        if "b" in kinds:
            return self.moved_truths(equation, inputs)

        def moved_with(shift: int) -> list[Value]:
            numbers = [each.astype(float) + shift if _is_placed(each) else each for each in inputs]
            return _evaluated(equation, numbers)

        # An entry that does not shift with the places is none of them: it is a filler.
        results = moved_with(0)
        for result, shifted in zip(results, moved_with(1), strict=True):
            if not np.array_equal(result + 1, shifted):
                raise NotOnTape("an index out of range")
        return [each.astype(int).astype(object) for each in results]

    def moved_truths(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        """Spread one condition over an array, as `where` does, and refuse any other move."""
        if equation.primitive.name != "broadcast_in_dim" or inputs[0].ndim:
            raise NotOnTape("an array of truth values that is rearranged")
        return [np.broadcast_to(inputs[0], equation.params["shape"])]
