"""Link members into groups, zone by zone, so that hard rules hold and shares hold over all the zones together."""

from itertools import filterfalse

import numpy as np

from comppop.linking.compiler.machine_code import machine_code
from comppop.linking.quotas import Quotas
from comppop.linking.ruleset import RuleSet
from comppop.linking.sampler.metropolis import HARD, tally_each
from comppop.linking.sampler.multipliers import Multipliers
from comppop.linking.sampler.search import Search, first_state, like_together
from comppop.linking.sampler.state import Linked
from comppop.linking.sampler.steps import MATCHING, REGROUPING
from comppop.streams import stream

# Family tables steer from this share of the sweeps on. A group too many or too few in a cell then costs the first
# figure, which rises to the second. That is more than any share's multiplier, so the tables win.
_STEERED_FROM, _FIRST_COST, _LAST_COST = 0.15, 2.0, 50.0
_HIGHEST_PRIORITY = 1000
_TUNING_RUNS, _AVERAGED_RUNS = 20, 8


def link(
    rules: RuleSet,
    member_zone: np.ndarray,
    group_zone: np.ndarray,
    rngs: list[np.random.Generator],
    start: np.ndarray | None = None,
    quotas: Quotas | None = None,
) -> Linked:
    """Zones are numbered from 0, with a generator each. Groups are ordered by zone; a zone with members has some.

    The search sets out from `start`, a group for each member (-1 for any), or else from a random linking.
    """
    if not len(group_zone):
        nothing = (quotas.counts, np.zeros(quotas.counts.shape)) if quotas else ()
        return Linked(np.zeros(0, np.int64), np.zeros(rules.program.outcomes), {}, *nothing)
    order = like_together(rules, member_zone)
    code, zone = machine_code(rules.program), member_zone[order]
    run = Search(rules, first_state(rules, order, zone, group_zone, rngs), code, rngs)
    multipliers = Multipliers(rules.entries, run.tally())
    if start is not None:
        run = Search(
            rules,
            first_state(
                rules, order, zone, group_zone, rngs, np.where(start[order] < 0, run.state.group, start[order])
            ),
            code,
            rngs,
        )
    run.repair(multipliers.weights(multipliers.at_random, 0))
    sweeps, tally = rules.rules.sweeps, run.tally()
    examples, wanted = run.examples() if quotas else None, None
    schedule = multipliers.schedule(sweeps)
    regrouping = sum(not multipliers.is_matching(progress) for progress in schedule)
    for sweep, progress in enumerate(schedule):
        if quotas and sweep >= int(_STEERED_FROM * regrouping):
            wanted = run.steer(quotas, examples) if wanted is None else wanted
            cost = _FIRST_COST * (_LAST_COST / _FIRST_COST) ** min((sweep + 1) / regrouping, 1)
            run.steering.cost[:] = cost * np.minimum(quotas.priority, _HIGHEST_PRIORITY) * ~np.isnan(wanted)
        mix = MATCHING if multipliers.is_matching(progress) else REGROUPING
        tally = run.sweep(multipliers.weights(tally, progress), multipliers.unwanted(tally, progress), mix)
    run.repair(multipliers.hard)
    broken = np.flatnonzero(run.state.score > HARD / 2)
    group = np.empty(len(order), np.int64)
    group[order] = run.state.group
    faults = {int(g): run.tally(broken[n : n + 1]) for n, g in enumerate(broken)}
    return Linked(group, run.tally(), faults, wanted, run.by_zone(run.flags()) if quotas else None)


def tuned_costs(
    rules: RuleSet, group: np.ndarray, group_zone: np.ndarray, rngs: list[np.random.Generator], copies: float
) -> np.ndarray:
    """The costs of outcomes with which the search keeps this linking's counts, for the rules that have odds.

    The groups are a sample repeated `copies` times on average. Each trial is a search of the usual length from a
    random start, so the odds also make up for what so short a search leaves unsettled.
    """
    order, code = like_together(rules, group_zone[group]), machine_code(rules.program)
    zone, sweeps = group_zone[group][order], rules.rules.sweeps
    observed = Search(rules, first_state(rules, order, zone, group_zone, rngs, group[order]), code, rngs).tally()
    tried = [Multipliers(rules.entries, observed).costs]
    for _ in range(_TUNING_RUNS):
        run = Search(rules, first_state(rules, order, zone, group_zone, rngs), code, rngs)
        multipliers = Multipliers(rules.entries, run.tally())
        multipliers.costs[:] = tried[-1]
        run.repair(multipliers.weights(multipliers.at_random, 0))
        tally = run.tally()
        for progress in filterfalse(multipliers.is_matching, multipliers.schedule(sweeps)):
            tally = run.sweep(multipliers.weights(tally, progress), multipliers.unwanted(tally, progress), REGROUPING)
        tried.append(multipliers.moved_costs(tally, observed, copies))
    return np.mean(tried[-_AVERAGED_RUNS:], axis=0)


def group_tallies(rules: RuleSet, group: np.ndarray) -> np.ndarray:
    """The outcomes of a given linking, with a row for each group."""
    order, tallies = np.argsort(rules.role, kind="stable"), np.zeros((len(rules.groups), rules.program.outcomes))
    state = first_state(rules, order, 0 * order, np.zeros(len(tallies), np.int64), [stream(0, "unused")], group[order])
    # The code is freed with this object, which the cache may not hold if another thread compiled the same rules.
    code = machine_code(rules.program)
    tally_each(code.tally, state, tallies)
    return tallies
