"""The text of a table's section: ready to use, or commented out with blanks to fill in."""

import re
from typing import Any

from comppop.errors import listing
from comppop.readers.tables.counts import is_total
from comppop.starters.guessing.tables import Guess
from comppop.store.toml_text import toml_comment, toml_key, toml_section, toml_value

_MOST_LABELS = 130
_LINE_CODE = re.compile(r"[A-Z]+\d+\w*_E?\d{3,4}E?")


def table_section(header: str, entries: dict[str, Any], guess: Guess) -> str:
    columns = {name: match.column for name, match in guess.matches.items()}
    comments = dict.fromkeys(("geography", "zone", "of", "by", "count", "cells"), "GUESS")
    if rivals := [rival for match in guess.matches.values() for rival in match.rivals[:3]]:
        comments["by"] += f": the labels also suit {listing(rivals)}"
    return _topics(guess) + toml_section(header, entries | {"by": guess.by(columns)} | guess.shape.keys, comments)


def _topics(guess: Guess) -> str:
    if len(topics := guess.shape.topics) < 2:
        return ""
    intro = (
        f"The next file holds {len(topics):,} tables. To fit another, copy its section with a 'name' and one of these:"
    )
    return "".join(f"{toml_comment(line)}\n" for line in (intro, *(f"  topic = {toml_value(t)}" for t in topics)))


def draft_section(header: str, entries: dict[str, Any], guess: Guess, reason: str) -> str:
    """Once its lines are uncommented and each ? is replaced, this is a table like any other."""
    labels = next(iter(guess.shape.variables.values()), [])
    coded = guess.shape.wide and (len(labels) > _MOST_LABELS or all(map(_LINE_CODE.fullmatch, labels)))
    keys, lines = ({}, _cells(guess, labels)) if coded and not guess.matches else _labels(guess)
    head = toml_section(header, entries | keys).strip().split("\n")
    intro = f"FILL IN: {reason}. To use this table, mend the lines below and uncomment them."
    return _topics(guess) + "\n".join(map(toml_comment, (intro, *head, *lines))) + "\n\n"


def _cells(guess: Guess, columns: list[str]) -> list[str]:
    """Columns that are codes, or too many to be one variable, are each given a test."""
    hint = f"Keep the columns that you want, each with a test of the sample's {listing(guess.attributes.values, 20)}."
    return [toml_comment(hint), *(f'cells.{toml_key(column)} = "?"' for column in columns)]


def _labels(guess: Guess) -> tuple[dict[str, Any], list[str]]:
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
    return {"by": guess.by(columns)} | shape.keys, lines
