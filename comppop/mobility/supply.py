"""Supply: construction, conversion, renovation, demolition and running costs."""

import numpy as np
import pandas as pd

from comppop.agents.scope import LiveScope, derived
from comppop.errors import InputError
from comppop.expressions import evaluate_mask, parse
from comppop.mobility.market import Market

_RENOVATED, _COST_STEP = 0.9, 0.1
_SIZES = ("rooms", "value", "rent")


def interventions(market: Market) -> None:
    """A scenario's new housing and clearances, each once: in the first year that its change is in force."""
    state, buildings = market.state, market.state.buildings
    for change, zones, _ in market.rates.in_force():
        mark = change.model_dump_json(include={"start", "zones", "build", "demolish"})
        if not (change.build or change.demolish) or mark in state.memory.get("interventions", ()):
            continue
        state.memory["interventions"] = [*state.memory.get("interventions", ()), mark]
        if change.demolish:
            rows = state.dwellings.living(zones[state.dwellings["_zone"]])
            rows = rows[evaluate_mask(parse(change.demolish), LiveScope(state, "dwellings", rows))]
            state.dwellings["condemned"][rows] = True
        if change.build:
            rows = buildings.living(derived(state, "buildings", "dwelling_count") > 0)
            rows = rows[evaluate_mask(parse(change.build.like), LiveScope(state, "buildings", rows))]
            sites = buildings.living(zones[buildings["_zone"]])
            if not len(rows) or not len(sites):
                raise InputError(
                    "there is no building like that, or none in those zones to build beside",
                    "Widen 'like' or 'zones'.",
                    market.rates.file,
                    "change.build",
                )
            rows = rows[zones[buildings["_zone"][rows]]] if zones[buildings["_zone"][rows]].any() else rows
            models = np.resize(rows[np.argsort(state.chance("model", "buildings", rows))], change.build.dwellings)
            running = np.cumsum(derived(state, "buildings", "dwelling_count")[models])
            models = models[: np.searchsorted(running, change.build.dwellings) + 1]
            sites = np.resize(sites[np.argsort(state.chance("site", "buildings", sites))], len(models))
            _build(market, models, sites, mark, change.build.dwellings)


def _build(market: Market, models: np.ndarray, sites: np.ndarray, purpose: str, most: int | None = None) -> None:
    """A new copy of each model building with its dwellings, beside the building that is its site."""
    state, buildings, dwellings = market.state, market.state.buildings, market.state.dwellings
    wanted = np.zeros(buildings.size, bool)
    wanted[models] = True
    own = dwellings.living(wanted[dwellings["_up"]])
    pairs = pd.DataFrame({"model": models, "copy": np.arange(len(models))}).merge(
        pd.DataFrame({"model": dwellings["_up"][own], "row": own})
    )
    copy, originals = pairs.sort_values(["copy", "row"])[["copy", "row"]].to_numpy()[:most].T
    new = state.add("buildings", buildings["_id"][models], purpose, models)
    buildings["_zone"][new], buildings["year_built"][new] = buildings["_zone"][sites], state.year
    for name in ("x", "y"):
        if name in buildings:
            buildings[name][new] = buildings[name][sites]
    if "parcel_id" in buildings:
        buildings["parcel_id"][new] = -1
    homes = state.add("dwellings", dwellings["_id"][originals], purpose, originals)
    dwellings.attach(homes, new[copy])
    dwellings["_zone"][homes] = buildings["_zone"][new[copy]]
    dwellings["condition"][homes], dwellings["running_cost"][homes], dwellings["condemned"][homes] = 1, 1, False
    state.log("built", "dwellings", homes)


