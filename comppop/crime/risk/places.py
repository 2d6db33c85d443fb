"""What a place adds to its residents' risk, beyond the terms: an effect on the logit or log scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from comppop.census import Areas
from comppop.crime.risk.answers import Answers
from comppop.crime.risk.resamples import codes_of
from comppop.errors import InputError, listing, suggest
from comppop.expressions import evaluate, parse
from comppop.spec.scenarios.crime import CrimeScenario

# The standard deviations that are weighed, and the scale of their half-normal prior.
_SPREADS, _PRIOR = np.linspace(0, 2, 201), 0.5
_FEWEST_AREAS = 5


@dataclass(frozen=True)
class Places:
    """`effects` is what is known of each zone. Each of `doubts` has the zones' areas, and each area's variance."""

    effects: np.ndarray
    doubts: list[tuple[np.ndarray, np.ndarray]]
    note: str


def assumed(plan: CrimeScenario, zones: int) -> Places:
    note = f"zones are assumed to differ by {plan.place_effect:g} on the logit scale, beyond the terms ('place_effect')"
    return Places(np.zeros(zones), [(np.arange(zones), np.full(zones, plan.place_effect**2))], note)


def estimated(
    plan: CrimeScenario, given: Answers, residuals: np.ndarray, slopes: np.ndarray, geographies: dict[str, Areas]
) -> Places:
    """A random intercept for each of the survey's areas, fitted as in Fay and Herriot's model.

    One scoring step from the regression gives each area's own effect and its sampling variance. `slopes` has how fast
    each respondent's expected outcome rises with the effect, and its variance, as two columns.
    """
    assert plan.areas is not None
    area, weights, zones = (
        codes_of(plan.areas.survey, given.survey, "areas"),
        given.weights,
        len(geographies["zone"].codes),
    )
    if area.max() + 1 < _FEWEST_AREAS:
        raise InputError(f"a variance needs at least {_FEWEST_AREAS} areas", "Remove [areas].", place="areas")
    information = np.maximum(np.bincount(area, weights * slopes[:, 0]), 1e-12)
    own = np.bincount(area, weights * residuals) / information
    noise = np.maximum(np.bincount(area, weights**2 * slopes[:, 1]), 1e-12) / information**2
    total = _SPREADS[:, None] ** 2 + noise
    belief = -0.5 * ((np.log(total) + own**2 / total).sum(axis=1) + (_SPREADS / _PRIOR) ** 2)
    variance = float(np.average(_SPREADS**2, weights=np.exp(belief - belief.max())))
    note = f"the survey's {len(own):,} areas differ by {variance**0.5:.2f} on the logit scale, beyond the terms"
    if (name := plan.areas.geography) is None:
        doubt = np.arange(zones), np.full(zones, variance)
        return Places(np.zeros(zones), [doubt], f"{note}, and zones are taken to differ as much")
    if name not in geographies:
        raise InputError(f"there is no geography '{name}'", suggest(name, geographies), place="areas.geography")
    areas, values = geographies[name], pd.unique(evaluate(parse(plan.areas.survey), given.survey.records))
    spelt = pd.Index([value if isinstance(value, str) else f"{value:.15g}" for value in values])
    found = spelt.get_indexer(areas.codes)
    if (found < 0).all():
        mend = f"They are like {listing(spelt, 2)}, and must be like {listing(areas.codes, 2)}. Or remove 'geography'."
        raise InputError(f"none of the survey's areas is a {name} of the population", mend, place="areas")
    trust = np.append(variance / (variance + noise), 0)[found]
    doubts = [(areas.of_zone, variance * (1 - trust))]
    note += f", and {(found >= 0).sum():,} of the population's {len(found):,} have respondents of their own"
    if len(areas.codes) < zones:
        within = assumed(plan, zones)
        doubts, note = doubts + within.doubts, f"{note}; within them, {within.note}"
    return Places((trust * np.append(own, 0)[found])[areas.of_zone], doubts, note)
