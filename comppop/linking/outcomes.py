"""What a link achieved, rule by rule, and why a hard rule could not hold."""

from collections import Counter

import numpy as np
import pandas as pd

from comppop.expressions import names, parse
from comppop.linking.capacity import capacity
from comppop.linking.ruleset import Entry, RuleSet
from comppop.linking.sampler.state import Linked
from comppop.linking.structure import describe_row
from comppop.spec.rules import GROUP

_KINDS = {"require": "hard", "expect": "share", "distribution": "distribution", "minimise": "minimise"}


def rule_rows(entries: list[Entry], tally: np.ndarray) -> list[dict[str, object]]:
    """One row for each rule, or each band of a distribution.

    `applies` counts the groups, or the members under `each`, that the rule was tried on, and `violations` those that
    it failed on (for a distribution: those in no band). A minimised quantity's `achieved` is its mean. A rule
    with odds declares no share.
    """
    rows = []
    for entry in entries:
        counts, rule = tally[entry.check.outcomes], entry.rule
        kind = _KINDS[rule.kind] if rule else "hard"
        applies = counts[0] if kind == "minimise" else counts.sum() if kind == "distribution" else counts[:2].sum()
        parts: list[tuple[str, float, float, float]] = [("", 1.0, counts[0], counts[1])]
        if kind == "minimise":
            parts = [("", np.nan, counts[1], 0)]
        elif rule and not entry.hard:
            shares = np.full(len(counts), np.nan) if entry.shares is None else entry.shares
            parts = [("", shares[0], counts[0], counts[1])]
            if rule.labels:
                parts = [(band, shares[n], counts[n], 0) for n, band in enumerate(rule.labels)]
                parts += [("(no band)", shares[-1], counts[-1], counts[-1])] if counts[-1] else []
        rows += [
            {
                "rule": entry.name,
                "kind": kind,
                "band": band,
                "declared": declared,
                "achieved": count / applies if applies else np.nan,
                "applies": int(applies),
                "violations": int(violations),
            }
            for band, declared, count, violations in parts
        ]
    return rows


def broken_rules(rules: RuleSet, linked: Linked) -> list[tuple[int, Entry]]:
    """Each group that breaks a hard rule, once for each such rule."""
    hard = [entry for entry in rules.entries if entry.hard]
    return [(g, entry) for g, tally in linked.broken.items() for entry in hard if tally[entry.check.first + 1] > 0]


def explain(
    rules: RuleSet,
    linked: Linked,
    entry: Entry,
    group: int,
    zone: np.ndarray,
    members: pd.DataFrame,
    groups: pd.DataFrame,
) -> str:
    """Why `group` breaks a rule. `zone` marks the groups of its zone."""
    sizes, classes = np.unique(rules.limits[zone], axis=0, return_counts=True)
    room = capacity(rules.roles, sizes)
    by_class = np.bincount(room.class_of_role[rules.role[zone[linked.group]]], minlength=len(room.names))
    if entry.rule is None and (reason := room.explain(by_class, classes)):
        return reason
    sources = [entry.rule.expression, entry.rule.when] if entry.rule else [rules.rules.size]
    used = [name for source in sources if source for name in names(parse(source))]
    own = describe_row(groups, group, [name.name for name in used if name.owner in (GROUP, None)])
    kinds: Counter[str] = Counter()
    for member in np.flatnonzero(linked.group == group)[:500]:
        values = describe_row(members, member, [name.name for name in used if name.owner not in (GROUP, None)])
        kinds[rules.roles.names[rules.role[member]] + (f" ({values})" if values else "")] += 1
    held = [f"{count} of {kind}" if count > 1 else kind for kind, count in kinds.most_common(8)]
    return (
        "the search found no exchange within the zone that mends it without breaking a hard rule elsewhere. "
        f"One such group{f' ({own})' if own else ''} has: {', '.join(held) or 'no members'}"
    )
