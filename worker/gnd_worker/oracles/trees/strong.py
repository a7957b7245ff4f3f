"""The search for a cheapest strongly connected subgraph: branch and bound over dual ascent."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.heap import pop, push
from gnd_worker.compiled.kernels import Flags, Floats, Ints, in_place, inlined
from gnd_worker.oracles.arcs import NOWHERE, Arcs, backwards, distances, make_arcs
from gnd_worker.oracles.effort import CALL_WORK, TREES, Effort, jitter
from gnd_worker.oracles.trees.ascent import ascend_both_ways
from gnd_worker.oracles.trees.construction import nearest_first
from gnd_worker.oracles.trees.simplify import simplify
from gnd_worker.oracles.trees.steiner import TreeSearch

# A floor this near the price leaves only rounding to gain.
_CLOSED = 1 - 1e-11

# Arcs that a branch has decided on, each with what it then costs: 0 if bought, infinity if barred.
_Decided = tuple[tuple[int, float], ...]
# A swap has to gain more than rounding could.
_GAIN = 1 - 1e-12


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
        arcs, few = len(self.link_of), TREES.few_arcs
        return arcs <= few or turn < (64 if arcs <= 4 * few else 1) or self._left() > 0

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


def bridges(arcs: Arcs, terminals: Ints) -> Flags:
    """By arc: whether it is proven to lie on every path from terminals[0] to some terminal.

    Such is the only arc into a depth-first subtree that holds a terminal. Where links come in
    opposite pairs, there are no others. O(m). After Tarjan, Information Processing Letters 2, 1974.
    """
    found = np.zeros(len(arcs.tail), np.bool_)
    state = np.zeros((8, len(arcs.toll)), np.int32)
    state[0, terminals] = 1
    _mark_bridges(arcs, int(terminals[0]), state, found)
    return found


@in_place
def _mark_bridges(arcs: Arcs, root: int, state: Ints, found: Flags) -> None:
    # Nodes are numbered from 1 as they are met, so a subtree is the numbers from its top's to last.
    wanted, number, parent, tried = state[0], state[1], state[2], state[3]
    last, met, lowest, highest = state[4], state[5], state[6], state[7]
    v, count = root, 1
    number[root] = 1
    while v != root or arcs.out_start[v] + tried[v] < arcs.out_start[v + 1]:
        if arcs.out_start[v] + tried[v] == arcs.out_start[v + 1]:
            last[v], v = count, arcs.tail[parent[v]]
            continue
        arc = arcs.out_arc[arcs.out_start[v] + tried[v]]
        tried[v] += 1
        if not number[arcs.head[arc]]:
            v = met[count] = arcs.head[arc]
            count += 1
            number[v], parent[v], lowest[v] = count, arc, count
    # The other arcs into v's subtree come from the numbers lowest[v] to highest[v].
    for place in range(count - 1, 0, -1):
        v = met[place]
        for i in range(arcs.in_start[v], arcs.in_start[v + 1]):
            tail = number[arcs.tail[arcs.in_arc[i]]]
            if tail and arcs.in_arc[i] != parent[v]:
                lowest[v], highest[v] = min(lowest[v], tail), max(highest[v], tail)
        found[parent[v]] = wanted[v] > 0 and lowest[v] >= number[v] and highest[v] <= last[v]
        above = arcs.tail[parent[v]]
        wanted[above] |= wanted[v]
        lowest[above] = min(lowest[above], lowest[v])
        highest[above] = max(highest[above], highest[v])


class _Subgraph(NamedTuple):
    used: Flags
    degree: Ints
    """Used arcs at the node, and 1 for a terminal: 2 inside a chain."""
    chain: Ints
    distance: Floats
    parent: Ints
    seen: Ints
    ahead: Ints
    behind: Ints
    keys: Floats
    items: Ints


def improve_strong(arcs: Arcs, used: Flags, terminals: Ints, budget: int) -> int:
    """Change `used`, a strongly connected set of arcs, until it has none to spare.

    It drops a chain, or swaps it for a cheaper one. A chain runs between two nodes that are
    terminals or branch, through nodes that are neither. Without it the rest stays strongly
    connected exactly if its start still reaches its end.

    Swaps stop when `budget` is spent, drops never. Returns the work. A pass is O(k m log m).
    Any strongly connected graph is a smaller one with chains added one by one, so if no chain can
    be dropped, no smaller set will do.
    """
    nodes, room = len(arcs.toll), len(used) + 1
    ends = np.concatenate((arcs.tail[used], arcs.head[used], terminals))
    degree = np.bincount(ends, minlength=nodes).astype(np.int32)
    chain, parent, seen, ahead, behind = np.zeros((5, nodes), np.int32)
    keys, items = np.empty(room), np.empty(room, np.int32)
    graph = _Subgraph(
        used, degree, chain, np.empty(nodes), parent, seen, ahead, behind, keys, items
    )
    return _improve(arcs, graph, budget, max(budget // (4 * len(terminals)), 200))


@in_place
def _improve(arcs: Arcs, graph: _Subgraph, budget: int, reach: int) -> int:
    used, chain = graph.used, graph.chain
    first, unchanged, stamp, work = 0, 0, 0, 0
    while unchanged < len(used):
        first = first + 1 if first + 1 < len(used) else 0
        unchanged += 1
        start = arcs.tail[first]
        if not used[first] or graph.degree[start] == 2:
            continue
        count = _follow(arcs, graph, first)
        end, saving = arcs.head[chain[count - 1]], 0.0
        for i in range(count):
            saving += arcs.price[chain[i]]
            _use(arcs, graph, chain[i], -1)
        stamp += 3
        mended, steps = _reaches(arcs, graph, start, end, stamp)
        work += steps
        if not mended and budget > 0:
            mended, steps = _bridge(arcs, graph, start, end, stamp + 2, _GAIN * saving, reach)
            work, budget = work + steps, budget - steps
        if mended:
            unchanged = 0
        else:
            for i in range(count):
                _use(arcs, graph, chain[i], 1)
    return work


@inlined
def _use(arcs: Arcs, graph: _Subgraph, arc: int, change: int) -> None:
    graph.used[arc] = change > 0
    graph.degree[arcs.tail[arc]] += change
    graph.degree[arcs.head[arc]] += change


@inlined
def _follow(arcs: Arcs, graph: _Subgraph, arc: int) -> int:
    """List the chain that starts with this arc, and return its length."""
    graph.chain[0], count = arc, 1
    while graph.degree[arcs.head[arc]] == 2:
        i = arcs.out_start[arcs.head[arc]]
        while not graph.used[arcs.out_arc[i]]:
            i += 1
        arc = graph.chain[count] = arcs.out_arc[i]
        count += 1
    return count


@in_place
def _reaches(arcs: Arcs, graph: _Subgraph, start: int, end: int, stamp: int) -> tuple[bool, int]:
    """Search from both ends in step, so that a dead end costs only its smaller side."""
    if start == end:
        return True, 0
    seen, ahead, behind = graph.seen, graph.ahead, graph.behind
    ahead[0], behind[0], seen[start], seen[end] = start, end, stamp, stamp + 1
    done, forwards, backwards, work = 0, 1, 1, 0
    while done < forwards and done < backwards:
        v, w = ahead[done], behind[done]
        done += 1
        work += arcs.out_start[v + 1] - arcs.out_start[v] + arcs.in_start[w + 1] - arcs.in_start[w]
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            u = arcs.head[arcs.out_arc[i]]
            if graph.used[arcs.out_arc[i]] and seen[u] != stamp:
                if seen[u] == stamp + 1:
                    return True, work
                seen[u], ahead[forwards] = stamp, u
                forwards += 1
        for i in range(arcs.in_start[w], arcs.in_start[w + 1]):
            u = arcs.tail[arcs.in_arc[i]]
            if graph.used[arcs.in_arc[i]] and seen[u] != stamp + 1:
                if seen[u] == stamp:
                    return True, work
                seen[u], behind[backwards] = stamp + 1, u
                backwards += 1
    return False, work


@in_place
def _bridge(
    arcs: Arcs, graph: _Subgraph, start: int, end: int, stamp: int, allowance: float, reach: int
) -> tuple[bool, int]:
    """Add a path from start to end, if its new arcs cost less than `allowance`."""
    used, _, _, distance, parent, seen, _, _, keys, items = graph
    distance[start], seen[start] = 0.0, stamp
    size, work = push(keys, items, 0, 0.0, start), 0
    while size and work < reach and items[0] != end:
        here, v = keys[0], items[0]
        size = pop(keys, items, size)
        if here > distance[v]:
            continue
        work += 1 + arcs.out_start[v + 1] - arcs.out_start[v]
        for i in range(arcs.out_start[v], arcs.out_start[v + 1]):
            arc = arcs.out_arc[i]
            w, there = arcs.head[arc], here if used[arc] else here + arcs.price[arc]
            if there < allowance and (seen[w] != stamp or there < distance[w]):
                distance[w], parent[w], seen[w] = there, arc, stamp
                size = push(keys, items, size, there, w)
    if seen[end] != stamp:
        return False, work
    while end != start:
        if not used[parent[end]]:
            _use(arcs, graph, parent[end], 1)
        end = arcs.tail[parent[end]]
    return True, work
