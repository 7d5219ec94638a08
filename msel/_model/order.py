"""Whether the order of the rows comes from sorting them by a response."""

import numpy as np

from msel._model.problem import Problem

RESTARTS = 0.08  # the share of steps that may go back, as when each group is sorted on its own
IRREGULAR = 0.22  # neighbouring steps of a sorted sample give 1/3; a steady trend gives far less


def sorted_by_response(problem: Problem) -> bool:
    """Sorting makes neighbours alike as time does, but says nothing about the noise."""
    steps = np.diff(problem.responses.real, axis=0)
    up, down = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    one_way = (np.minimum(up, down) <= RESTARTS * (up + down)) & (up + down > 0)
    for sizes in abs(steps[:, one_way].T):
        both = sizes[1:] + sizes[:-1]
        shares = np.diff(sizes)[both > 0] / both[both > 0]
        if shares @ shares >= IRREGULAR * len(shares):
            return True
    return False
