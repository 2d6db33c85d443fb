"""The search over one area: its first state, its sweeps, and the repair of broken hard rules."""

import numpy as np
import pandas as pd

from comppop.linking.compiler.machine_code import MachineCode, machine_code
from comppop.linking.quotas import Quotas, cell_flags, reconciled
from comppop.linking.ruleset import RuleSet
from comppop.linking.sampler.metropolis import HARD, STRAY, run_all, sweep_zones, walk
from comppop.linking.sampler.state import State, Steering, first_assignment, seat_members
from comppop.linking.sampler.steps import REPAIRING, Mixes

_STEPS_A_MEMBER = 3
_MOST_CLASSES = 7
_LEAST_STEPS = 300
_REPAIR_ROUNDS = 40
_REPAIR_STEPS_A_GROUP = 200
_STUCK_TEMPERATURE = 0.4


def like_together(rules: RuleSet, member_zone: np.ndarray) -> np.ndarray:
    """By zone and role, then by class, such as sex, and then by the first measure that the rules read, such as age."""
    classes, measure = _likeness(rules)
    return np.lexsort((measure, classes, rules.role, member_zone))


def _likeness(rules: RuleSet) -> tuple[np.ndarray, np.ndarray]:
    classes, measures = np.zeros(len(rules.role), np.int64), []
    for column in rules.members.T[1:]:
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if len(values) > _MOST_CLASSES:
            measures.append(codes)
        else:
            classes = pd.factorize(classes * len(values) + codes, sort=True)[0]
    return classes, measures[0] if measures else classes


def first_state(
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
    by_measure = np.lexsort((_likeness(rules)[1][order], role, zone)).astype(np.int32)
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
        by_measure=by_measure,
        place=np.argsort(by_measure).astype(np.int32),
    )


class Search:
    def __init__(self, rules: RuleSet, state: State, code: MachineCode, rngs: list[np.random.Generator]) -> None:
        self.state, self.code, self.outcomes = state, code, rules.program.outcomes
        self.seeds = np.array([rng.integers(2**64, size=1, dtype=np.uint64) for rng in rngs])
        self.groups, self.strays = np.arange(len(state.size)), np.zeros(len(state.group), np.int64)
        self.steering = Steering(0, np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros((0, 0)))
        self.cells = machine_code(rules.cells) if rules.cells else None
        self.bits = np.outer(2.0 ** np.arange(len(rules.cells.checks) if rules.cells else 0), [1, 0]).ravel()

    def flags(self) -> np.ndarray:
        """Groups by the cells of the family tables."""
        assert self.cells
        scratch = self.state._replace(score=np.zeros(len(self.groups)))
        run_all(self.cells.score, scratch, self.groups, self.bits)
        return cell_flags(scratch.score.astype(np.int64), len(self.bits) // 2)

    def by_zone(self, values: np.ndarray) -> np.ndarray:
        running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
        return np.diff(running[self.state.group_starts], axis=0)

    def _fixed(self) -> np.ndarray:
        """For each group: its size class, and its members of each role."""
        sizes, size_class = np.unique(self.state.size_limits @ np.array([2**31, 1]), return_inverse=True)
        return np.column_stack([size_class[:, None] == np.arange(len(sizes)), self.state.role_counts])

    def examples(self) -> np.ndarray:
        """The cells and fixed counts of each kind of group that keeps the hard rules."""
        return (
            pd.DataFrame(np.column_stack([self.flags(), self._fixed()])[self.state.score < HARD / 2])
            .drop_duplicates()
            .to_numpy()
        )

    def steer(self, quotas: Quotas, examples: np.ndarray | None) -> np.ndarray:
        """Start to count the cells, and return their quotas."""
        assert self.cells and examples is not None
        wanted = reconciled(quotas, np.vstack([examples, self.examples()]), self.by_zone(self._fixed()))
        flags = self.flags()
        excess = np.nan_to_num(self.by_zone(flags) - wanted)
        cells = flags @ (1 << np.arange(flags.shape[1]))
        self.steering = Steering(self.cells.score, self.bits, cells, excess, np.zeros(excess.shape))
        return wanted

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

    def sweep(self, weights: np.ndarray, unwanted: np.ndarray, mix: Mixes) -> np.ndarray:
        """Returns the outcomes."""
        members, tally = self.state.member_starts[:, -1] - self.state.member_starts[:, 0], np.zeros(self.outcomes)
        steps = np.maximum(_STEPS_A_MEMBER * members, np.minimum(_LEAST_STEPS, 30 * members))
        sweep_zones(
            self.code.score,
            self.code.tally,
            self.state,
            self.steering,
            self.groups,
            weights,
            weights + STRAY * unwanted,
            mix,
            steps,
            self.strays,
            self.seeds,
            tally,
        )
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
                walk(
                    self.code.score,
                    state,
                    self.steering,
                    weights,
                    REPAIRING,
                    zone,
                    steps,
                    broken,
                    broken[:0],
                    temperature,
                    self.seeds[zone],
                )
