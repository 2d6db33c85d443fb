"""Evaluate a tree over whole columns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd

from comppop.errors import InputError, suggest
from comppop.expressions.bands import parse_band
from comppop.expressions.codes import call_on_codes
from comppop.expressions.columns import (
    Column,
    as_column,
    bounds,
    choose,
    find_name,
    fold,
    is_missing,
    numbers,
    text_codes,
    truths,
)
from comppop.expressions.tree import COMPARISONS, TEXT_FUNCTIONS, Call, Name, Node, Number, Text, is_aggregate, names

_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.where(b == 0, np.nan, a / b),
    "//": lambda a, b: np.where(b == 0, np.nan, np.floor(a / b)),
    "%": lambda a, b: np.where(b == 0, np.nan, a - b * np.floor(a / b)),
    "**": np.power,
    "negate": np.negative,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda a: np.floor(a + 0.5),
    "sqrt": np.sqrt,
    "log": lambda a: np.where(a > 0, np.log(a), np.nan),
    "exp": np.exp,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_ORDER = {"==": np.equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass
class Scope:
    """The rows that an expression is evaluated on, and the rows that they can see.

    `parents` maps a name such as `household` to those rows and, for each row here, its position among them (-1 for
    none). `children` maps a name such as `members` to those rows and, for each of them, its position here.
    """

    frame: pd.DataFrame
    parents: dict[str, tuple["Scope", np.ndarray]] = field(default_factory=dict)
    children: dict[str, tuple["Scope", np.ndarray]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: Name) -> Column:
        if name.owner in self.parents:
            parent, rows = self.parents[name.owner]
            return take(parent.column(Name(name.name)), rows)
        if name.owner in self.children:
            raise InputError(f"{name} has a value for each of the {name.owner}", f"Use it as in sum({name}).")
        if name.owner is not None:
            known = [*self.parents, *self.children]
            mend = suggest(name.owner, known) if known else f"Write just {name.name}."
            raise InputError(f"there is no '{name.owner}' here", mend)
        found = find_name(name.name, self.frame.columns)
        if found is None:
            raise InputError(f"there is no column '{name.name}'", suggest(name.name, self.frame.columns))
        return as_column(self.frame[found])


class _MemberScope(Scope):
    """Inside an aggregate: `members.age` is each member's, and every other name is still their group's."""

    def __init__(self, group: Scope, collection: str) -> None:
        self.group, self.collection = group, collection
        self.members, self.rows = group.children[collection]
        self.parents, self.children = {}, {}

    def __len__(self) -> int:
        return len(self.members)

    def column(self, name: Name) -> Column:
        if name == Name(self.collection):
            return np.ones(len(self), bool)
        if name.owner == self.collection:
            return self.members.column(Name(name.name))
        return take(self.group.column(name), self.rows)


def take(column: Column, rows: np.ndarray) -> Column:
    """The column at the given rows; row -1 is missing."""
    if isinstance(column, pd.Categorical):
        return column.take(rows, allow_fill=True)
    return np.append(column, False if column.dtype == bool else np.nan)[rows]


def evaluate(tree: Node, scope: Scope | pd.DataFrame) -> Column:
    """One value for each row."""
    with np.errstate(all="ignore"):
        return _value(tree, scope if isinstance(scope, Scope) else Scope(scope))


def evaluate_mask(tree: Node, scope: Scope | pd.DataFrame) -> np.ndarray:
    """The rows on which a predicate holds."""
    return truths(evaluate(tree, scope), describe(tree))


def evaluate_numbers(tree: Node, scope: Scope | pd.DataFrame) -> np.ndarray:
    """A number for each row; true counts as 1."""
    return numbers(evaluate(tree, scope), describe(tree))


def describe(node: Node) -> str:
    """A short name for a part of an expression, for errors."""
    if isinstance(node, Call):
        return f"the result of '{node.function}'"
    return f"{node.value:g}" if isinstance(node, Number) else f"'{node.value if isinstance(node, Text) else node}'"


def _value(node: Node, scope: Scope) -> Column:
    if isinstance(node, Number):
        return np.full(len(scope), node.value)
    if isinstance(node, Text):
        return pd.Categorical.from_codes(np.zeros(len(scope), np.int8), pd.Index([node.value]))
    if isinstance(node, Name):
        return scope.column(node)
    if is_aggregate(node):
        return _aggregate(node, scope)
    if node.function in ("==", "in") and all(isinstance(other, Text) for other in node.arguments[1:]):
        first = _value(node.arguments[0], scope)
        if isinstance(first, pd.Categorical):
            sought = {fold(other.value) for other in node.arguments[1:] if isinstance(other, Text)}
            return np.array([*(fold(label) in sought for label in first.categories), False]).take(first.codes)
        return _call(node, [first, *(_value(other, scope) for other in node.arguments[1:])], len(scope))
    return _call(node, [_argument(argument, scope) for argument in node.arguments], len(scope))


def _argument(node: Node, scope: Scope) -> Column:
    """A number that is only read need not be written out for every row."""
    return np.broadcast_to(node.value, len(scope)) if isinstance(node, Number) else _value(node, scope)


def _call(node: Call, values: list[Column], size: int) -> Column:
    function, labels = node.function, [describe(argument) for argument in node.arguments]
    if function in _ARITHMETIC:
        return _ARITHMETIC[function](*map(numbers, values, labels))
    if function in COMPARISONS:
        return _compare(function, values, labels)
    if function in TEXT_FUNCTIONS:
        return call_on_codes(node, values)
    match function:
        case "true" | "false":
            return np.full(size, function == "true")
        case "and" | "or":
            return (np.logical_and if function == "and" else np.logical_or)(*map(truths, values, labels))
        case "not":
            return ~truths(values[0], labels[0])
        case "in" | "not in":
            found = np.zeros(size, bool)
            for item, label in zip(values[1:], labels[1:], strict=True):
                found |= _within(values[0], item, [labels[0], label])
            return found if function == "in" else ~found & ~is_missing(values[0])
        case "missing":
            return is_missing(values[0])
        case "low" | "high":
            return bounds(values[0])[function == "high"]
        case "distance":
            value, (low, high) = numbers(values[0], labels[0]), bounds(values[1])
            return np.maximum(0, np.maximum(low - value, value - high))
        case "if":
            return choose(truths(values[0], labels[0]), values[1], values[2])
        case "coalesce":
            return reduce(lambda first, second: choose(~is_missing(first), first, second), values)
    assert function == "where"
    return take(values[0], np.where(truths(values[1], labels[1]), np.arange(size), -1))


def _compare(operator: str, values: list[Column], labels: list[str]) -> np.ndarray:
    """A comparison with a missing value is false, whatever the operator."""
    if operator in ("==", "!=") and all(isinstance(value, pd.Categorical) for value in values):
        vocabulary: dict[str, int] = {}
        left, right = (text_codes(value, vocabulary) for value in values)
    elif any(is_missing(value[:1]).all() and is_missing(value).all() for value in values):
        return np.zeros(len(values[0]), bool)
    else:
        left, right = map(numbers, map(_quoted_number, values), labels)
    return (left < right) | (left > right) if operator == "!=" else _ORDER[operator](left, right)


def _quoted_number(value: Column) -> Column:
    """Let `code == '1'` work on a column that was read as numbers."""
    if isinstance(value, pd.Categorical) and len(value.categories) == 1:
        label = value.categories[0]
        if label.lstrip("-").replace(".", "", 1).isdecimal() and parse_band(label):
            return bounds(value)[0]
    return value


def _within(value: Column, item: Column, labels: list[str]) -> np.ndarray:
    if isinstance(value, pd.Categorical) or is_missing(value).all():
        return _compare("==", [value, item], labels)
    low, high = bounds(item)
    return (low <= value) & (value <= high)


def split_where(argument: Node) -> tuple[Node, Node]:
    """An aggregate's argument as (value, condition)."""
    if isinstance(argument, Call) and argument.function == "where":
        return argument.arguments[0], argument.arguments[1]
    return argument, Call("true")


