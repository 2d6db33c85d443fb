"""Split the city totals among the tracts.

Household sizes come first and fix each tract's persons, heads and partners. Every later table starts from what the
sample implies given an earlier one, so whole records can fit them all together. It is then tilted by the tract's
scores and fitted to both the tract's and the city's totals.
"""

import numpy as np
import pandas as pd
from city import MARRIED, City, bounds, midpoints
from fitting import apportion, bell, fit, fit_whole, standardise
from geography import Tracts
from household_sample import SIZES, STRUCTURES

# Frames here have a row for each tract and a column for each cell of a city table.
Wide = dict[str, pd.DataFrame]


def tilt(
    tracts: Tracts, rng: np.random.Generator, urban: np.ndarray, wealth: np.ndarray | None = None, noise: float = 0.08
) -> np.ndarray:
    """Return a factor for each tract and cell, given each cell's log response to the two scores."""
    log = np.outer(tracts.urban, urban)
    if wealth is not None:
        log += np.outer(tracts.wealth, wealth)
    return np.exp(log + rng.normal(0, noise, log.shape))


def split(
    seed: np.ndarray, totals: pd.Series, blocks: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
) -> pd.DataFrame:
    """Fit a table block by block; a block is a mask of cells and the sum they must have in each tract."""
    counts = np.zeros(seed.shape, dtype=int)
    for cells, rows in blocks:
        counts[:, cells] = fit_whole(seed[:, cells], rows, totals.to_numpy()[cells], rng)
    return pd.DataFrame(counts, columns=totals.index)


