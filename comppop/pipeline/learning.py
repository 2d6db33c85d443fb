"""Learn the shares and bands of a rule file from linked units."""

from pathlib import Path

import numpy as np
import pandas as pd

from comppop.census import Microdata
from comppop.errors import InputError, located
from comppop.hierarchy import parent_of, rows_in, weights_of
from comppop.io.files import Files
from comppop.io.folders import result_file
from comppop.io.samples import read_sample
from comppop.io.store import opened
from comppop.io.toml_text import toml_key, toml_section
from comppop.linking.engine import group_tallies
from comppop.linking.outcomes import rule_rows
from comppop.linking.ruleset import compile_rules
from comppop.population import Population, count_column
from comppop.rounding import apportion
from comppop.spec.loading import read_toml, validated
from comppop.spec.rules import load_rules
from comppop.spec.shipped import find_rules
from comppop.spec.sources import Members, Sample


def estimate_rules(
    rules: str | Path,
    source: Population | str | Path,
    out: str | Path | None = None,
    *,
    members: str = "persons",
    data: str | Path | None = None,
) -> str:
    """The text of a rule file, with its shares and bands estimated from linked units.

    Args:
        rules: A rule file, or the name of a shipped one.
        source: A population, or a spec with `[households.sample]` and `[households.members]`.
        out: A file to write the text to as well.
        members: In a population, the level whose link is measured.
    """
    path = find_rules(str(rules), Path())
    source = opened(source) if isinstance(source, Population) or Path(source).is_dir() else source
    inputs: list[Population | str | Path] = [path, source]

    def extended(name: str) -> Path:
        inputs.append(found := find_rules(name, path.parent))
        return found

    declared, sample = load_rules(path, extended), linked_sample(source, members, data)
    with located(path):
        compiled = compile_rules(declared, sample.members, sample.records)
    tallies = group_tallies(compiled, sample.household)
    weighted, plain = (
        pd.DataFrame(rule_rows(compiled.entries, weights @ tallies))
        for weights in (sample.weights, np.ones(len(sample.weights)))
    )
    top = declared.model_dump(exclude_defaults=True, exclude={"roles", "rule"})
    top["description"] = f"Shares and bands estimated from {len(sample.records):,} groups in {Path(sample.file).name}."
    text = toml_section("", top)
    for name, role in declared.roles.items():
        text += toml_section(f"[roles.{toml_key(name)}]", role.model_dump(exclude_defaults=True))
    for rule in declared.rule:
        entries, rows = rule.model_dump(exclude_defaults=True), weighted[weighted["rule"] == rule.name]
        found, cases = rows["achieved"].to_numpy(), plain.loc[plain["rule"] == rule.name, "applies"].max()
        if not cases > 0 or (rule.bands and not found[: len(rule.bands)].any()):
            note = "not estimated: the sample has no case of it"
        elif rule.bands:
            shares = apportion(found[: len(rule.bands)], 1000) / 1000
            entries["bands"] = dict(zip(rule.bands, shares.tolist(), strict=True))
            note = f"{cases:,} cases" + (
                f", leaving out {found[-1]:.1%} in no band" if len(found) > len(shares) else ""
            )
        elif rule.expect:
            entries["share"], note = round(float(found[0]), 3), f"{cases:,} cases"
        else:
            note = f"holds in {found[0]:.1%} of {cases:,} cases" if rule.require else f"its mean is {found[0]:,.4g}"
        text += toml_section("[[rule]]", entries, {"name": note})
    text = text.rstrip() + "\n"
    if out is not None:
        with result_file(out, inputs, (".toml", ".txt", "")) as draft:
            draft.write_text(text, "utf-8")
    return text


def linked_sample(source: Population | str | Path, members: str, data: str | Path | None) -> Microdata:
    if isinstance(source, Population):
        population = source
        groups = parent_of(population, members)
        if groups is None:
            raise InputError(f"this population has no linked {members}", "Name a level that has a parent.")
        frame, name = population[groups], f"the population '{population.manifest['spec']['name']}'"
        group = rows_in(population, members, groups)
        return Microdata(
            name, frame, weights_of(frame), population[members][group >= 0].reset_index(drop=True), group[group >= 0]
        )
    path = Path(source)
    section = read_toml(path).get("households")
    if not isinstance(section, dict) or not {"sample", "members"} <= set(section):
        raise InputError("it describes no linked sample", "Add [households.sample] and [households.members].", path)
    files = Files(Path(data or path.parent))
    sample = read_sample(
        files, validated(section["sample"], Sample, path), validated(section["members"], Members, path)
    )
    sample.records[count_column("persons")] = sample.sizes
    if "size" not in sample.records:
        sample.records["size"] = sample.sizes
    return sample
