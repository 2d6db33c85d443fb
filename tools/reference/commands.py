"""The page of the commands, from the declarations of their arguments and options."""

import inspect
import re
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import typer
from typer.models import ArgumentInfo

from comppop.cli import app
from comppop.cli.options import TASKS
from tools.reference.docstrings import UndescribedError, unwrapped
from tools.reference.markdown import page, table

_INTRODUCTION = """\
`comppop --help` lists the commands, `comppop COMMAND --help` describes one, and `comppop --version` shows the version.
A command exits with 0 on success, with 2 on bad input, and with 1 otherwise. An option that takes one value is refused
if it is given two."""


def commands_page() -> str:
    built = typer.main.get_command(app).commands
    functions = {
        each.name or each.callback.__name__.replace("_", "-"): each.callback for each in app.registered_commands
    }
    if unlisted := sorted(set(functions) - {name for names in TASKS.values() for name in names}):
        raise UndescribedError(f"the command '{unlisted[0]}' is under none of the TASKS.")
    blocks = ["# Commands", _INTRODUCTION]
    for task, names in TASKS.items():
        blocks.append(f"## {task}")
        for name in names:
            blocks += _command(name, functions[name], {each.name: each.opts for each in built[name].params})
    return page(blocks)


def _command(name: str, function: Callable[..., None], flags: dict[str, list[str]]) -> list[str]:
    if not function.__doc__:
        raise UndescribedError(f"the command '{name}' has no docstring.")
    arguments, required, rows, more = [], [], [], False
    for key, parameter in inspect.signature(function).parameters.items():
        kind, info = get_args(parameter.annotation)
        if not info.help:
            raise UndescribedError(f"'{key}' of the command '{name}' has no help.")
        needed, value = parameter.default is parameter.empty, _placeholder(key, kind, info)
        if isinstance(info, ArgumentInfo):
            arguments.append(value if needed else f"[{value}]")
            written = f"`{value}`"
        else:
            ordered = sorted(flags[key], key=len, reverse=True)
            required += [f"{ordered[0]} {value}"] * needed
            more = more or not needed
            written = ", ".join(f"`{flag} {value}`" if value else f"`{flag}`" for flag in ordered)
        rows.append([written, _meaning(kind, info, parameter.default, needed)])
    usage = " ".join(["comppop", name, *arguments, *required, *["[OPTIONS]"] * more])
    about = unwrapped(function.__doc__)
    return [f"### `{name}`", about, f"```console\n{usage}\n```", table(["Argument or option", "Meaning"], rows)]


def _choices(kind: Any, info: Any) -> list[str]:
    if "|" in (info.metavar or ""):
        return info.metavar.split("|")
    return next((list(get_args(each)) for each in (kind, *get_args(kind)) if get_origin(each) is Literal), [])


def _placeholder(key: str, kind: Any, info: Any) -> str:
    if kind is bool:
        return ""
    if info.metavar and not _choices(kind, info):
        return info.metavar
    return key.upper() + "..." * (get_origin(kind) is list)


def _meaning(kind: Any, info: Any, default: Any, needed: bool) -> str:
    parts = [re.sub(r"(?<![\w-])--[a-z-]+", r"`\g<0>`", info.help)]
    if choices := _choices(kind, info):
        parts.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
    if info.min is not None:
        parts.append(f"At least {info.min}." if info.max is None else f"From {info.min} to {info.max}.")
    if needed:
        parts.append("**Required.**")
    elif default is not None and kind is not bool:
        parts.append(f"Default: `{default}`.")
    return " ".join(parts)
