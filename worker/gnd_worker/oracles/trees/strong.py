"""The search for a cheapest strongly connected subgraph: branch and bound over dual ascent."""

import heapq
import math

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.oracles.arcs import Arcs, backwards, make_arcs
from gnd_worker.oracles.distances import NOWHERE, distances
from gnd_worker.oracles.effort import CALL_WORK, TREES, Effort, jitter
from gnd_worker.oracles.trees.ascent import ascend_both_ways
from gnd_worker.oracles.trees.bridges import bridges
from gnd_worker.oracles.trees.ears import improve_strong
from gnd_worker.oracles.trees.nearest_first import nearest_first
from gnd_worker.oracles.trees.simplify import simplify
from gnd_worker.oracles.trees.steiner import TreeSearch

# A floor this near the price leaves only rounding to gain.
_CLOSED = 1 - 1e-11

# Arcs that a branch has decided on, each with what it then costs: 0 if bought, infinity if barred.
_Decided = tuple[tuple[int, float], ...]


class StrongSearch:
    """After `run`, `links` is the best subgraph, and `floor` is under every subgraph."""

    def __init__(self, arcs: Arcs, terminals: Ints) -> None:
        split = _tolls_as_arcs(arcs)
        self.link_of, self.leader = arcs.link, split.link.copy()
        keep = np.ones(len(split.link), np.bool_)
        simple, self.terminals = simplify(split, keep, terminals, self.leader)
        self.leader_of = simple.link
        self.arcs = simple._replace(link=np.arange(len(simple.link), dtype=np.int32))
        # Bought from the start. The ascent would charge two bridges into one set, and count one.
        self.forced = bridges(simple, self.terminals) | bridges(backwards(simple), self.terminals)
        self.effort = Effort(self.arcs, len(terminals), usual_gap=0.04)
        self.best = np.zeros(len(simple.link), np.bool_)
        self.price, self.floor = math.inf, 0.0

    @property
    def links(self) -> Ints | None:
        """The links behind the best arcs, in order."""
        if self.price == math.inf:
            return None
        chosen = np.zeros(len(self.leader), np.bool_)
        chosen[self.leader_of[self.best]] = True
        return np.sort(self.link_of[chosen[self.leader[: len(self.link_of)]]])

    def run(self) -> None:
        """Split the branch with the lowest floor, until none is left or the effort is spent."""
        branches: list[tuple[float, int, _Decided]] = [(0.0, 0, ())]
        closed, turn = math.inf, 0
        while branches and self._may_take(turn):
            floor, _, decided = heapq.heappop(branches)
            floor, arc = self._explore(decided, floor, turn)
            if arc is None:
                closed = min(closed, floor)
            else:
                heapq.heappush(branches, (floor, 2 * turn + 1, (*decided, (arc, math.inf))))
                heapq.heappush(branches, (floor, 2 * turn + 2, (*decided, (arc, 0.0))))
            self.floor = min(closed, branches[0][0]) if branches else closed
            if turn == 0 and self.price > 1.3 * self.floor:
                self._two_trees()
            for attempt in (2 * turn, 2 * turn + 1):
                if self.floor < _CLOSED * self.price and self._left() > 0:
                    self._rebuild_part(attempt)
            turn += 1

    def _may_take(self, turn: int) -> bool:
        arcs = len(self.link_of)
        return (
            arcs <= TREES.few_arcs
            or turn < (64 if arcs <= 4 * TREES.few_arcs else 1)
            or self._left() > 0
        )

    def _left(self) -> int:
        return self.effort.left(self.price, self.floor)

    def _explore(self, decided: _Decided, floor: float, turn: int) -> tuple[float, int | None]:
        """A branch's floor, and the arc to split it on, or None if it holds nothing cheaper."""
        if floor >= _CLOSED * self.price:
            return floor, None
        cost = np.where(self.forced, 0.0, self.arcs.price)
        paid = float(self.arcs.price[self.forced].sum())
        for arc, now in decided:
            paid += 0.0 if now else float(cost[arc])
            cost[arc] = now
        ascent = ascend_both_ways(self.arcs, cost, self._rooted(turn), 2.0, TREES.step_work)
        self.effort.spend(2 * ascent.work + CALL_WORK)
        if ascent.work >= TREES.step_work:
            # It was cut short, and the way to the farthest terminal is still to pay.
            away, _ = distances(self.arcs, ascent.reduced, self.terminals[:1], math.inf, NOWHERE)
            paid += float(away[self.terminals].max())
        floor = max(floor, (paid + ascent.floor) * (1 - ascent.rounding))
        if floor >= _CLOSED * self.price:
            return floor, None
        used = self._there_and_back(ascent.reduced + 0.1 * cost * jitter(len(cost), turn), turn)
        if used is None:
            return math.inf, None
        undecided = np.where(used, cost, 0.0)
        self._offer(used, floor)
        arc = int(undecided.argmax())
        return floor, arc if undecided[arc] > 0 and floor < _CLOSED * self.price else None

    def _rooted(self, turn: int) -> Ints:
        """The terminals, each first in its turn."""
        first = turn % len(self.terminals)
        return np.concatenate((self.terminals[first:], self.terminals[:first]))

    def _there_and_back(self, guide: Floats, turn: int) -> Flags | None:
        """A tree from one terminal and a tree to it, the second with the first for free."""
        used, terminals = np.zeros(len(guide), np.bool_), self._rooted(turn // 2)
        for arcs in (self.arcs, backwards(self.arcs))[:: -1 if turn % 2 else 1]:
            unpaid = np.where(used, 0.0, guide)
            tree, complete, work = nearest_first(arcs, unpaid, terminals, TREES.step_work)
            self.effort.spend(work)
            if not complete:
                return None
            used[tree[tree >= 0]] = True
        return used

    def _rebuild_part(self, attempt: int) -> None:
        """Keep the best arcs for free, but for a few terminals' share near one, and build again."""
        arcs, factors = self.arcs, jitter(len(self.best), attempt)
        centre = self._rooted(attempt * 7919)[:1]  # A prime, so all get a turn.
        away, _ = distances(arcs, arcs.price, centre, math.inf, NOWHERE)
        self.effort.spend(len(factors))
        kept = np.flatnonzero(self.best)
        kept = kept[np.argsort(away[arcs.tail[kept]], kind="stable")]
        guide = arcs.price * factors**3
        share = min(3 + attempt % 9, len(self.terminals) - 1) / len(self.terminals)
        guide[kept[int(share * len(kept)) :]] = 0.0
        used = self._there_and_back(guide, attempt)
        assert used is not None
        self._offer(used, self.floor)

    def _two_trees(self) -> None:
        """The best trees from one terminal and to it. The optimum holds both, hence the ratio."""
        used = np.zeros(len(self.best), np.bool_)
        for arcs in (self.arcs, backwards(self.arcs)):
            unpaid = arcs._replace(price=np.where(used, 0.0, arcs.price))
            search = TreeSearch(unpaid, self.terminals, directed=True)
            search.run()
            used[search.links] = True
        self._offer(used, self.floor)

    def _offer(self, used: Flags, floor: float) -> None:
        budget = self.effort.for_local_search(float(self.arcs.price[used].sum()), floor)
        self.effort.spend(improve_strong(self.arcs, used, self.terminals, budget))
        price = float(self.arcs.price[used].sum())
        if price < self.price:
            self.price, self.best = price, used


def _tolls_as_arcs(arcs: Arcs) -> Arcs:
    """Split each priced node by an arc, as a reply may enter it twice and still pays once.

    The old arcs keep their numbers, and every arc is its own link.
    """
    nodes, priced = len(arcs.toll), np.flatnonzero(arcs.toll).astype(np.int32)
    exit_of = np.arange(nodes, dtype=np.int32)
    exit_of[priced] = nodes + np.arange(len(priced))
    tail = np.concatenate((exit_of[arcs.tail], priced))
    head = np.concatenate((arcs.head, exit_of[priced]))
    price = np.concatenate((arcs.price, arcs.toll[priced]))
    link = np.arange(len(tail), dtype=np.int32)
    return make_arcs(tail, head, link, price, np.zeros(nodes + len(priced)))
