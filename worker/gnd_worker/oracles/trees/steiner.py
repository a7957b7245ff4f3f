"""The search for a cheapest tree: bound it, build it, and shrink the graph by what that proves."""

import itertools
import math

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints, Longs
from gnd_worker.oracles.arcs import NOWHERE, Arcs, backwards, distances, entry_costs
from gnd_worker.oracles.effort import CALL_WORK, TREES, Effort, jitter
from gnd_worker.oracles.trees.ascent import ascend
from gnd_worker.oracles.trees.construction import (
    densest_first,
    density_work,
    nearest_first,
    over_subsets,
    subsets_work,
)
from gnd_worker.oracles.trees.exchange import improve_tree
from gnd_worker.oracles.trees.simplify import simplify


class TreeSearch:
    """After `run`, `links` is the best tree from terminals[0], and `floor` is under every tree.

    `arcs` shrinks to what a cheaper tree could use. The floor is infinite if the tree is exact.
    """

    def __init__(self, arcs: Arcs, terminals: Ints, *, directed: bool) -> None:
        self.arcs, self.terminals, self.directed = arcs, terminals, directed
        self.cost = entry_costs(arcs)
        # By link: the link that stands for it in `arcs`.
        self.leader = np.arange(arcs.link.max(initial=-1) + 1, dtype=np.int32)
        self.links: Ints | None = None
        self.price, self.floor = math.inf, 0.0
        # Arcs were dropped only if every tree through them costs at least this much.
        self.dropped_above = math.inf
        if len(terminals) > 2 and len(arcs.toll) > TREES.few_nodes:
            self._keep(np.ones(len(self.cost), np.bool_))
        self.effort = Effort(self.arcs, len(terminals), usual_gap=0.015)

    def run(self) -> None:
        """Search until the tree is proven cheapest, or the effort is spent."""
        if len(self.terminals) == 2:
            self._build(self.cost)
            self.floor = math.inf
            return
        for turn in itertools.count():
            if self._is_time_for_exact_search(turn):
                self._build(over_subsets(self.arcs, self.cost, self.terminals))
                break
            if turn and self._left() <= 0:
                return
            if self._bound_and_build(turn):
                break
        self.floor = self.dropped_above

    def _left(self) -> int:
        return self.effort.left(self.price, self.floor)

    def _is_time_for_exact_search(self, turn: int) -> bool:
        """It has to fit the effort, and waits while further turns may well make it cheaper."""
        work, left = subsets_work(self.arcs, len(self.terminals)), self._left()
        if turn == 0:
            return len(self.terminals) <= 4 or work <= 8 * CALL_WORK
        if len(self.terminals) <= TREES.few_terminals or len(self.arcs.toll) <= TREES.few_nodes:
            most = TREES.step_work
            return work <= (min(self.effort.spent, most) if left > 0 else most)
        return work <= min(left + 20 * CALL_WORK, 4 * self.effort.spent)

    def _bound_and_build(self, turn: int) -> bool:
        """One turn. True if it proves that no cheaper tree is left."""
        if turn and not self.directed:
            self.terminals = np.concatenate((self.terminals[1:], self.terminals[:1]))
        arcs, root, targets = self.arcs, self.terminals[:1], self.terminals[1:]
        ascent = ascend(arcs, self.cost, self.terminals, 3 - turn % 7 / 4, TREES.step_work)
        self.effort.spend(2 * ascent.work + 2 * len(self.cost))
        if ascent.floor == math.inf:
            return True
        from_root, _ = distances(arcs, ascent.reduced, root, self.price, NOWHERE)
        # Above 0 only if the ascent was cut short: the way to the farthest target is still to pay.
        owed = float(from_root[targets].max())
        if owed == math.inf:
            return True
        floor = (ascent.floor + owed) * (1 - ascent.rounding)
        self.floor = min(max(self.floor, floor), self.dropped_above)

        # A tree through an arc holds a path from the root to it, and one from it to a target.
        onward, _ = distances(backwards(arcs), ascent.reduced, targets, self.price, NOWHERE)
        through = ascent.floor + from_root.take(arcs.tail) + ascent.reduced + onward.take(arcs.head)
        guide = self.cost if turn == 0 else self.cost * jitter(len(self.cost), turn)
        # The arcs that the ascent charged in full are the ones that good trees use.
        charged = guide + 10 * ascent.reduced
        self._build(np.where(from_root.take(arcs.head) <= owed, charged, np.inf), through)
        if turn == 0 and self.price > 1.05 * self.floor:
            self._build_with_proven_ratio(through)
        elif turn % 2 and self._left() > 0:
            self._build(guide, through)

        keep = through < self.price * (1 - ascent.rounding)
        self.dropped_above = min(self.dropped_above, self.price * (1 - 3 * ascent.rounding))
        if not keep.any():
            return True
        # Only another turn or exact search would gain from a smaller graph.
        if self._left() > 0 or len(self.terminals) <= TREES.terminals_to_shrink_for:
            self._keep(keep)
        return False

    def _build_with_proven_ratio(self, through: Floats) -> None:
        """Needed only where the floor does not already prove a far better ratio."""
        work = density_work(self.arcs, len(self.terminals))
        price = self._build(self.cost, through)
        if not (self.directed or self.arcs.toll.any()):
            if price < math.inf:
                self.floor = max(self.floor, price / 2)
        elif work <= TREES.step_work:
            self.effort.spend(work)
            self._build(densest_first(self.arcs, self.cost, self.terminals), through)

    def _build(self, guide: Floats, through: Floats | None = None) -> float:
        """Build a tree at the guiding costs, improve it at the true ones, and keep it if best.

        `through` is, by arc, a floor under the trees that use it; without it the tree is exact.
        Returns the price as built, or infinity if that took too long to have its ratio.
        """
        tree, complete, work = nearest_first(self.arcs, guide, self.terminals, TREES.step_work)
        self.effort.spend(work)
        if not complete:
            return math.inf
        used = tree[tree >= 0]
        price = built = float(self.cost[used].sum())
        if through is not None and built > self.floor * (1 + 1e-9):
            useful = through < built
            useful[used] = True
            arcs = self.arcs._replace(price=np.where(useful, self.arcs.price, np.inf))
            budget = self.effort.for_local_search(built, self.floor)
            self.effort.spend(improve_tree(arcs, tree, self.terminals, budget))
            used = tree[tree >= 0]
            price = float(self.cost[used].sum())
        if price < self.price:
            chosen = self._links_of(used).take(self.leader)
            self.price, self.links = price, np.flatnonzero(chosen).astype(np.int32)
        return built if work < TREES.step_work else math.inf

    def _links_of(self, arcs: Ints | Longs) -> Flags:
        links = np.zeros(len(self.leader), np.bool_)
        links[self.arcs.link.take(arcs)] = True
        return links

    def _keep(self, keep: Flags) -> None:
        if not self.directed:
            # The next turn has another root, which may use the link the other way.
            keep = self._links_of(np.flatnonzero(keep)).take(self.arcs.link)
        leader = np.arange(len(self.leader), dtype=np.int32)
        self.arcs, self.terminals = simplify(self.arcs, keep, self.terminals, leader)
        self.cost, self.leader = entry_costs(self.arcs), leader.take(self.leader)
