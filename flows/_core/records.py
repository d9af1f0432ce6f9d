"""Plain data, as it is printed and stored."""

from collections.abc import Callable
from typing import Any, TypeAlias

from flows._numbers.arrays import Array

Json: TypeAlias = object
"""Whatever `to_json` takes: text, numbers and arrays, in lists and dictionaries."""
Record: TypeAlias = dict[str, Any]
"""A JSON object: settings, a summary, or a row of a table."""
History: TypeAlias = dict[str, Array]
"""A column for each recorded quantity, with a row for each point of a run."""
Progress: TypeAlias = Callable[[float], object]
"""Called now and then with the fraction of the work that is done."""
