"""The few pieces of Markdown that the pages share."""

import re
from collections.abc import Iterable, Sequence


def anchor(heading: str) -> str:
    """As MkDocs and GitHub both make it, for the headings that the reference has."""
    return re.sub(r"[^\w -]", "", heading).strip().lower().replace(" ", "-")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Nothing, if there are no rows."""
    lines = [[cell.replace("|", r"\|").replace("\n\n", "<br><br>") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *lines)) if lines else ""


def joined(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def page(blocks: Iterable[str]) -> str:
    return "\n\n".join(filter(None, blocks)) + "\n"
