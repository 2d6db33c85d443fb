"""The person sample: each variable is drawn given the earlier ones and scaled to the city totals."""

import numpy as np
import pandas as pd
from careers import EDUCATION, OCCUPATION, add_careers, column
from city import City, bounds
from fitting import apportion, bell, draw_like

RECORDS = 17_158
FEWEST_PER_CELL = 6
COLUMNS = ["sex", "age", "relation", "marital_status", "employment", "income", "mobility", "citizenship"]


def draw_cells(totals: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Share the records among the cells of sex, age and relation, topping up the rare ones, and draw exact ages."""
    rare = totals.to_numpy() / totals.sum() * RECORDS < FEWEST_PER_CELL + 1
    counts = np.full(len(totals), FEWEST_PER_CELL)
    counts[~rare] = apportion(totals.to_numpy()[~rare], RECORDS - FEWEST_PER_CELL * rare.sum())
    persons = totals.index.repeat(counts).to_frame(index=False)
    youngest = np.array([bounds(label)[0] for label in persons["age"]])
    years = rng.integers(0, 5, RECORDS)
    years = np.where(youngest == 85, np.minimum(rng.geometric(0.22, RECORDS) - 1, 15), years)
    left_home = (youngest == 15) & persons["relation"].isin(["head", "partner"])
    persons["age"] = youngest + np.where(left_home, rng.integers(3, 5, RECORDS), years)
    return persons


def draw_marital_status(adults: pd.DataFrame, totals: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draw never married, married, separated, divorced or widowed."""
    age, relation = adults["age"].to_numpy(), adults["relation"]
    female = (adults["sex"] == "female").to_numpy()
    single = np.interp(age, [18, 22, 27, 32, 42, 55], [30, 4, 1, 0.4, 0.13, 0.07])
    single *= np.where(relation == "child", 8, 1)
    married = np.select(
        [relation == "partner", (relation == "head") & ~female, relation == "head", relation == "other relative"],
        [16, 1.9, 0.2, 0.12],
        0.03,
    )
    parted = np.interp(age, [19, 26, 40, 55, 80], [0, 0.25, 1, 1, 0.2])
    widowed = np.interp(age, [25, 45, 55, 65, 75, 85], [0, 0.02, 0.1, 0.35, 0.9, 2]) * np.where(female, 1.4, 0.5)
    weights = np.column_stack([single, married * (age >= 18), 0.09 * parted, 0.2 * parted, widowed])
    return draw_like(weights, totals, rng)


def draw_employment(adults: pd.DataFrame, totals: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draw employed, unemployed or not in the labour force."""
    age = adults["age"].to_numpy()
    active = np.interp(age, [15, 19, 25, 48, 57, 62, 67, 75, 85], [0.25, 0.65, 0.87, 0.87, 0.66, 0.4, 0.1, 0.03, 0])
    jobless = np.interp(age, [15, 24, 35, 60, 70], [0.22, 0.15, 0.08, 0.06, 0.02])
    jobless *= np.where(adults["relation"].isin(["head", "partner"]), 1, 1.3)
    return draw_like(np.column_stack([active * (1 - jobless), active * jobless, 1 - active]), totals, rng)


def income_rank(adults: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Order adults from least to most income; those most likely to have none come first."""
    age = adults["age"].to_numpy()
    employed, head = (adults["employment"] == "Employed").to_numpy(), (adults["relation"] == "head").to_numpy()
    wage = np.interp(age, [15, 19, 23, 28, 40, 55, 70], [7.2, 8.5, 9.3, 9.95, 10.3, 10.35, 10.1])
    wage += adults["occupation"].map(column(OCCUPATION, 3)).fillna(0).to_numpy(float)
    transfers = np.interp(age, [15, 20, 30, 55, 63, 66], [5.5, 7.4, 8.2, 8.5, 8.9, 9.55]) + 0.7 * head * (age < 65)
    score = np.where(employed, wage, transfers) + 0.2 * head
    score += 0.1 * adults["education"].map(column(EDUCATION, 1)).to_numpy(float)
    score += rng.normal(0, np.select([employed, age >= 65], [0.6, 0.45], 1.0))
    score -= 10 * (~employed & ~head & (age < 65) & (rng.random(len(age)) < 0.4))
    return np.argsort(score, kind="stable")


def draw_income(adults: pd.DataFrame, totals: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Deal the city's income bands out by rank and draw whole dollars within each band."""
    bands = totals.index.repeat(apportion(totals.to_numpy(), len(adults)))
    low, high = np.array([bounds(label) for label in bands]).T
    tail = np.minimum(low * (1 + rng.pareto(3.6, len(low))), 400_000)
    within = rng.uniform(low, np.where(np.isinf(high), low, high) + 1)
    dollars = np.sort(np.where(np.isinf(high), tail, within)).astype(int)
    ranked = adults.index[income_rank(adults, rng)]
    working = (adults.loc[ranked, "employment"] == "Employed").to_numpy()
    unpaid = ranked[~working][: (dollars == 0).sum()]
    ranked = unpaid.append(ranked[~ranked.isin(unpaid)])
    return pd.DataFrame({"income": dollars, "income_band": bands}, index=ranked)


def draw_mobility(persons: pd.DataFrame, totals: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draw five-year mobility: young adults who have left home, and small children, move most."""
    age = persons["age"].to_numpy()
    odds = np.interp(age, [0, 7, 15, 22, 28, 35, 45, 60, 80], [0.9, 0.9, 0.5, 1, 2.2, 1.1, 0.5, 0.27, 0.18])
    at_home = persons["relation"] == "child"
    odds *= np.select(
        [at_home & (age >= 18), ~at_home & (age < 27), persons["relation"] == "unrelated"], [0.3, 4, 2], 1
    )
    far = odds * (1 + 0.5 * bell(age, 28, 8))
    abroad = far * np.where(persons["relation"] == "other relative", 3, 1)
    return draw_like(np.column_stack([np.ones(len(age)), odds, far, far, abroad]), totals, rng)


def draw_citizenship(persons: pd.DataFrame, totals: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draw citizenship: most recent arrivals from abroad are not yet citizens."""
    odds = np.where(persons["mobility"] == "Movers External migrants", 70, 1)
    odds = odds * np.interp(persons["age"], [0, 25], [0.2, 1])
    return draw_like(np.column_stack([np.ones(len(odds)), odds]), totals, rng)


def make_persons(city: City, rng: np.random.Generator) -> pd.DataFrame:
    """Return the sample in random order, with each record's band of the income table as `income_band`."""
    persons = draw_cells(city["persons_sex_age_relation"], rng)
    persons = persons.assign(marital_status="Person under 15", employment="under 15")
    adult = persons["age"] >= 15
    sexes = {sex: adult & (persons["sex"] == sex) for sex in ("female", "male")}

    statuses = city["persons_marital_status"].drop("Person under 15")
    persons.loc[adult, "marital_status"] = draw_marital_status(persons[adult], statuses, rng)
    for sex, rows in sexes.items():
        totals = city["persons_sex_employment"][sex].drop("under 15")
        persons.loc[rows, "employment"] = draw_employment(persons[rows], totals, rng)
    add_careers(persons, rng)
    bands = city["persons_sex_income"]
    incomes = [draw_income(persons[rows], bands[sex].drop("under 15"), rng) for sex, rows in sexes.items()]
    persons = persons.join(pd.concat(incomes)).astype({"income": "Int64"}).fillna({"income_band": "under 15"})
    persons["mobility"] = draw_mobility(persons, city["persons_mobility_5y"], rng)
    persons["citizenship"] = draw_citizenship(persons, city["persons_citizenship"], rng)

    persons = persons[[*COLUMNS, "education", "occupation", "industry", "income_band"]].iloc[rng.permutation(RECORDS)]
    persons.insert(0, "record", np.arange(1, RECORDS + 1))
    return persons.reset_index(drop=True)
