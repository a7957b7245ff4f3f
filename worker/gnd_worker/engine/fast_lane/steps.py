"""What the lane is to do, and what it did, as columns."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, Longs
from gnd_worker.oracles.graph import Graph
from gnd_worker.oracles.paths.cheapest import PathScratch
from gnd_worker.oracles.paths.guide import Guide

# What a step is. A DETOUR is a route that avoids something; a MOVE takes one off a failed link.
# A pair is a route with a backup. Those up to CHOICE bring a new request. GENERAL leaves the
# message to the general path.
ROUTE, DETOUR, LINK_PAIR, NODE_PAIR, CHOICE, RELEASE, RESIZE, MOVE, GENERAL = range(9)
PAIRS = (LINK_PAIR, NODE_PAIR)
END_OF_OPTION = -1
MAX_RUN = 2048


class Steps(NamedTuple):
    """One row a message, or a request to move."""

    actions: Ints
    id_hashes: Longs
    subjects: Longs
    """The hash of the id to release or resize, or the slot to move."""
    sources: Ints
    targets: Ints
    demands: Floats
    list_starts: Longs
    lists: Ints
    """Step i has lists[list_starts[i]:list_starts[i + 1]]: what it avoids, or its options."""


class Deciding(NamedTuple):
    """The policy's `Lane`, and what its searches use."""

    graph: Graph
    scratch: PathScratch
    guide: Guide
    plan_guide: Guide
    stage_limits: Floats
    is_guarded: bool
    proof_holds: bool


class Run(NamedTuple):
    """The steps of one run. Step i is about resources[starts[i]:starts[i + 1]]."""

    resources: Ints
    starts: Longs
    marginal_costs: Floats
    slots: Longs
    sources: Ints
    forms: Ints
    former_demands: Floats
    weights: Floats
    """Scratch memory, as are the next two: room for the longest reply."""
    more_weights: Floats
    spare: Ints


def new_run(nodes: int) -> Run:
    """Memory that is not touched costs nothing, so a quiet network pays for little of this."""
    longest = 2 * nodes + 256
    return Run(
        np.empty(longest + 64 * MAX_RUN, np.int32),
        np.zeros(MAX_RUN + 1, np.int64),
        np.empty(MAX_RUN),
        np.empty(MAX_RUN, np.int64),
        np.empty(MAX_RUN, np.int32),
        np.empty(MAX_RUN, np.int32),
        np.empty(MAX_RUN),
        np.empty(longest),
        np.empty(longest),
        np.empty(longest, np.int32),
    )


def moves_of(slots: list[int]) -> Steps:
    """Their ends and demands are in the table of active requests."""
    subjects, no_ints = np.array(slots, np.int64), np.zeros(0, np.int32)
    actions, starts = np.full(len(slots), MOVE, np.int32), np.zeros(len(slots) + 1, np.int64)
    return Steps(actions, subjects, subjects, no_ints, no_ints, np.zeros(0), starts, no_ints)
