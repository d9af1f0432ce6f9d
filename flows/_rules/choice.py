"""From the arguments of `iterate` to one step rule, and from that to the words for it."""

import ast
import dataclasses
import functools
import inspect
import numbers
import reprlib
from collections.abc import Collection
from typing import Any, TypeAlias, cast

from flows._core.checks import check_centering, check_choice, check_fraction, takes
from flows._core.errors import InputError
from flows._core.records import Json, Record, name_of_function
from flows._rules.built_in import BuiltInRule, LongStep, SolversRule
from flows._rules.csdp import Csdp
from flows._rules.iterate import Rule
from flows._rules.sdpa import Sdpa
from flows._rules.sdpb import Sdpb

RuleLike: TypeAlias = Rule | str

RULES: dict[str, BuiltInRule] = {rule._name: rule for rule in (Csdp(), Sdpa(), LongStep(), Sdpb())}
LONG_STEP = LongStep._name


def either(rule: RuleLike | None, like: RuleLike | None) -> RuleLike | None:
    """Return whichever of the two names for one argument was used."""
    if rule is not None and like is not None:
        raise InputError("like is another name for rule: give only one of them")
    return like if rule is None else rule


def chosen_rule(
    rule: RuleLike | None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    separate_steps: bool = False,
) -> Rule:
    """Return the rule that a name or a function stands for, with those options that are given."""
    chosen = _resolved(rule)
    if step_fraction is not None:
        chosen = _with_option(chosen, "step_fraction", check_fraction(step_fraction))
    if centering := check_centering(centering):
        if isinstance(chosen, BuiltInRule):
            chosen = chosen._centred(centering)
        else:
            chosen = _with_option(chosen, "centering", centering)
    if separate_steps and not isinstance(chosen, SolversRule):  # a solver's are separate already
        chosen = _with_option(chosen, "separate_steps", True)
    return chosen


def _resolved(rule: RuleLike | None) -> Rule:
    if rule is None or isinstance(rule, str):
        return _named(rule or LONG_STEP)
    if isinstance(rule, type):
        raise InputError(f"{rule.__name__} makes a step rule: write {rule.__name__}()")
    if not callable(rule) or not takes(rule, 1):
        raise InputError(
            f"a step rule is one of {', '.join(RULES)}, or a function of the present iterate that "
            f"returns (move, primal step, dual step); {reprlib.repr(rule)} is neither"
        )
    return rule


def _named(text: str) -> Rule:
    """Read a name, which may have parameters after it, as in "sdpb(step_fraction=0.9)"."""
    name, bracket, arguments = text.partition("(")
    rule: Rule = RULES[check_choice("step rule", name.replace("_", "-"), RULES)]
    if not bracket:
        return rule
    try:
        call = cast(ast.Call, ast.parse(f"rule({arguments}", mode="eval").body)
        values = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        is_understood = not call.args and all(key and has_option(rule, key) for key in values)
    except (SyntaxError, ValueError, AttributeError):
        is_understood = False
    if not is_understood:
        usual = ", ".join(f"{key}={value}" for key, value in parameters_of(rule).items())
        raise InputError(f"cannot read the step rule {text!r}; write it like {name}({usual})")
    return functools.reduce(lambda r, key: _with_option(r, str(key), values[key]), values, rule)


def has_option(rule: Rule, name: str) -> bool:
    """Say whether a rule is a dataclass with this field, or a function with this argument."""
    if dataclasses.is_dataclass(rule):
        return name in [field.name for field in dataclasses.fields(rule)]
    return name in _optional_arguments(rule)


def _with_option(rule: Any, name: str, value: object) -> Rule:
    if not has_option(rule, name):
        raise InputError(
            f"the step rule {name_of(rule)} has no {name} to set: leave it out, or give the rule "
            f"an argument of that name, as in `def rule(now, {name}={value})`"
        )
    if dataclasses.is_dataclass(rule) and not isinstance(rule, type):
        return dataclasses.replace(rule, **{name: value})  # type: ignore[return-value]
    return functools.partial(rule, **{name: value})


def _optional_arguments(function: Rule) -> dict[str, object]:
    try:
        _, *others = inspect.signature(function).parameters.values()
    except ValueError:
        return {}  # a compiled function may have no signature to read
    return {each.name: each.default for each in others if each.default is not each.empty}


def is_built_in(rule: Rule) -> bool:
    """Say whether a rule is one of ours as it stands, and not a user's subclass of one."""
    return isinstance(rule, BuiltInRule) and "_name" in vars(type(rule))


def name_of(rule: Rule) -> str:
    while isinstance(rule, functools.partial):
        rule = rule.func
    if is_built_in(rule):
        return cast(BuiltInRule, rule)._name
    name = name_of_function(rule) if hasattr(rule, "__name__") else type(rule).__name__
    return f"{name} (own)" if name in RULES else name


def parameters_of(rule: Rule) -> dict[str, Json]:
    """Return a dataclass's fields, or a function's optional arguments, as plain values."""
    if dataclasses.is_dataclass(rule):
        values = {field.name: getattr(rule, field.name) for field in dataclasses.fields(rule)}
    else:
        values = _optional_arguments(rule)
    return {name: _plain(value) for name, value in values.items()}


def _plain(value: object) -> Json:
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    return name_of_function(value) if callable(value) else reprlib.repr(value)


def settings_of(rule: Rule, swept: Collection[str] = ()) -> Record:
    """Return what results record of a rule, without the parameters that differ between runs."""
    parameters = {key: value for key, value in parameters_of(rule).items() if key not in swept}
    like = {"like": name_of(rule)} if isinstance(rule, SolversRule) and is_built_in(rule) else {}
    return like | {"rule": name_of(rule), "rule_parameters": parameters}


def own_fraction(rule: Rule) -> float | None:
    """Return the rule's parameter `step_fraction`, if it has one."""
    fraction = parameters_of(rule).get("step_fraction")
    return fraction if isinstance(fraction, float) else None


def is_long_step(settings: Record) -> bool:
    """Say whether a result's maps, if it has any, took the paper's step."""
    return (settings.get("rule") or settings.get("like") or LONG_STEP) == LONG_STEP


def label_of(settings: Record) -> str:
    """Name the rule of a result's settings, with those parameters that are not the usual ones."""
    name = settings.get("rule") or settings.get("like") or LONG_STEP
    usual = parameters_of(RULES[name]) if name in RULES else {}
    changed = [
        f"{key}={value}".removesuffix(".0")
        for key, value in settings.get("rule_parameters", {}).items()
        if key not in usual or value != usual[key]
    ]
    return f"{name}({', '.join(changed)})" if changed else name
