"""Which optional rules these records can use, and what to say of the others."""

import pandas as pd

from comppop.errors import Caution, listing
from comppop.expressions import Call, Name, Text, find_name, fold, names, parse
from comppop.spec.rules import GROUP, Rule


def listed_labels(rule: Rule) -> tuple[str, list[str]] | None:
    """The column and labels of a rule that applies `when = "group.COLUMN in ['label', ...]"`."""
    tree = parse(rule.when or "true")
    if isinstance(tree, Call) and tree.function == "in":
        column, *items = tree.arguments
        labels = [item.value for item in items if isinstance(item, Text)]
        if isinstance(column, Name) and column.owner == GROUP and len(labels) == len(items):
            return column.name, labels
    return None


def usable(rules: list[Rule], members: pd.DataFrame, groups: pd.DataFrame) -> tuple[list[Rule], list[str]]:
    """The rules to use, and notes. A label that none of a column's optional rules lists is warned of."""
    used: list[Rule] = []
    skipped: dict[str, list[str]] = {}
    known: dict[str, list[str]] = {}
    for rule in rules:
        absent = _absent_column(rule, members, groups) if rule.optional else None
        reason = absent and f"there is no column '{absent}'"
        if rule.optional and not absent and (listed := listed_labels(rule)):
            column = str(find_name(listed[0], groups.columns))
            if pd.api.types.is_numeric_dtype(groups[column]):
                reason = f"'{column}' holds numbers and not labels"
            else:
                known.setdefault(column, []).extend(listed[1])
        if reason:
            skipped.setdefault(reason, []).append(rule.name)
        else:
            used.append(rule)
    notes = [
        f"the optional rule{'s' * (len(own) > 1)} {listing(own, 2)} {'are' if own[1:] else 'is'} not used, as {reason}"
        for reason, own in skipped.items()
    ]
    for column, labels in known.items():
        if left := [label for label in groups[column].dropna().unique() if fold(label) not in map(fold, labels)]:
            notes.append(
                Caution(
                    f"no rule knows the {column} {listing(left)}, so those groups are filled without regard to it. "
                    f"Recode it to labels such as {listing(dict.fromkeys(labels), 4)}"
                )
            )
    return used, notes


def _absent_column(rule: Rule, members: pd.DataFrame, groups: pd.DataFrame) -> str | None:
    used = [name for source in (rule.when or "true", rule.expression) for name in names(parse(source)) if name.owner]
    return next(
        (n.name for n in used if not find_name(n.name, (groups if n.owner == GROUP else members).columns)), None
    )
