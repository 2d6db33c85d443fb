"""IPF beside two other libraries."""

import contextlib
import io
import time

import numpy as np
from bench import Bench
from measure import show


def ipf(_: Bench) -> None:
    """2,000 generated zones of a four-way table, with three overlapping margins, each fitted to about 1e-8."""
    import humanleague
    from ipfn.ipfn import ipfn

    import comppop

    rng, axes = np.random.default_rng(0), [(0, 1), (1, 2), (2, 3)]
    seed, truth = rng.uniform(0.5, 1.5, (2, 10, 5, 4)), rng.uniform(1, 9, (2000, 2, 10, 5, 4))
    totals = [truth.sum(axis=tuple(n + 1 for n in range(4) if n not in pair)) for pair in axes]
    zones = list(zip(*totals, strict=True))
    ways = {
        "comppop": lambda: comppop.ipf(seed, list(map(comppop.Margin, axes, totals))).table,
        "humanleague": lambda: [humanleague.ipf(seed, list(map(np.array, axes)), list(zone))[0] for zone in zones],
        "ipfn": lambda: [
            ipfn(seed.copy(), list(zone), list(map(list, axes)), convergence_rate=1e-10, rate_tolerance=0).iteration()
            for zone in zones
        ],
    }
    expected, seconds = ways["comppop"](), {}
    for name, way in ways.items():
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            result = way()
        seconds[name] = time.perf_counter() - start
        np.testing.assert_allclose(result, expected, rtol=0, atol=1e-6)
    for name in ("humanleague", "ipfn"):
        show(f"IPF, {name} / comppop", seconds[name], seconds["comppop"], "s", least=3)
