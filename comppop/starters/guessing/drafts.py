"""The text of a table's section: ready to use, or commented out with blanks to fill in."""

from typing import Any

from comppop.errors import listing
from comppop.io.tables import is_total
from comppop.io.toml_text import toml_comment, toml_key, toml_section
from comppop.starters.guessing.tables import Guess

_MOST_LABELS = 130


def table_section(header: str, entries: dict[str, Any], guess: Guess) -> str:
    columns = {name: match.column for name, match in guess.matches.items()}
    comments = dict.fromkeys(("geography", "zone", "of", "by", "count", "cells"), "GUESS")
    if rivals := [rival for match in guess.matches.values() for rival in match.rivals[:3]]:
        comments["by"] += f": the labels also suit {listing(rivals)}"
    return toml_section(header, entries | {"by": guess.by(columns)} | guess.shape.keys, comments)


def draft_section(header: str, entries: dict[str, Any], guess: Guess, reason: str) -> str:
    """Once its lines are uncommented and each ? is replaced, this is a table like any other."""
    shape, attributes = guess.shape, guess.attributes
    columns: dict[str, str] = {}
    lines, stem = [], shape.sheet.path.stem
    for name, labels in shape.variables.items():
        match = guess.matches.get(name)
        if match and match.column not in columns.values():
            columns[name] = match.column
            continue
        labels = [label for label in labels if not is_total(label)]
        candidates = attributes.candidates(name, labels, stem)
        column = columns[name] = next((c for c in candidates if c not in columns.values()), "?")
        lines.append(toml_comment(f"Candidates for '{name}': {'; '.join(map(attributes.describe, candidates))}."))
        test = f"{column if column.isidentifier() else f'`{column}`'} == ?"
        for label in labels[:_MOST_LABELS]:
            key = f"labels.{toml_key(column if shape.wide else name)}."
            lines.append(key + toml_section("", {label: test}).strip())
        if len(labels) > _MOST_LABELS:
            lines.append(toml_comment(f"There are {len(labels) - _MOST_LABELS:,} more labels. Pick some in 'cells'."))
    keys = {key: value for key, value in shape.keys.items() if key != "columns" or len(value or ()) <= _MOST_LABELS}
    head = toml_section(header, entries | {"by": guess.by(columns)} | keys).strip().split("\n")
    intro = toml_comment(f"FILL IN: {reason}. To use this table, mend the lines below and uncomment them.")
    return "\n".join([intro, *map(toml_comment, (*head, *lines))]) + "\n\n"
