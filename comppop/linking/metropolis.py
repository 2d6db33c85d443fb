"""Kernels that swap and move members by Metropolis steps, scoring only the two groups touched."""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from comppop.linking.machine_code import SIGNATURE
from comppop.linking.state import State

# What breaking a hard rule once adds to a score. Soft rules stay far below half of it.
HARD = 1e10

# The shares of steps, added up, that swap with a like member, within a role and across roles, that move a member, and
# that exchange two groups' whole membership. In the rest, one member stays behind in such an exchange, which regroups
# members where sizes are fixed. Each kind is as likely to be proposed as its reverse.
_NEIGHBOUR, _SAME_ROLE, _ANY_ROLE, _MOVE, _WHOLE = 0.22, 0.44, 0.56, 0.68, 0.76
_SWAP, _SHIFT, _EXCHANGE, _STAY = range(4)
# Steps of one kind come in runs, which the processor predicts better than a new kind each time.
_LONGEST_RUN, _FEWEST_RUNS = 32, 256
# After this many steps have been scored, one is refused with its second group unscored if only a score below all seen
# so far could save it. That seldom refuses a good step, and saves scoring many bad ones.
_TRIALS = 300


@intrinsic
def _call(_: Any, address: Any, rows: Any, seats: Any, size: Any, group: Any, constants: Any, outcomes: Any) -> Any:
    """Call a function from `machine_code`. Every argument is an integer: a count, or the address of an array."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], SIGNATURE.as_pointer())
        pairs = zip(arguments[1:], SIGNATURE.args, strict=True)
        return builder.call(function, [a if a.type == kind else builder.inttoptr(a, kind) for a, kind in pairs])

    return types.float64(*[types.int64] * 7), generate


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _run(address: int, state: State, group: int, outcomes: np.ndarray) -> float:
    return _call(
        address,
        np.int64(state.rows.ctypes.data),
        np.int64(state.seats.ctypes.data) + group * state.seats.strides[0],
        np.int64(state.size[group]),
        np.int64(state.group_rows.ctypes.data) + group * state.group_rows.strides[0],
        np.int64(state.constants.ctypes.data),
        np.int64(outcomes.ctypes.data),
    )


@njit(cache=True, nogil=True, _nrt=False)
def run_all(address: int, state: State, groups: np.ndarray, outcomes: np.ndarray) -> None:
    """Score the groups into `state.score`, or tally them into `outcomes`, as the address says."""
    for group in groups:
        state.score[group] = _run(address, state, group, outcomes)


@njit(cache=True, nogil=True)
def tally_each(address: int, state: State, outcomes: np.ndarray) -> None:
    """Tally each group into its own row."""
    for group in range(len(outcomes)):
        _run(address, state, group, outcomes[group])


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _random(seed: np.ndarray) -> float:
    """SplitMix64, seeded from a keyed stream. A NumPy generator costs several times as much a number."""
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (seed[0] ^ (seed[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _between(seed: np.ndarray, start: int, stop: int) -> int:
    return start + int(_random(seed) * (stop - start))


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _leave(state: State, member: int) -> None:
    group, seat = state.group[member], state.seat[member]
    state.size[group] -= 1
    last = state.seats[group, state.size[group]]
    state.seats[group, seat], state.seat[last] = last, seat
    state.role_counts[group, state.role[member]] -= 1


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _join(state: State, member: int, group: int) -> None:
    state.group[member], state.seat[member] = group, state.size[group]
    state.seats[group, state.size[group]] = member
    state.size[group] += 1
    state.role_counts[group, state.role[member]] += 1


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _apply(state: State, kind: int, first: int, second: int, a: Any, b: Any) -> None:
    """Take `first` from group a to b, and `second` the other way. Calling it with a and b changed round undoes it."""
    if kind == _STAY:
        a, b = np.int64(state.group[first]), a + b - state.group[first]
        _leave(state, first)
    if kind >= _EXCHANGE:
        for seat in range(max(state.size[a], state.size[b])):
            state.seats[a, seat], state.seats[b, seat] = state.seats[b, seat], state.seats[a, seat]
        state.size[a], state.size[b] = state.size[b], state.size[a]
        for role in range(state.role_counts.shape[1]):
            state.role_counts[a, role], state.role_counts[b, role] = (
                state.role_counts[b, role],
                state.role_counts[a, role],
            )
        for seat in range(state.size[a]):
            state.group[state.seats[a, seat]] = a
        for seat in range(state.size[b]):
            state.group[state.seats[b, seat]] = b
        if kind == _STAY:
            _join(state, first, a)
        return
    if kind == _SHIFT:
        _leave(state, first)
        _join(state, first, b)
        return
    seat, other = state.seat[first], state.seat[second]
    state.seats[a, seat], state.seat[second], state.group[second] = second, seat, a
    state.seats[b, other], state.seat[first], state.group[first] = first, other, b
    if state.role[first] != state.role[second]:
        for member, source, target in ((first, a, b), (second, b, a)):
            state.role_counts[source, state.role[member]] -= 1
            state.role_counts[target, state.role[member]] += 1


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _can_pass(state: State, role: int, source: int, target: int) -> bool:
    least, most = state.role_limits[role, 0], state.role_limits[role, 1]
    return state.role_counts[source, role] > least and state.role_counts[target, role] < most


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _keeps_structure(state: State, kind: int, first: int, second: int, a: int, b: int) -> bool:
    """A quick test that saves scoring a step which would break a size or a role's count."""
    limits, size = state.size_limits, state.size
    if kind == _EXCHANGE:
        return limits[a, 0] <= size[b] <= limits[a, 1] and limits[b, 0] <= size[a] <= limits[b, 1]
    if kind == _STAY:
        fits = limits[a, 0] <= size[b] + 1 <= limits[a, 1] and limits[b, 0] <= size[a] - 1 <= limits[b, 1]
        return fits and _can_pass(state, state.role[first], a, b)
    if kind == _SHIFT:
        return size[a] > limits[a, 0] and size[b] < limits[b, 1] and _can_pass(state, state.role[first], a, b)
    if state.role[first] == state.role[second]:
        return True
    return _can_pass(state, state.role[first], a, b) and _can_pass(state, state.role[second], b, a)


