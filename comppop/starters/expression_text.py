"""Names and text as our expressions spell them, for specs that are written from another tool's files."""

import re


class UntranslatableError(ValueError):
    pass


def column_name(name: str) -> str:
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in ("where", "or", "and", "not", "in", "true", "false")
    return name if plain else f"`{name}`"


def quoted(text: str) -> str:
    if "'" in text and '"' in text:
        raise UntranslatableError(f"the text {text} has both kinds of quote")
    return f'"{text}"' if "'" in text else f"'{text}'"
