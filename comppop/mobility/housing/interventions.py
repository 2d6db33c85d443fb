"""What a scenario does to the city itself: new housing, clearances, and changes to zones' attributes."""

import numpy as np

from comppop.agents.scope import LiveScope, derived
from comppop.agents.state import State
from comppop.errors import Caution, InputError, located
from comppop.expressions import evaluate_mask, evaluate_numbers, parse
from comppop.mobility.housing.builders import copy_buildings
from comppop.mobility.market import Market
from comppop.spec.scenarios.mobility import Change, Construction


def interventions(market: Market) -> None:
    """Each happens once: in the first year that its change is in force. Attributes go back when it ends."""
    state, rates = market.state, market.rates
    _restore(state)
    for change, zones, _ in rates.in_force():
        mark = change.model_dump_json(include={"start", "zones", "build", "demolish", *(["set"] if change.set else [])})
        if not (change.build or change.demolish or change.set) or mark in state.memory.get("interventions", ()):
            continue
        state.memory["interventions"] = [*state.memory.get("interventions", ()), mark]
        number = next(n for n, other in enumerate(rates.scenario.change) if other is change)
        place, wanted = f"change[{number + 1}]", change.build.dwellings if change.build else 0
        wanted = state.part.share(wanted, rates.regional[number]) if state.part else wanted
        with located(rates.file, place):
            if change.demolish and zones.any():
                _condemn(state, change.demolish, zones, place)
            if change.build and wanted:
                _build(state, change.build.model_copy(update={"dwellings": wanted}), zones, mark)
            _set(state, change, np.flatnonzero(zones))


def _condemn(state: State, test: str, zones: np.ndarray, place: str) -> None:
    dwellings = state.dwellings
    rows = dwellings.living(zones[dwellings["_zone"]])
    doomed = rows[evaluate_mask(parse(test), LiveScope(state, "dwellings", rows))]
    if not len(doomed):
        state.notes.append(Caution(f"In {place}, 'demolish' matches 0 of {len(rows):,} dwellings in {state.year}."))
    dwellings["condemned"][doomed] = True
    state.count("condemned_by_change", dwellings["_zone"][doomed])


def _build(state: State, wanted: Construction, zones: np.ndarray, mark: str) -> None:
    buildings, sizes = state.buildings, derived(state, "buildings", "dwelling_count")
    rows = buildings.living(sizes > 0)
    rows = rows[evaluate_mask(parse(wanted.like), LiveScope(state, "buildings", rows))]
    sites = buildings.living(zones[buildings["_zone"]])
    if not len(rows) or not len(sites):
        problem = "there is no building like that, or none in those zones to build beside"
        raise InputError(problem, "Widen 'like' or 'zones'.", place="build")
    rows = rows[zones[buildings["_zone"][rows]]] if zones[buildings["_zone"][rows]].any() else rows
    models = np.resize(rows[np.argsort(state.chance("model", "buildings", rows))], wanted.dwellings)
    models = models[: np.searchsorted(np.cumsum(sizes[models]), wanted.dwellings) + 1]
    sites = np.resize(sites[np.argsort(state.chance("site", "buildings", sites))], len(models))
    homes = copy_buildings(state, models, sites, mark, wanted.dwellings)
    state.count("built_by_change", state.dwellings["_zone"][homes])


def _set(state: State, change: Change, zones: np.ndarray) -> None:
    scope = LiveScope(state, "zones", zones)
    for name, values in [(name, evaluate_numbers(parse(text), scope)) for name, text in change.set.items()]:
        if change.until is not None:
            codes, before = state.geographies["zone"].codes, state.zones[name]
            old = {codes[zone]: None if np.isnan(before[zone]) else float(before[zone]) for zone in zones}
            state.memory["to_restore"] = [[change.until, name, old], *state.memory.get("to_restore", ())]
        state.zones[name][zones] = values


def _restore(state: State) -> None:
    if waiting := state.memory.get("to_restore"):
        for _, name, old in (entry for entry in waiting if entry[0] < state.year):
            for zone, code in enumerate(state.geographies["zone"].codes):
                if code in old:
                    state.zones[name][zone] = np.nan if old[code] is None else old[code]
        state.memory["to_restore"] = [entry for entry in waiting if entry[0] >= state.year]
