"""Education, occupation and industry: the 1996 census categories under short labels, with assumed shares."""

import numpy as np
import pandas as pd
from fitting import bell, draw, draw_like

# Label: (percent of adults, level from 0 to 5, youngest age).
EDUCATION = {
    "Below grade 5": (2.5, 0, 15),
    "Grades 5-8": (9.5, 0.4, 15),
    "Grades 9-13": (25, 1, 15),
    "High school": (14.5, 1.6, 17),
    "Trades": (4, 2, 19),
    "Some college": (6.5, 2, 18),
    "College trades": (6.5, 2.3, 19),
    "College diploma": (13, 2.8, 20),
    "Some university": (3.5, 2.8, 19),
    "University diploma": (4.5, 3.3, 21),
    "Bachelor": (7, 4.2, 22),
    "Above bachelor": (1.3, 4.4, 23),
    "Master": (1.7, 4.7, 24),
    "Doctorate": (0.5, 5, 27),
}

# Label: percent of workers.
INDUSTRY = {
    "Agriculture": 1.7,
    "Other primary": 0.3,
    "Manufacturing": 21,
    "Construction": 5.5,
    "Transport": 3.5,
    "Communication/utilities": 2.5,
    "Wholesale": 5,
    "Retail": 13,
    "Finance/real estate": 5.5,
    "Business services": 5,
    "Federal government": 1,
    "Other government": 3,
    "Education": 7.5,
    "Health/social": 11.5,
    "Accommodation/food": 6.5,
    "Other services": 7.5,
}
PLANTS = ("Manufacturing", "Construction", "Transport", "Other primary", "Agriculture")
OFFICES = ("Finance/real estate", "Business services", "Federal government", "Other government", "Wholesale")
INSTITUTIONS = ("Education", "Health/social", "Business services")
SHOPS = ("Retail", "Accommodation/food", "Other services")

# Label: (percent of workers, usual education level, share of women, log pay premium, usual industries).
OCCUPATION = {
    "Senior manager": (0.8, 3.8, 0.2, 0.7, OFFICES),
    "Other manager": (7.5, 3, 0.33, 0.4, OFFICES + SHOPS),
    "Professional": (13, 4.8, 0.54, 0.4, INSTITUTIONS),
    "Technician": (5.5, 3.1, 0.5, 0.1, INSTITUTIONS),
    "Supervisor": (1.3, 2.3, 0.55, 0.15, OFFICES + SHOPS),
    "Trades supervisor": (2.7, 1.8, 0.1, 0.3, PLANTS),
    "Administrative": (5.5, 2.5, 0.87, 0.1, OFFICES + INSTITUTIONS),
    "Skilled service": (4.7, 2.1, 0.43, 0, SHOPS),
    "Skilled trades": (8.5, 1.9, 0.05, 0.2, PLANTS),
    "Clerical": (11.5, 2.1, 0.72, 0, OFFICES),
    "Intermediate service": (12, 1.9, 0.67, -0.25, (*SHOPS, "Health/social")),
    "Semi-skilled manual": (12, 1.1, 0.2, 0.05, PLANTS),
    "Other service": (10.5, 1.1, 0.56, -0.5, SHOPS),
    "Other manual": (4.5, 0.9, 0.22, -0.2, PLANTS),
}


def column(table: dict[str, tuple], position: int) -> pd.Series:
    """Return one field of a table above, indexed by label."""
    return pd.Series({label: row[position] for label, row in table.items()})


def draw_education(adults: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Draw schooling, which is higher for the employed and lower for older cohorts."""
    age = adults[["age"]].to_numpy()
    level = column(EDUCATION, 1).to_numpy()
    employed = (adults[["employment"]] == "Employed").to_numpy()
    slope = np.interp(age, [20, 28, 48, 75], [0, 0.2, 0.15, -0.35]) + 0.25 * employed
    weights = np.exp(slope * level) * (age >= column(EDUCATION, 2).to_numpy())
    weights[:, :2] *= np.interp(age, [15, 35, 70], [0.08, 0.3, 2])
    return draw_like(weights, column(EDUCATION, 0), rng)


def draw_occupation(workers: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Draw an occupation from schooling, sex and age."""
    level = workers["education"].map(column(EDUCATION, 1)).to_numpy(float)[:, None]
    women = column(OCCUPATION, 2).to_numpy()
    weights = bell(level, column(OCCUPATION, 1).to_numpy(), 1.25)
    weights *= np.where(workers[["sex"]] == "female", women, 1 - women)
    weights *= np.exp(np.interp(workers[["age"]], [16, 25, 40], [-6, -1.5, 0]) * column(OCCUPATION, 3).to_numpy())
    return draw_like(weights, column(OCCUPATION, 0), rng)


def draw_industry(workers: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Draw an industry, most often one usual for the occupation."""
    weights = {
        occupation: [share * (12 if industry in usual else 1) for industry, share in INDUSTRY.items()]
        for occupation, usual in column(OCCUPATION, 4).items()
    }
    return np.array(list(INDUSTRY))[draw(np.array([weights[label] for label in workers["occupation"]]), rng)]


def add_careers(persons: pd.DataFrame, rng: np.random.Generator) -> None:
    """Add education for adults, and occupation and industry for those who work or lately worked."""
    adult = persons["age"] >= 15
    persons.loc[adult, "education"] = draw_education(persons[adult], rng)
    lately = np.interp(persons["age"], [15, 20, 35, 62, 72], [0.1, 0.4, 0.2, 0.15, 0.01])
    chance = np.select([persons["employment"] == "Employed", persons["employment"] == "Unemployed"], [1, 0.7], lately)
    worked = adult & (rng.random(len(persons)) < chance)
    persons.loc[worked, "occupation"] = draw_occupation(persons[worked], rng)
    persons.loc[worked, "industry"] = draw_industry(persons[worked], rng)
