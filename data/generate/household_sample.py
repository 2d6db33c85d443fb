"""The household sample: size, then income, structure, tenure, rooms and the price of the dwelling."""

import numpy as np
import pandas as pd
from city import City, midpoints
from fitting import apportion, bell, draw_like

RECORDS = 6_544
MEAN_VALUE = 150_000
MEAN_RENT = 600

# By size class: mean persons and usual income.
SIZES = pd.DataFrame(
    {"persons": [1, 2, 3, 4.3, 6.4], "income": [17_000, 40_000, 52_000, 66_000, 70_000]},
    index=["1 person", "2 persons", "3 persons", "4 - 5 persons", "6 or more persons"],
)

# By structure: appeal to large and to rich households, odds of owning, usual rooms, relative price, pull to the centre.
STRUCTURES = pd.DataFrame.from_dict(
    {
        "Single-detached house": (0.5, 0.6, 11, 6.9, 1.0, -0.55),
        "Semi-detached house": (0.6, 0.1, 2, 6.0, 0.85, 0),
        "Row house": (0.6, -0.1, 0.8, 5.7, 0.82, -0.25),
        "Apartment detached duplex": (-0.3, -0.2, 0.45, 4.9, 0.85, 0.6),
        "Apartment building five or more storeys": (-1.1, -0.2, 0.12, 3.8, 0.9, 0.85),
        "Apartment building less than five storeys": (-0.9, -0.4, 0.1, 3.9, 0.8, 0.7),
        "Other single attached house": (0, -0.1, 1, 5.2, 0.8, 0.4),
        "Movable dwelling": (-0.4, -0.3, 5, 4.4, 0.4, -1.5),
    },
    orient="index",
    columns=["large", "rich", "owning", "rooms", "price", "urban"],
)


def draw_categories(city: City, rng: np.random.Generator) -> pd.DataFrame:
    """Draw the four table variables. The first records hold every combination of size, structure and tenure."""
    sizes, bands = city["households_size"], city["households_income"]
    structures, tenures = city["households_structure"], city["households_tenure"]
    grid = pd.MultiIndex.from_product([sizes.index, structures.index, tenures.index]).to_frame(index=False)
    size = np.concatenate([grid["size"], sizes.index.repeat(apportion(sizes.to_numpy(), RECORDS - len(grid)))])
    traits = SIZES.loc[size]

    levels = pd.Series(np.log(midpoints(bands.index)), index=bands.index)
    band = draw_like(bell(levels.to_numpy(), np.log(traits[["income"]].to_numpy()), 0.75), bands, rng)
    rich = levels[band].to_numpy() - np.log(40_000)

    appeal = STRUCTURES.loc[structures.index]
    weights = np.exp(np.outer(np.log(traits["persons"]), appeal["large"]) + np.outer(rich, appeal["rich"]))
    structure = draw_like(weights, structures, rng)
    structure[: len(grid)] = grid["structure"]

    owning = STRUCTURES.loc[structure, "owning"].to_numpy() * np.exp(0.9 * rich)
    tenure = draw_like(np.column_stack([owning, np.ones(RECORDS)]), tenures, rng)
    tenure[: len(grid)] = grid["tenure"]
    return pd.DataFrame({"size": size, "income_band": band, "tenure": tenure, "structure": structure})


def priced(index: np.ndarray, rows: pd.Series, mean: int, step: int) -> pd.Series:
    """Scale a price index to a mean over the given rows, in whole steps, and leave the other rows blank."""
    dollars = np.rint(index / index[rows].mean() * mean / step) * step
    return pd.Series(dollars).where(rows).astype("Int64")


def make_households(city: City, rng: np.random.Generator) -> pd.DataFrame:
    """Return the sample in random order."""
    households = draw_categories(city, rng)
    persons = SIZES.loc[households["size"], "persons"].to_numpy()
    rich = np.log(midpoints(households["income_band"]) / 40_000)
    traits = STRUCTURES.loc[households["structure"]]

    usual = traits["rooms"].to_numpy() * (persons / 2.5) ** 0.1 * np.exp(0.08 * rich)
    rooms = np.clip(np.rint(usual * rng.lognormal(0, 0.25, RECORDS)), 1, 14).astype(int)
    households["rooms"] = rooms
    price = traits["price"].to_numpy()
    value = price * rooms**0.6 * np.exp(0.14 * rich) * rng.lognormal(0, 0.24, RECORDS)
    rent = price**0.5 * rooms**0.4 * np.exp(0.15 * rich) * rng.lognormal(0, 0.22, RECORDS)
    households["value"] = priced(value, households["tenure"] == "Owned", MEAN_VALUE, 1000)
    households["rent"] = priced(rent, households["tenure"] == "Rented", MEAN_RENT, 5)

    households = households.iloc[rng.permutation(RECORDS)].reset_index(drop=True)
    households.insert(0, "record", np.arange(1, RECORDS + 1))
    return households