def _aggregate(node: Call, scope: Scope) -> np.ndarray:
    function, (argument, condition) = node.function, split_where(node.arguments[0])
    collections = {name.owner or name.name for name in names(node)} & set(scope.children)
    if len(collections) != 1:
        example = f"as in {function}({next(iter(scope.children))}.age)" if scope.children else "but there are none here"
        raise InputError(f"{function}() runs over one kind of member, {example}", "Name one, or remove the call.")
    inner = _MemberScope(scope, collections.pop())
    value = _value(argument, inner)
    kept = truths(_value(condition, inner), describe(condition)) & ~is_missing(value) & (inner.rows >= 0)
    rows, size = inner.rows[kept], len(scope)
    if function == "count":
        counted = value[kept] if isinstance(value, np.ndarray) and value.dtype == bool else None
        return np.bincount(rows, counted, size).astype(np.float64)
    if function in ("any", "all"):
        hits = np.bincount(rows, truths(value, describe(argument))[kept] == (function == "any"), size)
        return hits > 0 if function == "any" else hits == 0
    known = numbers(value, describe(argument))[kept]
    if function in ("sum", "mean"):
        total = np.bincount(rows, known, size).astype(np.float64)
        return total if function == "sum" else total / np.bincount(rows, minlength=size)
    extreme = np.full(size, np.nan)
    (np.fmin if function == "min" else np.fmax).at(extreme, rows, known)
    return extreme
