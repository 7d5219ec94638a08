"""Whether the order of the rows comes from sorting them by a response."""

import numpy as np

from msel._numerics.arrays import Array

RESTARTS = 0.08  # the share of steps that may go back, as when each group is sorted on its own
IRREGULAR = 0.22  # neighbouring gaps of a sorted sample give 1/3; a steady trend gives far less


def sorted_by_response(Y: Array) -> bool:
    """Sorting makes neighbours alike as time does, but says nothing about the noise."""
    steps = np.diff(Y.real, axis=0)
    up, down = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    one_way = (np.minimum(up, down) <= RESTARTS * (up + down)) & (up + down > 0)
    for gaps in abs(steps[:, one_way].T):
        both = gaps[1:] + gaps[:-1]
        shares = np.diff(gaps)[both > 0] / both[both > 0]
        if shares @ shares >= IRREGULAR * len(shares):
            return True
    return False
