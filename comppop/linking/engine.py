"""Link members into groups, zone by zone, so that hard rules hold and shares hold over all the zones together."""

import numpy as np

from comppop.linking.machine_code import MachineCode, machine_code
from comppop.linking.metropolis import HARD, run_all, sweep_zones, tally_each, walk
from comppop.linking.multipliers import Multipliers
from comppop.linking.ruleset import RuleSet
from comppop.linking.state import Linked, State, first_assignment, seat_members
from comppop.streams import stream

_STEPS_A_MEMBER = 3
_SORTED_COLUMNS = 4
_LEAST_STEPS = 300
_REPAIR_ROUNDS = 40
_REPAIR_STEPS_A_GROUP = 200
_STUCK_TEMPERATURE = 0.4


def link(
    rules: RuleSet,
    member_zone: np.ndarray,
    group_zone: np.ndarray,
    rngs: list[np.random.Generator],
    start: np.ndarray | None = None,
) -> Linked:
    """Zones are numbered from 0, with a generator each. Groups are ordered by zone; a zone with members has some.

    The search sets out from `start`, a group for each member (-1 for any), or else from a random linking.
    """
    if not len(group_zone):
        return Linked(np.zeros(0, np.int64), np.zeros(rules.program.outcomes), {})
    order = np.lexsort((*rules.members.T[:_SORTED_COLUMNS][::-1], member_zone))
    code, zone = machine_code(rules.program), member_zone[order]
    run = _Run(rules, _start(rules, order, zone, group_zone, rngs), code, rngs)
    multipliers = Multipliers(rules.entries, run.tally())
    if start is not None:
        run = _Run(
            rules,
            _start(rules, order, zone, group_zone, rngs, np.where(start[order] < 0, run.state.group, start[order])),
            code,
            rngs,
        )
    run.repair(multipliers.hard)
    sweeps, tally = rules.rules.sweeps, run.tally()
    for sweep in range(sweeps):
        tally = run.sweep(multipliers.weights(tally, sweep / sweeps))
    run.repair(multipliers.hard)
    broken = np.flatnonzero(run.state.score > HARD / 2)
    group = np.empty(len(order), np.int64)
    group[order] = run.state.group
    return Linked(group, run.tally(), {int(g): run.tally(broken[n : n + 1]) for n, g in enumerate(broken)})


def group_tallies(rules: RuleSet, group: np.ndarray) -> np.ndarray:
    """The outcomes of a given linking, with a row for each group."""
    order, tallies = np.argsort(rules.role, kind="stable"), np.zeros((len(rules.groups), rules.program.outcomes))
    state = _start(rules, order, 0 * order, np.zeros(len(tallies), np.int64), [stream(0, "unused")], group[order])
    tally_each(machine_code(rules.program).tally, state, tallies)
    return tallies


def _start(
    rules: RuleSet,
    order: np.ndarray,
    zone: np.ndarray,
    group_zone: np.ndarray,
    rngs: list[np.random.Generator],
    start: np.ndarray | None = None,
) -> State:
    role, roles, zones = rules.role[order], len(rules.roles.names), np.arange(len(rngs))
    member_starts = np.searchsorted(zone * roles + role, zones[:, None] * roles + np.arange(roles + 1))
    group_starts = np.searchsorted(group_zone, np.arange(len(rngs) + 1))
    group = np.empty(len(order), np.int32) if start is None else start.astype(np.int32)
    for z, rng in enumerate(rngs if start is None else ()):
        members, limits = slice(*member_starts[z, [0, -1]]), rules.limits[group_starts[z] : group_starts[z + 1]]
        group[members] = group_starts[z] + first_assignment(role[members], rules.roles, limits, rng)
    seat, seats, size = seat_members(group, len(group_zone), min(rules.limits[:, 1].max(), rules.roles.most.sum()))
    role_counts = np.bincount(group.astype(np.int64) * roles + role, minlength=len(size) * roles)
    return State(
        rows=np.vstack([np.full(rules.program.width, np.nan), rules.members[order]]),
        group_rows=np.ascontiguousarray(rules.groups),
        constants=rules.constants,
        role=role.astype(np.int32),
        role_limits=np.column_stack([rules.roles.least, rules.roles.most]).astype(np.int32),
        size_limits=rules.limits.astype(np.int32),
        member_starts=member_starts.astype(np.int64),
        group_starts=group_starts.astype(np.int64),
        group=group,
        seat=seat,
        seats=seats,
        size=size,
        role_counts=role_counts.reshape(-1, roles).astype(np.int32),
        score=np.zeros(len(size)),
    )


class _Run:
    def __init__(self, rules: RuleSet, state: State, code: MachineCode, rngs: list[np.random.Generator]) -> None:
        self.state, self.code, self.outcomes = state, code, rules.program.outcomes
        self.seeds = np.array([rng.integers(2**64, size=1, dtype=np.uint64) for rng in rngs])
        self.groups = np.arange(len(state.size))

    def tally(self, groups: np.ndarray | None = None) -> np.ndarray:
        """This leaves the groups' scores stale."""
        tally = np.zeros(self.outcomes)
        run_all(self.code.tally, self.state, self.groups if groups is None else groups, tally)
        return tally

    def _zone_groups(self, zone: int) -> np.ndarray:
        return self.groups[self.state.group_starts[zone] : self.state.group_starts[zone + 1]]

    def _broken(self, zone: int) -> np.ndarray:
        groups = self._zone_groups(zone)
        return groups[self.state.score[groups] > HARD / 2]

    def sweep(self, weights: np.ndarray) -> np.ndarray:
        """Returns the outcomes."""
        members, tally = self.state.member_starts[:, -1] - self.state.member_starts[:, 0], np.zeros(self.outcomes)
        steps = np.maximum(_STEPS_A_MEMBER * members, np.minimum(_LEAST_STEPS, 30 * members))
        sweep_zones(self.code.score, self.code.tally, self.state, self.groups, weights, steps, self.seeds, tally)
        return tally

    def repair(self, weights: np.ndarray) -> None:
        """Aim steps at the groups that break hard rules, going uphill now and then when stuck. Ends on the best."""
        state = self.state
        run_all(self.code.score, state, self.groups, weights)
        for zone in range(len(self.seeds)):
            groups, members = self._zone_groups(zone), slice(*state.member_starts[zone, [0, -1]])
            parts: list[tuple[np.ndarray, slice | np.ndarray]] = [(state.group, members), (state.seat, members)]
            parts += [(array, groups) for array in (state.seats, state.size, state.role_counts, state.score)]
            best, kept, fruitless = np.inf, [], 0
            while len(broken := self._broken(zone)):
                if (total := state.score[broken].sum()) < best:
                    best, kept, fruitless = total, [array[part].copy() for array, part in parts], 0
                fruitless += 1
                if fruitless > _REPAIR_ROUNDS:
                    for (array, part), copy in zip(parts, kept, strict=True):
                        array[part] = copy
                    break
                steps = min(_REPAIR_STEPS_A_GROUP * len(broken), 20 * len(groups)) + 3 * len(groups) + _LEAST_STEPS
                temperature = _STUCK_TEMPERATURE if fruitless % 8 == 4 else 0.0
                walk(self.code.score, state, weights, zone, steps, broken, temperature, self.seeds[zone])
