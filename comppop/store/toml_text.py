"""Write values as TOML that a person can read and edit."""

import json
import re
from collections.abc import Mapping
from typing import Any


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(k)} = {toml_value(v)}" for k, v in value.items()) + " }" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def toml_section(header: str, entries: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> str:
    """`comments` go after their keys. A long inline table gets a line for each entry. None is left out."""
    lines = [header] if header else []
    for name, value in entries.items():
        if value is not None:
            own = [f"{toml_key(name)} = {toml_value(value)}"]
            if len(own[0]) > 140 and isinstance(value, Mapping):
                own = [f"{toml_key(name)}.{toml_key(k)} = {toml_value(v)}" for k, v in value.items()]
            lines += [
                f"{own[0]}  {toml_comment(comments[name])}" if comments and name in comments else own[0],
                *own[1:],
            ]
    return "\n".join(lines) + "\n\n"
