"""The search for a cheapest strongly connected subgraph: branch and bound over two dual ascents."""

import heapq
import math

import numpy as np

from gnd_worker.oracles.arcs import Arcs, backwards, make_arcs
from gnd_worker.oracles.ascent import ascend
from gnd_worker.oracles.compiled import Flags, Floats, Ints
from gnd_worker.oracles.ears import improve_strong
from gnd_worker.oracles.effort import CALL_WORK, MAX_STEP_WORK, Effort, jitter
from gnd_worker.oracles.nearest_first import nearest_first
from gnd_worker.oracles.steiner import TreeSearch

# With so few arcs, the search runs to its end.
_ALWAYS_EXACT = 16

# Arcs that a branch has decided on, each with what it then costs: 0 if bought, infinity if barred.
_Decided = tuple[tuple[int, float], ...]


class StrongSearch:
    """After `run`, `links` is the best subgraph, and `floor` is under every subgraph."""

    def __init__(self, arcs: Arcs, terminals: Ints) -> None:
        self.link_of = arcs.link
        self.arcs, self.terminals = _tolls_as_arcs(arcs), terminals
        self.effort = Effort(len(arcs.toll) + len(arcs.tail), len(terminals))
        self.links: Ints | None = None
        self.price, self.floor = math.inf, 0.0

    def run(self) -> None:
        """Split the branch with the lowest floor, until none is left or the effort is spent."""
        branches: list[tuple[float, int, _Decided]] = [(0.0, 0, ())]
        closed, turn = math.inf, 0
        while branches and (turn == 0 or len(self.link_of) <= _ALWAYS_EXACT or self._left() > 0):
            floor, _, decided = heapq.heappop(branches)
            floor, arc = self._explore(decided, floor, turn)
            if turn == 0 and self.price > 1.5 * floor:
                self._two_trees()
            turn += 1
            if arc is None:
                closed = min(closed, floor)
            else:
                heapq.heappush(branches, (floor, 2 * turn, (*decided, (arc, math.inf))))
                heapq.heappush(branches, (floor, 2 * turn + 1, (*decided, (arc, 0.0))))
            self.floor = min(closed, branches[0][0]) if branches else closed

    def _left(self) -> int:
        return self.effort.left(self.price, self.floor)

    def _explore(self, decided: _Decided, floor: float, turn: int) -> tuple[float, int | None]:
        """A branch's floor, and the arc to split it on, or None if it holds nothing cheaper."""
        if floor >= self.price * (1 - 1e-11):
            return floor, None
        cost, paid = self.arcs.price.copy(), 0.0
        for arc, now in decided:
            paid += 0.0 if now else float(cost[arc])
            cost[arc] = now
        terminals = np.roll(self.terminals, -(turn // 2))
        one, other = self.arcs, backwards(self.arcs)
        if turn % 2:
            one, other = other, one
        # A reply enters and leaves every set that parts the terminals, so the two floors add up.
        first = ascend(one, cost, terminals, 1.3, MAX_STEP_WORK)
        second = ascend(other, first.reduced, terminals, 1.3, MAX_STEP_WORK)
        self.effort.spend(2 * (first.work + second.work) + CALL_WORK)
        rounding = first.rounding + second.rounding
        floor = max(floor, (paid + first.floor + second.floor) * (1 - rounding))
        if floor >= self.price * (1 - 1e-11):
            return floor, None

        guide = cost * jitter(len(cost), turn) if turn else cost
        used = self._there_and_back(one, other, guide * 0.1 + second.reduced, terminals)
        if used is None:
            return math.inf, None
        undecided = np.where(used, cost, 0.0)
        self._offer(used, floor)
        arc = int(undecided.argmax())
        return floor, arc if undecided[arc] > 0 and floor < self.price * (1 - 1e-11) else None

    def _there_and_back(
        self, one: Arcs, other: Arcs, guide: Floats, terminals: Ints
    ) -> Flags | None:
        used = np.zeros(len(guide), np.bool_)
        for arcs in (one, other):
            unpaid = np.where(used, 0.0, guide)
            tree, complete, work = nearest_first(arcs, unpaid, terminals, MAX_STEP_WORK)
            self.effort.spend(work)
            if not complete:
                return None
            used[tree[tree >= 0]] = True
        return used

    def _two_trees(self) -> None:
        """A tree from one terminal and a tree to it. The optimum holds both, hence the ratio."""
        used = np.zeros(len(self.arcs.price), np.bool_)
        for arcs in (self.arcs, backwards(self.arcs)):
            unpaid = arcs._replace(price=np.where(used, 0.0, arcs.price))
            search = TreeSearch(unpaid, self.terminals, directed=True)
            search.run()
            used[search.links] = True
        self._offer(used, self.floor)

    def _offer(self, used: Flags, floor: float) -> None:
        left = self.effort.left(float(self.arcs.price[used].sum()), floor)
        self.effort.spend(improve_strong(self.arcs, used, self.terminals, max(left, CALL_WORK)))
        price = float(self.arcs.price[used].sum())
        if price < self.price:
            self.price, self.links = price, self.link_of[used[: len(self.link_of)]]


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
