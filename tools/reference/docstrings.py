"""Read descriptions from the source, so that the package itself spends no time on them."""

import ast
import inspect
import re
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

Definition = ast.ClassDef | ast.FunctionDef
_SECTION = re.compile(r"^(Args|Attributes|Raises):\n((?: {4}.*\n?)+)", re.MULTILINE)


class UndescribedError(Exception):
    """Something that the reference lists has no description."""


@dataclass(frozen=True)
class Docstring:
    """`text` has a line for each paragraph. `sections` has the entries under `Args`, `Attributes` and `Raises`."""

    text: str
    sections: dict[str, dict[str, str]]


@cache
def _module(file: str) -> ast.Module:
    return ast.parse(Path(file).read_text("utf-8"))


def definition(thing: Any) -> Definition:
    """The source of a class or function at the top of its module."""
    body = _module(inspect.getfile(inspect.unwrap(thing))).body
    return next(node for node in body if isinstance(node, Definition) and node.name == thing.__name__)


def own_classes(cls: type) -> list[ast.ClassDef]:
    """The source of a class and of its bases in comppop, with the class first."""
    return [definition(base) for base in cls.__mro__ if base.__module__.startswith("comppop.")]


def unwrapped(text: str) -> str:
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in re.split(r"\n\s*\n", text.strip()))


def docstring(node: Definition, name: str) -> Docstring:
    if not (whole := ast.get_docstring(node)):
        raise UndescribedError(f"{name} has no docstring.")
    sections = {}
    for title, body in _SECTION.findall(whole):
        entries = (entry.partition(": ") for entry in re.split(r"\n(?= {4}\S)", body))
        sections[title] = {key.strip(): unwrapped(text) for key, _, text in entries}
    return Docstring(unwrapped(_SECTION.sub("", whole)), sections)


def declared_fields(node: ast.ClassDef) -> dict[str, tuple[ast.AnnAssign, str]]:
    """Each annotated name of a class's body, with the docstring that follows it, or else with nothing."""
    fields = {}
    for statement, after in pairwise([*node.body, None]):
        if isinstance(statement, ast.AnnAssign):
            described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            fields[ast.unparse(statement.target)] = statement, unwrapped(after.value.value) if described else ""
    return fields


def field_description(cls: type, name: str) -> str:
    """A field is described where it is declared, which may be in a base."""
    text = next(fields[name][1] for fields in map(declared_fields, own_classes(cls)) if name in fields)
    if not text:
        raise UndescribedError(f"{cls.__module__}.{cls.__name__}.{name} has no description. Put a docstring below it.")
    return text