def split_all(seed: np.ndarray, totals: pd.Series, rows: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Fit a table that has one total in each tract."""
    return split(seed, totals, [(np.ones(len(totals), dtype=bool), rows)], rng)


def implied(known: pd.DataFrame, sample: pd.DataFrame, cells: pd.Index) -> np.ndarray:
    """Return each tract's expected counts in `cells`, given a known table and the sample's joint distribution."""

    def position(index: pd.Index) -> np.ndarray:
        return index.get_indexer(sample.set_index(list(index.names)).index)

    joint = np.zeros((known.shape[1], len(cells)))
    np.add.at(joint, (position(known.columns), position(cells)), 1)
    return known.to_numpy() @ (joint / joint.sum(axis=1, keepdims=True))


def level(cells: pd.Index, name: str) -> np.ndarray:
    """Return one variable's label for every cell."""
    return cells.get_level_values(name).to_numpy()


def household_sizes(totals: pd.Series, tracts: Tracts, rng: np.random.Generator) -> pd.DataFrame:
    """Choose each tract's number of households and split it by size."""
    weights = np.exp(np.clip(rng.normal(0, 0.36, len(tracts.zones)), -1, 0.7) + 0.04 * tracts.urban)
    seed = tilt(tracts, rng, np.array([0.38, 0.05, -0.07, -0.24, -0.16]), np.array([-0.08, 0, 0, 0.05, 0]), 0.06)
    return split_all(seed, totals, apportion(weights, totals.sum()), rng)


def sex_age_relation(totals: pd.Series, sizes: pd.DataFrame, tracts: Tracts, rng: np.random.Generator) -> pd.DataFrame:
    """Give each tract the heads, partners and other members that its household sizes call for."""
    relation, sex = level(totals.index, "relation"), level(totals.index, "sex")
    age = np.array([bounds(label)[0] + 2 for label in level(totals.index, "age")])
    head, partner = relation == "head", relation == "partner"
    counts = sizes.to_numpy()

    # The 4-5 class takes up whatever the city's persons require once the 6+ class is at its assumed mean.
    persons = counts[:, :3] @ [1, 2, 3] + np.rint(counts[:, 4] * SIZES["persons"].iloc[4]).astype(int)
    persons += apportion(counts[:, 3], totals.sum() - persons.sum())
    heads = counts.sum(axis=1)
    couples = counts @ [0, 0.75, 0.76, 0.89, 0.87] * np.exp(0.025 * np.tanh(tracts.wealth) - 0.025 * tracts.urban)
    partners = apportion(couples, totals[partner].sum())

    urban = 0.25 * bell(age, 25, 6) + 0.22 * bell(age, 82, 12) - 0.08 * bell(age, 44, 10)
    urban = np.where(relation == "child", 0.08 * bell(age, 2, 5), urban)
    urban += 0.22 * (head & (sex == "female")) + 0.35 * (relation == "unrelated") + 0.1 * (relation == "other relative")
    seed = tilt(tracts, rng, urban, 0.1 * bell(age, 52, 10) - 0.08 * bell(age, 25, 6))
    # Some neighbourhoods are older than others, their children included.
    maturity = np.where(relation == "child", np.minimum(age, 25) / 22, age / 18)
    seed *= np.exp(np.outer(rng.normal(0, 0.16, len(heads)), maturity))
    blocks = [(head, heads), (partner, partners), (~head & ~partner, persons - heads - partners)]
    return split(seed, totals, blocks, rng)


def person_tables(
    city: City, base: pd.DataFrame, sample: pd.DataFrame, tracts: Tracts, rng: np.random.Generator
) -> Wide:
    """Derive the other person tables from `base`, the table of sex, age and relation."""
    young = np.array([bounds(label)[0] < 15 for label in level(base.columns, "age")])
    tables = {}

    def total(cells: np.ndarray) -> np.ndarray:
        return base.loc[:, cells].sum(axis=1).to_numpy()

    for variable in ("employment", "income"):
        totals = city[f"persons_sex_{variable}"]
        labels = level(totals.index, variable)
        if variable == "employment":
            wealth = 0.13 * (labels == "Employed") - 0.2 * (labels == "Unemployed")
        else:
            wealth = 0.42 * np.log(np.maximum(midpoints(labels), 12_000) / 12_000) + 0.1 * (labels == "Without income")
        seed = implied(base, sample, totals.index) * tilt(tracts, rng, np.zeros(len(labels)), wealth)
        blocks = [
            (
                (level(totals.index, "sex") == sex) & ((labels == "under 15") == child),
                total((level(base.columns, "sex") == sex) & (young == child)),
            )
            for sex in ("female", "male")
            for child in (True, False)
        ]
        tables[f"persons_sex_{variable}"] = split(seed, totals, blocks, rng)

    # The city has exactly two married persons for each partner, and so has every tract.
    totals = city["persons_marital_status"]
    child, married = totals.index == "Person under 15", totals.index == MARRIED
    spouses = apportion(total(level(base.columns, "relation") == "partner"), totals[MARRIED])
    seed = implied(base, sample, totals.index) * tilt(tracts, rng, np.array([0, 0, 0, 0.08, 0.08, 0]), noise=0.05)
    blocks = [(child, total(young)), (married, spouses), (~child & ~married, total(~young) - spouses)]
    tables["persons_marital_status"] = split(seed, totals, blocks, rng)

    everyone = base.sum(axis=1).to_numpy()
    totals = city["persons_mobility_5y"]
    seed = implied(base, sample, totals.index) * tilt(tracts, rng, np.array([0, 0.28, 0.1, 0.25, 0.6]), noise=0.16)
    tables["persons_mobility_5y"] = mobility = split_all(seed, totals, everyone, rng)
    totals = city["persons_citizenship"]
    seed = implied(mobility, sample, totals.index) * tilt(tracts, rng, np.array([0, 0.15]))
    tables["persons_citizenship"] = split_all(seed, totals, everyone, rng)
    return tables


def household_incomes(
    totals: pd.Series, seed: np.ndarray, households: np.ndarray, earned: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Tilt each tract's household incomes until their sum is in proportion to what its persons receive."""
    dollars = midpoints(totals.index)
    target = earned / earned.sum() * (totals.to_numpy() @ dollars)
    for _ in range(20):
        seed = fit(seed, households, totals.to_numpy())
        seed *= np.exp(np.outer(np.log(target / (seed @ dollars)), standardise(np.log(dollars))))
    return split_all(seed, totals, households, rng)


def household_tables(city: City, known: Wide, sample: pd.DataFrame, tracts: Tracts, rng: np.random.Generator) -> Wide:
    """Derive structure, tenure and income from the known household sizes and person incomes."""
    sizes, incomes = known["households_size"], known["persons_sex_income"]
    households = sizes.sum(axis=1).to_numpy()

    totals = city["households_structure"]
    traits = STRUCTURES.loc[totals.index]
    seed = tilt(tracts, rng, traits["urban"].to_numpy(), 0.3 * traits["rich"].to_numpy(), 0.3)
    # Row houses, towers and movable dwellings come in clusters.
    seed *= rng.lognormal(0, [0, 0.4, 0.7, 0.2, 0.5, 0.2, 0.6, 1.8], seed.shape)
    structure = split_all(seed * implied(sizes, sample, totals.index), totals, households, rng)

    totals = city["households_tenure"]
    seed = implied(structure, sample, totals.index) * tilt(tracts, rng, np.zeros(2), np.array([0.08, 0]), 0.04)
    tenure = split_all(seed, totals, households, rng)

    totals = city["households_income"]
    labels = level(incomes.columns, "income")
    earned = incomes.to_numpy() @ np.where(labels == "under 15", 0, midpoints(labels))
    seed = implied(sizes, sample, totals.index) * tilt(tracts, rng, np.zeros(len(totals)))
    income = household_incomes(totals, seed, households, earned, rng)
    return {"households_structure": structure, "households_tenure": tenure, "households_income": income}


def long_form(table: pd.DataFrame, zones: list[str]) -> pd.DataFrame:
    """Return one row for each tract and non-zero cell."""
    rows, cells = np.nonzero(table.to_numpy())
    long = table.columns[cells].to_frame(index=False)
    long.insert(0, "zone", np.array(zones)[rows])
    return long.assign(count=table.to_numpy()[rows, cells])


def make_tables(
    city: City, tracts: Tracts, persons: pd.DataFrame, households: pd.DataFrame, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Return the ten tract tables in long form."""
    sizes = household_sizes(city["households_size"], tracts, rng)
    base = sex_age_relation(city["persons_sex_age_relation"], sizes, tracts, rng)
    age_bands = np.array(sorted(set(level(base.columns, "age")), key=bounds))
    persons = persons.assign(age=age_bands[np.minimum(persons["age"], 85) // 5], income=persons["income_band"])

    tables = {"households_size": sizes, "persons_sex_age_relation": base}
    tables |= person_tables(city, base, persons, tracts, rng)
    tables |= household_tables(city, tables, households.rename(columns={"income_band": "income"}), tracts, rng)
    return {name: long_form(table, tracts.zones) for name, table in tables.items()}
