"""Whether a zone's members can fill its groups, by counts alone, and the least change that lets them.

Roles without a `count` are interchangeable here, so they form one class. For every set of classes, the members must
be no more than the groups have places for and no fewer than the groups need. Together these conditions are exact.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from comppop.linking.structure import UNLIMITED, Roles

# The cost of changing by one: a role's count, the number of members, a size class's count, the number of groups.
_COSTS = {"members": (1, 1000, 3, 100), "groups": (300, 1000, 3, 1)}


@dataclass(frozen=True)
class Capacity:
    """`sets` is sets by role classes. `needs` and `places` are sets by size classes, for one group."""

    names: list[str]
    class_of_role: np.ndarray
    sizes: np.ndarray
    sets: np.ndarray
    needs: np.ndarray
    places: np.ndarray

    def fits(self, members: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """For zones by role classes and zones by size classes: whether each zone can be linked."""
        have = members @ self.sets.T
        return ((groups @ self.needs.T <= have) & (have <= groups @ self.places.T)).all(axis=1)

    def explain(self, members: np.ndarray, groups: np.ndarray) -> str | None:
        """Why one zone cannot be linked, if it cannot."""
        for chosen, needs, places in zip(self.sets, self.needs @ groups, self.places @ groups, strict=True):
            have = int(members @ chosen)
            if not needs <= have <= places:
                roles = " or ".join(name for name, used in zip(self.names, chosen, strict=True) if used)
                who = "members" if chosen.all() and len(chosen) > 1 else f"members with the role {roles}"
                limit = f"need at least {needs:,}" if have < needs else f"have places for {max(places, 0):,}"
                return f"there are {have:,} {who}, and the {groups.sum():,} groups {limit}"
        return None

    def nearest(
        self, members: np.ndarray, groups: np.ndarray, adjust: str, free_roles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The closest counts that fit, by integer programming. Only `free_roles` may change."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        roles, count = len(members), len(members) + len(groups)
        is_role = np.arange(count) < roles
        # A few groups of an open-ended size must not be made to soak up a whole surplus.
        roomy = np.minimum(self.places, np.maximum(self.needs, np.ceil(1.5 * self.sizes[:, 0])))
        open_ended = (self.sizes[:, 1] > 2 * self.sizes[:, 0]) & (self.sizes[:, 0] > 1)
        for places in (np.where(open_ended, roomy, self.places), np.minimum(self.places, members.sum() + 1000)):
            slack = np.vstack([np.hstack([self.sets, -self.needs]), np.hstack([-self.sets, places])])
            # The variables are the rises and then the falls of: each count, all members, all groups.
            change = np.hstack([np.eye(count), np.zeros((count, 2))])
            totals = np.hstack([np.array([is_role, ~is_role], float), -np.eye(2)])
            now, (role, all_members, size, all_groups) = np.concatenate([members, groups]), _COSTS[adjust]
            # Among equal changes, the larger counts and the middling sizes give.
            cost = np.concatenate([np.where(is_role, role, size) * (1 + 0.1 / (1 + now)), [all_members, all_groups]])
            movable = np.concatenate([free_roles, np.ones(len(groups), bool)])
            rises, falls = np.where(movable, np.inf, 0), np.where(movable, now, 0)
            result = milp(
                np.tile(cost, 2),
                integrality=1,
                bounds=Bounds(0, np.concatenate([rises, [np.inf] * 2, falls, [np.inf] * 2])),
                constraints=[
                    LinearConstraint(np.hstack([slack @ change, -slack @ change]), -slack @ now),
                    LinearConstraint(np.hstack([totals, -totals]), 0, 0),
                ],
            )
            if result.success:
                new = now + np.round(result.x[:count] - result.x[count + 2 : -2]).astype(np.int64)
                if new[:roles].sum() >= members.sum():
                    return new[:roles], new[roles:]
        return None


def capacity(roles: Roles, sizes: np.ndarray) -> Capacity:
    """`sizes` has a row for each size class: its least and most members."""
    limited = np.flatnonzero(roles.limited)
    class_of_role = np.full(len(roles.names), len(limited))
    class_of_role[limited] = np.arange(len(limited))
    classes = range(class_of_role.max() + 1)
    first = [int(np.argmax(class_of_role == number)) for number in classes]
    least, most = roles.least[first], roles.most[first]
    chosen = [subset for count in classes for subset in combinations(classes, count + 1)]
    sets = np.array([[number in subset for number in classes] for subset in chosen], np.int64)
    needs = np.maximum((sets @ least)[:, None], sizes[:, 0] - ((1 - sets) @ most)[:, None])
    places = np.minimum((sets @ most)[:, None], sizes[:, 1] - ((1 - sets) @ least)[:, None])
    names = [" or ".join(f"'{n}'" for n, c in zip(roles.names, class_of_role, strict=True) if c == k) for k in classes]
    return Capacity(names, class_of_role, sizes, sets, needs, np.minimum(places, UNLIMITED))
