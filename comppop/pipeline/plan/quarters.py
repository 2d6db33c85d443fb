"""Group quarters: records that are drawn with the households, and whose persons then have no household."""

from dataclasses import replace

import numpy as np
import pandas as pd

from comppop.census import Microdata
from comppop.errors import InputError, listing
from comppop.expressions import evaluate, parse
from comppop.pipeline.units import Units, rows_of
from comppop.population import QUARTERS
from comppop.readers.samples import scopes
from comppop.spec.build import Quarters


def kind_of(sample: Microdata, quarters: Quarters) -> pd.Categorical:
    """Each record's kind of quarters, which is missing for those who are in none."""
    kind = evaluate(parse(quarters.kind), scopes(sample.records, sample.members, sample.household)[0])
    if not isinstance(kind, pd.Categorical):
        raise InputError("the kind of quarters is not text", "Write it like if(TYPE > 1, 'institution', '').")
    kind = kind.remove_categories([label for label in kind.categories if not label.strip()])
    apart = np.asarray(kind.notna())
    if apart.all() or not apart.any():
        mend = "Mend 'kind'. Check too that the filter keeps both, and that both have a weight above 0."
        raise InputError(f"{'every' if apart.any() else 'no'} usable record is in group quarters", mend)
    return kind


def with_quarters(sample: Microdata, quarters: Quarters) -> Microdata:
    """A sample of whole households, with each record's and member's kind of quarters."""
    kind = kind_of(sample, quarters)
    apart = np.asarray(kind.notna())
    if (shared := apart & (sample.sizes != 1)).any():
        problem = (
            f"the records {listing(sample.records['sample_id'][shared], 4)} of group quarters have several persons"
        )
        raise InputError(problem, "Give each resident a record of their own.")
    records, members = (
        sample.records.assign(**{QUARTERS: kind}),
        sample.members.assign(**{QUARTERS: kind[sample.household]}),
    )
    return replace(sample, records=records, members=members, in_quarters=apart)


def set_apart(levels: dict[str, Units]) -> None:
    """Take the records of group quarters out of an area's households."""
    households, persons = levels["households"], levels["persons"]
    real = households.frame[QUARTERS].isna().to_numpy()
    frame = rows_of(households.frame.drop(columns=QUARTERS), np.flatnonzero(real))
    levels["households"] = Units(frame, households.zone[real])
    persons.parent = np.where(real, np.cumsum(real) - 1, -1)[persons.parent]
