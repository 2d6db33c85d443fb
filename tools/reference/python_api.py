"""The page of the Python API. Signatures are read from the source, so no library's version can change them."""

import ast
import dataclasses
import inspect
import re

import comppop
from tools.reference.docstrings import (
    UndescribedError,
    declared_fields,
    definition,
    docstring,
    field_description,
    own_classes,
)
from tools.reference.markdown import anchor, joined, page, table

_WIDTH = 80
_INTRODUCTION = """\
Everything here is reached through `import comppop`, and these names are the whole public API. Later releases keep them.
Submodules are not public.
Bad input raises an [`InputError`](#inputerror) that names the file, the place and the mend."""


def python_page() -> str:
    classes = sorted((name for name in comppop.__all__ if inspect.isclass(getattr(comppop, name))), key=str.lower)
    functions = sorted(set(comppop.__all__) - set(classes))
    blocks = ["# Python API", _INTRODUCTION, "## Functions", _contents(functions)]
    for name in functions:
        blocks += [f"### `{name}`", *_function(definition(getattr(comppop, name)), f"comppop.{name}")]
    blocks += ["## Classes", _contents(classes)]
    for name in classes:
        blocks += [f"### `{name}`", *_class(getattr(comppop, name))]
    return page(blocks)


def _contents(names: list[str]) -> str:
    texts = [docstring(definition(getattr(comppop, name)), name).text for name in names]
    firsts = [re.split(r"(?<=\.)\s", text)[0] for text in texts]
    return table(["Name", "Summary"], ([_link(name), first] for name, first in zip(names, firsts, strict=True)))


def _link(name: str) -> str:
    return f"[`{name}`](#{anchor(name)})"


def _annotation(node: ast.expr) -> str:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ast.unparse(node)


def _parameter(name: str, annotation: ast.expr, default: ast.expr | None) -> str:
    return f"{name}: {_annotation(annotation)}" + (f" = {ast.unparse(default)}" if default else "")


def _parameters(function: ast.FunctionDef) -> dict[str, str]:
    """Each parameter but `self`, as it is written. A bare `*` is there under its own name."""
    given = function.args
    defaults = [*[None] * (len(given.args) - len(given.defaults)), *given.defaults]
    listed = [pair for pair in zip(given.args, defaults, strict=True) if pair[0].arg not in ("self", "cls")]
    written = {arg.arg: _parameter(arg.arg, arg.annotation, default) for arg, default in listed}
    if given.vararg:
        written[given.vararg.arg] = f"*{given.vararg.arg}"
    elif given.kwonlyargs:
        written["*"] = "*"
    for arg, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        written[arg.arg] = _parameter(arg.arg, arg.annotation, default)
    return written | ({given.kwarg.arg: f"**{given.kwarg.arg}"} if given.kwarg else {})


def _signature(name: str, parameters: list[str], returns: ast.expr | None = None) -> str:
    end = f" -> {_annotation(returns)}" if returns else ""
    line = f"{name}({', '.join(parameters)}){end}"
    if len(line) > _WIDTH:
        line = "\n".join([f"{name}(", *(f"    {parameter}," for parameter in parameters), f"){end}"])
    # The tests run the blocks that are marked `python`, and a signature is no program.
    return f"```py\n{line}\n```"


def _arguments(parameters: dict[str, str], described: dict[str, str], name: str) -> str:
    names = [parameter for parameter in parameters if parameter[0] not in "*_"]
    if unmatched := sorted(set(names) ^ set(described)):
        raise UndescribedError(f"the signature of {name} and its 'Args:' differ in {joined(unmatched)}.")
    return table(["Argument", "Meaning"], ([f"`{argument}`", described[argument]] for argument in names))


def _function(node: ast.FunctionDef, name: str) -> list[str]:
    doc, parameters = docstring(node, name), _parameters(node)
    raised = [[_link(error), text] for error, text in doc.sections.get("Raises", {}).items()]
    return [
        _signature(name, list(parameters.values()), node.returns),
        doc.text,
        _arguments(parameters, doc.sections.get("Args", {}), name),
        table(["Raises", "When"], raised),
    ]


def _class(cls: type) -> list[str]:
    """What comes from a public base is left to that base's entry. What comes from a private one is shown here."""
    name, (own, *bases) = cls.__name__, own_classes(cls)
    public = [base.name for base in bases if base.name in comppop.__all__]
    shown = [own] if public else [own, *bases]
    doc, methods = docstring(own, name), {}
    for method in (node for source in shown for node in source.body if isinstance(node, ast.FunctionDef)):
        methods.setdefault(method.name, method)
    attributes = [[f"`{key}`", "", text] for key, text in doc.sections.get("Attributes", {}).items()]
    blocks = [doc.text]
    if dataclasses.is_dataclass(cls):
        fields = {key: node for key, (node, _) in declared_fields(own).items() if not key.startswith("_")}
        attributes += [[f"`{k}`", _type(node.annotation), field_description(cls, k)] for k, node in fields.items()]
        blocks.append("It is a frozen dataclass, and its fields are its arguments, in this order.")
    elif any(isinstance(node, ast.FunctionDef) and node.name == "__init__" for node in own.body):
        parameters = _parameters(methods["__init__"])
        blocks.insert(0, _signature(f"comppop.{name}", list(parameters.values())))
        blocks.append(_arguments(parameters, doc.sections.get("Args", {}), name))
    if public:
        blocks.append(f"It has all that {_link(public[0])} has.")
    entries = []
    for key, method in methods.items():
        if "property" in map(ast.unparse, method.decorator_list) and not key.startswith("_"):
            attributes.append([f"`{key}`", _type(method.returns), docstring(method, f"{name}.{key}").text])
        elif not key.startswith("_") or key == "__getitem__":
            entries += [f"#### `{name}.{key}`", *_function(method, f"{name}.{key}")]
    return [*blocks, table(["Attribute", "Type", "Meaning"], attributes), *entries]


def _type(annotation: ast.expr) -> str:
    """Code cannot hold a bar inside a table, so a union is put in words."""
    return " or ".join(f"`{part}`" for part in _annotation(annotation).split(" | "))
