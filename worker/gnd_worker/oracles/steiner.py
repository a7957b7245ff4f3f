"""The search for a cheapest tree: bound it, build it, and shrink the graph by what that proves."""

import math

import numpy as np

from gnd_worker.oracles.arcs import Arcs, backwards, entry_costs, restrict
from gnd_worker.oracles.ascent import Ascent, ascend
from gnd_worker.oracles.compiled import Floats, Ints
from gnd_worker.oracles.density import densest_first, density_work
from gnd_worker.oracles.distances import NOWHERE, distances
from gnd_worker.oracles.effort import CALL_WORK, MAX_STEP_WORK, Effort, jitter
from gnd_worker.oracles.exchange import improve_tree
from gnd_worker.oracles.nearest_first import nearest_first
from gnd_worker.oracles.subsets import over_subsets, subsets_work


class TreeSearch:
    """After `run`, `links` is the best tree from terminals[0], and `floor` is under every tree.

    `arcs` shrinks to what a cheaper tree could use. The floor is infinite if the tree is exact.
    """

    def __init__(self, arcs: Arcs, terminals: Ints, *, directed: bool) -> None:
        self.arcs, self.terminals, self.directed = arcs, terminals, directed
        self.cost = entry_costs(arcs)
        self.effort = Effort(len(arcs.toll) + len(arcs.tail), len(terminals))
        self.link_count = int(arcs.link.max(initial=-1)) + 1
        self.links: Ints | None = None
        self.price, self.floor = math.inf, 0.0
        # Arcs were dropped only if every tree through them costs at least this much.
        self.dropped_above = math.inf

    def run(self) -> None:
        """Search until the tree is proven cheapest, or the effort is spent."""
        if len(self.terminals) == 2:
            self._grow(self.cost, 0)
            self.floor = math.inf
            return
        turn = 0
        while subsets_work(self.arcs, len(self.terminals)) > self._worth_solving(turn):
            if turn and self._left() <= 0:
                return
            if self._bound_and_build(turn):
                break
            turn += 1
        else:
            self._grow(over_subsets(self.arcs, self.cost, self.terminals), 0)
        self.floor = self.dropped_above

    def _left(self) -> int:
        return self.effort.left(self.price, self.floor)

    def _worth_solving(self, turn: int) -> float:
        """Exact search must fit the effort, and not take much longer than the turns so far."""
        if turn == 0:
            return 4 * CALL_WORK
        return min(max(self._left(), self.effort.for_exactness), 4 * self.effort.spent)

    def _bound_and_build(self, turn: int) -> bool:
        """One turn. True if it proves that no cheaper tree is left."""
        if turn and not self.directed:
            self.terminals = np.concatenate((self.terminals[1:], self.terminals[:1]))
        growth = 2.0 if turn == 0 else 1.1 + 0.1 * (turn % 5)
        ascent = ascend(self.arcs, self.cost, self.terminals, growth, MAX_STEP_WORK)
        self.effort.spend(2 * ascent.work)
        if ascent.floor == math.inf:
            return True
        from_root, _ = distances(self.arcs, ascent.reduced, self.terminals[:1], self.price, NOWHERE)
        # Above 0 only if the ascent was cut short: the way to the farthest terminal is still to pay.
        owed = float(from_root[self.terminals].max())
        if owed == math.inf:
            return True
        floor = (ascent.floor + owed) * (1 - ascent.rounding)
        self.floor = min(max(self.floor, floor), self.dropped_above)

        guide = self.cost if turn == 0 else self.cost * jitter(len(self.cost), turn)
        self._grow(np.where(from_root.take(self.arcs.head) <= owed, guide, np.inf))
        if turn == 0:
            self._proven_ratio()
        elif turn % 2 and self._left() > 0:
            self._grow(guide)
        return self._shrink(ascent, from_root)

    def _proven_ratio(self) -> None:
        """Run the algorithms that have a ratio, unless the floor proves a far better one."""
        if self.price <= 1.05 * self.floor:
            return
        spent = self.effort.spent
        price = self._grow(self.cost)
        if self.directed or self.arcs.toll.any():
            work = density_work(self.arcs, len(self.terminals))
            if work <= MAX_STEP_WORK:
                self.effort.spend(work)
                self._grow(densest_first(self.arcs, self.cost, self.terminals))
        elif self.effort.spent - spent < MAX_STEP_WORK:
            self.floor = max(self.floor, price / 2)

    def _grow(self, guide: Floats, polish: int = MAX_STEP_WORK) -> float:
        """Build a tree at the guiding costs, improve it at the true ones, and keep it if best."""
        tree, complete, work = nearest_first(self.arcs, guide, self.terminals, MAX_STEP_WORK)
        self.effort.spend(work)
        if not complete:
            return math.inf
        price = built = float(self.cost[tree[tree >= 0]].sum())
        if polish and built > self.floor * (1 + 1e-9):
            budget = min(polish, max(self.effort.left(built, self.floor), CALL_WORK))
            self.effort.spend(improve_tree(self.arcs, tree, self.terminals, budget))
            price = float(self.cost[tree[tree >= 0]].sum())
        if price < self.price:
            self.price, self.links = price, self.arcs.link[tree[tree >= 0]]
        return built

    def _shrink(self, ascent: Ascent, from_root: Floats) -> bool:
        """Drop the arcs of no cheaper tree. True if that is all of them.

        A tree through an arc holds a path from the root to it, and one from it to a terminal.
        """
        arcs = self.arcs
        slack = self.price * (1 - ascent.rounding) - ascent.floor
        self.dropped_above = min(self.dropped_above, self.price * (1 - 3 * ascent.rounding))
        if slack <= 0:
            return True
        onward, _ = distances(backwards(arcs), ascent.reduced, self.terminals[1:], slack, NOWHERE)
        keep = from_root.take(arcs.tail) + ascent.reduced + onward.take(arcs.head) < slack
        if not self.directed:
            # The next turn has another root, which may use the link the other way.
            either_way = np.zeros(self.link_count, np.bool_)
            either_way[arcs.link[keep]] = True
            keep = either_way.take(arcs.link)
        self.effort.spend(2 * len(keep))
        self.arcs, self.terminals = restrict(arcs, keep, self.terminals)
        self.cost = entry_costs(self.arcs)
        return False
