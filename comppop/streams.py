"""Keyed random numbers: a result depends on the seed and the key, never on order or workers."""

import hashlib
import json

import numpy as np


def stream(seed: int, purpose: str, *keys: str | int) -> np.random.Generator:
    """The generator for one purpose and, say, one zone."""
    digest = hashlib.blake2b(json.dumps([int(seed), purpose, *map(str, keys)]).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))
