"""A victimisation survey whose every risk is invented."""

import numpy as np
import pandas as pd

RESPONDENTS = 8000


def make_survey(persons: pd.DataFrame, households: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    people = persons[persons["age"] >= 16].sample(RESPONDENTS, random_state=rng, ignore_index=True)
    homes = households.sample(RESPONDENTS, replace=True, random_state=rng, ignore_index=True)
    survey = people[["sex", "age", "employment"]].assign(
        tenure=homes["tenure"], flat=homes["structure"].str.startswith("Apartment") * 1
    )
    survey["area_value"] = (rng.normal(140, 15, RESPONDENTS).round() * 1000).astype(int)
    poorer, renting = (140_000 - survey["area_value"]) / 15_000, survey["tenure"] == "Rented"
    young, jobless = survey["age"] < 30, survey["employment"] == "Unemployed"
    means = {
        "burglary": 0.04 * np.exp(0.5 * renting - 0.2 * survey["flat"] + 0.3 * poorer),
        "vehicle_crime": 0.07 * np.exp(0.2 * renting + 0.15 * poorer),
        "violence": 0.03
        * np.exp(
            1.0 * young - 0.8 * (survey["age"] >= 65) + 0.4 * (survey["sex"] == "male") + 0.6 * jobless + 0.3 * renting
        ),
    }
    return survey.assign(**{name: rng.poisson(mean * rng.gamma(0.5, 2, RESPONDENTS)) for name, mean in means.items()})
