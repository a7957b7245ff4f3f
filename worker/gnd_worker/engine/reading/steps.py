"""What a compiled run is to do, as columns."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, Longs

# What a step is. Those from MOVE on are about a slot, and answer no message: MOVE takes a request
# off a failed link, RETRY places one that is parked, DRAIN takes one off a drained link, and
# EXPIRE ends one whose lease has run out.
BY_RULE, ASSIGN, RELEASE, RESIZE, MOVE, RETRY, DRAIN, EXPIRE = range(8)
MAX_RUN = 2048


class Steps(NamedTuple):
    """One row a step."""

    actions: Ints
    id_hashes: Longs
    subjects: Longs
    """The hash of the id to release or resize, or the slot."""
    sources: Ints
    targets: Ints
    demands: Floats
    """For a RETRY, the cost that came back when the request was lifted."""
    forms: Ints
    """Of a new request, as in `loads.active`."""
    searches: Ints
    """Which one, as in `policies.compiled_choice`."""
    list_starts: Longs
    lists: Ints
    """Step i has lists[list_starts[i]:list_starts[i + 1]]: what it avoids, or its options."""


def steps_on(action: int, slots: list[int], refunds: list[float]) -> Steps:
    """Their ends and demands are in the ledger."""
    subjects, zeros = np.array(slots, np.int64), np.zeros(len(slots), np.int32)
    starts, demands = np.zeros(len(slots) + 1, np.int64), np.array(refunds, np.float64)
    actions = np.full(len(slots), action, np.int32)
    return Steps(actions, subjects, subjects, zeros, zeros, demands, zeros, zeros, starts, zeros)
