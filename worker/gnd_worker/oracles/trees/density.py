"""The level-2 greedy for directed Steiner trees."""

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place
from gnd_worker.oracles.arcs import Arcs, backwards
from gnd_worker.oracles.distances import NOWHERE, distances, way_back


def density_work(arcs: Arcs, terminals: int) -> int:
    """What `densest_first` takes, about. Its memory is under 10 bytes for each unit."""
    return 3 * terminals * (len(arcs.toll) + len(arcs.tail))


def densest_first(arcs: Arcs, cost: Floats, terminals: Ints) -> Floats:
    """The costs of arcs that reach all terminals from terminals[0], and infinity for the others.

    Each step buys the bunch with the least price per new terminal: a path to some hub, and paths
    from the hub to the terminals nearest to it. Within 2√k of the optimum in the source's analysis.
    O(k m log m + k² n) time, O(k n) memory. Every terminal must be within reach.
    Charikar, Chekuri, Cheung, Dai, Goel, Guha and Li, Journal of Algorithms 33, 1999.
    """
    reverse, targets = backwards(arcs), terminals[1:]
    searches = [distances(reverse, cost, target, np.inf, NOWHERE) for target in targets[:, None]]
    apart = np.stack([distance for distance, _ in searches], axis=1)
    nearest = np.argsort(apart, axis=1, kind="stable").astype(np.int32)
    left = np.ones(len(targets), np.bool_)
    unpaid, chosen = cost.copy(), np.full(len(cost), np.inf)
    while left.any():
        to_hub, parent = distances(arcs, unpaid, terminals[:1], np.inf, NOWHERE)
        hub, count = _densest(to_hub, apart, nearest, left)
        bunch = nearest[hub][left[nearest[hub]]][:count]
        ways = [way_back(arcs.head, searches[target][1], hub) for target in bunch]
        bought = np.concatenate((way_back(arcs.tail, parent, hub), *ways))
        unpaid[bought], chosen[bought], left[bunch] = 0.0, cost[bought], False
    return chosen


@in_place
def _densest(to_hub: Floats, apart: Floats, nearest: Ints, left: Flags) -> tuple[int, int]:
    """The best hub, and how many of its nearest terminals it takes."""
    least, best_hub, best_count = np.inf, 0, 0
    for hub in range(len(to_hub)):
        total, count = to_hub[hub], 0
        for i in range(len(left)):
            target = nearest[hub, i]
            if apart[hub, target] >= least:
                break
            if left[target]:
                total, count = total + apart[hub, target], count + 1
                if total / count < least:
                    least, best_hub, best_count = total / count, hub, count
    return best_hub, best_count