@njit(cache=True, nogil=True, _nrt=False)
def walk(
    address: int,
    state: State,
    weights: np.ndarray,
    zone: int,
    steps: int,
    broken: np.ndarray,
    hard_temperature: float,
    seed: np.ndarray,
) -> None:
    """Take steps in one zone. If `broken` lists groups, every step involves one that still breaks a hard rule.

    A step that breaks one more hard rule is taken with the chance exp(-1 / hard_temperature).
    """
    starts, score = state.member_starts, state.score
    members_from, members_to = starts[zone, 0], starts[zone, starts.shape[1] - 1]
    groups_from, groups_to = state.group_starts[zone], state.group_starts[zone + 1]
    aimed, left, n = len(broken) > 0, len(broken), 0
    choice, due, run = 0.0, 0, 1 if aimed else min(1 + steps // _FEWEST_RUNS, _LONGEST_RUN)
    lowest, scored = np.inf, 0
    for step in range(steps if members_to > members_from else 0):
        if step == due:
            choice, due = _random(seed), step + run
        kind = _SWAP if choice < _ANY_ROLE else _SHIFT if choice < _MOVE else _EXCHANGE if choice < _WHOLE else _STAY
        first = second = _between(seed, members_from, members_to)
        a, b = np.int64(state.group[first]), _between(seed, groups_from, groups_to)
        if aimed:
            n = _between(seed, 0, left)
            if score[broken[n]] < HARD / 2:
                left -= 1
                broken[n] = broken[left]
                if left == 0:
                    return
                continue
            if kind == _SHIFT and _random(seed) < 0.5:
                b = broken[n]
            elif state.size[broken[n]] > 0:
                a = broken[n]
                first = np.int64(state.seats[a, _between(seed, 0, state.size[a])])
        elif kind == _EXCHANGE:
            a = _between(seed, groups_from, groups_to)
        if kind == _SWAP:
            role, other = state.role[first], broken[_between(seed, 0, left)] if aimed else a
            if other != a and state.size[other] > 0 and _random(seed) < 0.5:
                second = np.int64(state.seats[other, _between(seed, 0, state.size[other])])
            elif choice < _NEIGHBOUR and not aimed:
                reach = 2 << _between(seed, 2, 8)
                second = first + _between(seed, 0, 2 * reach + 1) - reach
                if not starts[zone, role] <= second < starts[zone, role + 1]:
                    continue
            elif choice < _SAME_ROLE:
                second = _between(seed, starts[zone, role], starts[zone, role + 1])
            else:
                second = _between(seed, members_from, members_to)
            b = np.int64(state.group[second])
        before = score[a] + score[b]
        if a == b or (kind in (_SHIFT, _STAY) and state.size[b] == state.seats.shape[1]):
            continue
        if before < HARD / 2 and not _keeps_structure(state, kind, first, second, a, b):
            continue
        allowed = -np.log(1.0 - _random(seed))
        allowed += before + HARD * np.floor(allowed * hard_temperature)
        _apply(state, kind, first, second, a, b)
        score_a = _run(address, state, a, weights)
        floor = lowest if scored > _TRIALS and not aimed else -HARD / 2
        score_b = _run(address, state, b, weights) if score_a + floor <= allowed else np.inf
        lowest, scored = min(lowest, score_a, score_b), scored + 1
        if score_a + score_b > allowed:
            _apply(state, kind, first, second, b, a)
            continue
        score[a], score[b] = score_a, score_b
        if aimed and score[broken[n]] < HARD / 2:
            broken[n] = a if score_a > score_b else b


@njit(cache=True, nogil=True, _nrt=False)
def sweep_zones(
    score: int,
    tally: int,
    state: State,
    groups: np.ndarray,
    weights: np.ndarray,
    steps: np.ndarray,
    seeds: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Each zone is tallied straight after its steps, while it is in the processor's cache. `groups` lists them all.

    One call covers every zone, because each return to Python may wait for another thread to release the GIL.
    """
    for zone in range(len(steps)):
        own = groups[state.group_starts[zone] : state.group_starts[zone + 1]]
        run_all(score, state, own, weights)
        walk(score, state, weights, zone, steps[zone], own[:0], 0.0, seeds[zone])
        run_all(tally, state, own, outcomes)
