"""Where a trial's random numbers come from. Stored studies rest on this, so it never changes."""

import hashlib

import numpy as np

from msel.study._checks import whole

MAX_SEED = 2**63 - 1
SECOND_DRAW = 500_000_000  # added to a trial's number for its new rows; no study is that long


def trial_rng(seed: int, key: str, trial: int) -> np.random.Generator:
    text = f"{whole('seed', seed, 0, MAX_SEED)}|{key}|{whole('trial', trial, 0)}"
    entropy = int.from_bytes(hashlib.sha256(text.encode()).digest(), "big")
    return np.random.Generator(np.random.SFC64(entropy))


def stream_rng(seed: int, stream: int, trial: int) -> np.random.Generator:
    """The numbers that all scenarios with this ``stream`` share."""
    words = whole("seed", seed, 0, MAX_SEED), whole("trial", trial, 0), stream
    return np.random.default_rng(words)
