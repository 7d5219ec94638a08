"""A study's JSON and a trial's random numbers. Stored studies rest on them: never change them."""

import hashlib
import json
import re
from typing import Any

import numpy as np

from msel.study._checks import whole

MAX_SEED = 2**63 - 1
SECOND_DRAW = 500_000_000  # added to a trial's number for its new rows; no study is that long


def dumps(value: Any, **layout: Any) -> str:
    """Standard JSON, in which infinity is 1e999: every parser reads that back as infinity."""
    text = json.dumps(value, **layout)
    if "Infinity" not in text:
        return text
    return re.sub(r'("(?:\\.|[^"\\])*")|Infinity', lambda found: found[1] or "1e999", text)


def key_of(content: dict[str, Any]) -> str:
    """The one spelling of ``content``: keys sorted, and no spaces."""
    return dumps(content, sort_keys=True, separators=(",", ":"))


def trial_rng(seed: int, key: str, trial: int) -> np.random.Generator:
    text = f"{whole('seed', seed, 0, MAX_SEED)}|{key}|{whole('trial', trial, 0)}"
    entropy = int.from_bytes(hashlib.sha256(text.encode()).digest(), "big")
    return np.random.Generator(np.random.SFC64(entropy))


def stream_rng(seed: int, stream: int, trial: int) -> np.random.Generator:
    """The numbers that all scenarios with this ``stream`` share."""
    words = whole("seed", seed, 0, MAX_SEED), whole("trial", trial, 0), stream
    return np.random.default_rng(words)