def construction(market: Market) -> None:
    """Builders make up a share of the shortfall from normal vacancy, by copying buildings where land is free."""
    state, buildings, land = market.state, market.state.buildings, market.state.zones["free_land"]
    usable = len(state.dwellings.living(~state.dwellings["condemned"]))
    short = len(state.households.living()) / (1 - state.figures["normal_vacancy"]) - usable
    size = derived(state, "buildings", "dwelling_count")
    rows = buildings.living((size > 0) & (size <= land[buildings["_zone"]]))
    zone, size = buildings["_zone"][rows], size[rows]
    weight = market.rates.of("construction", "buildings", rows) * land[zone] / np.bincount(zone, size)[zone]
    chances = weight * max(short, 1e-9) * state.figures["supply_response"] / max(weight @ size, 1e-9)
    chosen = market.rates.happens("construction", "buildings", rows, chances)
    rows, zone, size = rows[chosen], zone[chosen], size[chosen]
    fits = pd.Series(size).groupby(zone).cumsum().to_numpy() <= land[zone]
    land -= np.bincount(zone[fits], size[fits], len(land))
    _build(market, rows[fits], rows[fits], "construction")


def conversion(market: Market) -> None:
    """Wear, renovation and costs; and the splitting and combining of vacant dwellings."""
    state, rates, dwellings = market.state, market.rates, market.state.dwellings
    rows = dwellings.living(~dwellings["condemned"])
    dwellings["condition"][:] = np.maximum(dwellings["condition"] - state.figures["wear"], 0)
    renovated = rates.draw("renovation", "dwellings", rows)
    dwellings["condition"][renovated] = np.maximum(dwellings["condition"][renovated], _RENOVATED)
    state.log("renovated", "dwellings", renovated)
    dearer = rates.draw("cost_change", "dwellings", rows)
    step = _COST_STEP * (2 * state.chance("cost", "dwellings", dearer) - 1)
    dwellings["running_cost"][dearer] = 1 + step + 2 * _COST_STEP * (0.7 - dwellings["condition"][dearer])
    state.log("cost change", "dwellings", dearer)

    vacant = rows[derived(state, "dwellings", "vacant")[rows]]
    split = rates.draw("splitting", "dwellings", vacant[dwellings["rooms"][vacant] >= 2])
    vacant = np.setdiff1d(vacant, split, assume_unique=True)
    vacant = vacant[np.argsort(dwellings["_up"][vacant], kind="stable")]
    building = dwellings["_up"][vacant]
    first = np.flatnonzero((np.diff(building, prepend=-1) != 0) & (np.diff(building, append=-1) == 0))
    first = first[rates.happens("combining", "dwellings", vacant[first])]
    state.log("combined", "dwellings", vacant[first + 1], other_id=dwellings["_id"][vacant[first]])
    dwellings["_alive"][vacant[first + 1]] = False
    halves = state.add("dwellings", dwellings["_id"][split], "split", split)
    dwellings.attach(halves, dwellings["_up"][split])
    part = (dwellings["rooms"][split] // 2) / dwellings["rooms"][split]
    for name in _SIZES:
        dwellings[name][vacant[first]] += dwellings[name][vacant[first + 1]]
        dwellings[name][halves] = np.round(dwellings[name][split] * part)
        dwellings[name][split] -= dwellings[name][halves]
    state.log("split off", "dwellings", halves, other_id=dwellings["_id"][split])


def condemnation(market: Market) -> None:
    state, dwellings = market.state, market.state.dwellings
    rows = market.rates.draw("demolition", "dwellings", dwellings.living(~dwellings["condemned"]))
    dwellings["condemned"][rows] = True
    occupants = state.occupants()[dwellings.living(dwellings["condemned"])]
    market.unsettle(occupants[occupants >= 0], "demolition")


def demolition(market: Market) -> None:
    """A condemned dwelling goes once it is empty, and a building with its last dwelling."""
    state, dwellings = market.state, market.state.dwellings
    rows = dwellings.living(dwellings["condemned"] & (state.occupants() < 0))
    state.log("demolished", "dwellings", rows)
    dwellings["_alive"][rows] = False
    state.zones["free_land"][:] += np.bincount(dwellings["_zone"][rows], minlength=state.zones.size)
    state.derived.clear()
    buildings = dwellings["_up"][rows]
    state.buildings["_alive"][buildings[derived(state, "buildings", "dwelling_count")[buildings] == 0]] = False
