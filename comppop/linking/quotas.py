"""What each zone's family tables ask for, once they agree with the members and groups that the zone has."""

from dataclasses import dataclass

import numpy as np

MOST_CELLS = 50


@dataclass(frozen=True)
class Quotas:
    """`counts` is zones by cells, with NaN where a count is unknown. A cell with a `priority` of 0 is only counted."""

    counts: np.ndarray
    priority: np.ndarray


def cell_flags(cells: np.ndarray, count: int) -> np.ndarray:
    """Groups by cells, from each group's bits."""
    return (cells[:, None] >> np.arange(count)) & 1


def reconciled(quotas: Quotas, examples: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The nearest counts that some linking could give, as far as sums can tell.

    No linking changes a zone's number of groups of each size class, or of members of each role: `fixed` has those by
    zone. `examples` has a row for each kind of group met with: its cells, and then what it adds to `fixed`. A sum
    that holds in every example, such as "couples with children and couples without make the partners", must hold in
    every zone. Counts move in proportion to their size, and less with a higher priority.
    """
    cells, result = quotas.counts.shape[1], quotas.counts.copy()
    usable = examples[:, :cells].any(axis=0) & (quotas.priority > 0)
    for zone, counts in enumerate(quotas.counts):
        known = np.flatnonzero(usable & ~np.isnan(counts))
        seen = np.column_stack([examples[:, known], examples[:, cells:]]).astype(np.float64)
        spread, directions = np.linalg.eigh(seen.T @ seen)
        sums = directions[:, spread < 1e-7].T
        gap, ours = sums @ np.append(counts[known], fixed[zone]), sums[:, : len(known)]
        give = np.sqrt((counts[known] + 0.01) / quotas.priority[known])
        if np.abs(ours).max(initial=0) > 1e-6:
            moved = counts[known] - give * np.linalg.lstsq(ours * give, gap, rcond=1e-6)[0]
            # Rounding the running total keeps the sum of neighbouring cells.
            result[zone, known] = np.diff(np.round(np.cumsum(np.maximum(moved, 0))), prepend=0)
    return result
