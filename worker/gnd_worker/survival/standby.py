"""The links that stand by: on with no load, so that the network survives a failure."""

import hashlib
from typing import NamedTuple

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.model.rules import Survive
from gnd_worker.problem.layout import Layout
from gnd_worker.survival.check import Survival
from gnd_worker.survival.ends import ActiveEnds, Ends
from gnd_worker.survival.local_search import improve


class StandbyTuning(NamedTuple):
    """Work is in nodes and arcs visited. Not tuned.

    Waking links is never put off. Putting them to sleep waits for work that replies earn.
    """

    waking: float = 1.1  # A link that is on gives way only to links cheaper by this factor.
    planned: float = 1e-3  # The share of its fixed cost that a planned link counts with.
    work_a_reply: int = 20_000  # What each reply earns.
    least_work: int = 150_000  # For one local search.
    most_work: int = 10_000_000  # That can be saved up, or owed.
    small_check: int = 5_000  # Where a check takes no more than this, sleeping never waits.


STANDBY = StandbyTuning()


class Situation(NamedTuple):
    """By resource."""

    lit: Flags
    """Links with a load."""
    up: Flags
    """Links that are up, between nodes that are."""
    drained: Flags
    planned: Flags | None


class LastChoice(msgspec.Struct):
    """Stored, so that a restart chooses again exactly when an unbroken run would."""

    setting: str = ""
    lit: str = ""
    sequence: int = 0
    credit: int = STANDBY.most_work


class Standby:
    """Keeps the network able to survive, with as few switchings as it can."""

    def __init__(self, layout: Layout, survive: Survive) -> None:
        self._layout, self._survive = layout, survive
        graph, sigma = layout.graph, layout.costs.sigma
        # A link on an undirected path separates the path's ends exactly if it separates its own,
        # so there the loaded links say all that the requests would.
        self.watches_ends = graph.directed or survive == Survive.NODE
        self.ends = ActiveEnds(graph, self.watches_ends)
        self.look = LastChoice()
        self.links: Flags = np.zeros(len(sigma), np.bool_)
        """Those that stood by after the last choice."""
        self.on: Flags = self.links
        self._costs = sigma + (sigma.mean() * 1e-6 or 1.0)
        names = msgspec.json.encode((layout.resource_ids, layout.node_ids, survive, graph.directed))
        arrays = graph.link_source, graph.link_target, sigma, layout.always_on, layout.capacity
        self._network = _digest(names, *(array.tobytes() for array in arrays)).encode()

    def follow(self, now: Situation, sequence: int) -> bool:
        """Choose anew if anything has changed, and return whether it had."""
        last, news = self.look, self.ends.take_news()
        flags = (flags.tobytes() for flags in now[1:] if flags is not None)
        setting, lit = _digest(self._network, *flags), _digest(now.lit.tobytes())
        if news is None and (setting, lit) == (last.setting, last.lit):
            return False
        earned = STANDBY.work_a_reply * (sequence - last.sequence)
        credit = min(last.credit + earned, STANDBY.most_work)
        kept, prices = (now.lit | self._layout.always_on) & now.up, self._prices(now)
        if credit > 0 or setting != last.setting or self._is_small():
            survival = self._survival(now, self.ends.all())
            on = survival.complete(kept | (self.links & ~now.drained), prices)
            on = improve(survival, on, kept, prices, max(credit, STANDBY.least_work), sequence)
            credit = max(credit - survival.work, -STANDBY.most_work)
        else:
            # All that was on stays on, so only new ends can be unsafe.
            on = (kept | self.on) & now.up
            if news is not None or not self.watches_ends:
                on = self._survival(now, news).complete(on, prices)
        self.on, self.links = on, on & ~kept
        self.look = LastChoice(setting, lit, sequence, credit)
        return True

    def _survival(self, now: Situation, ends: Ends | None) -> Survival:
        graph = self._layout.graph
        if ends is None or not self.watches_ends:
            lit = np.flatnonzero(now.lit & now.up)
            ends = Ends(graph.link_source[lit], graph.link_target[lit])
        up = now.up.copy()
        up[self._layout.link_count :] = True
        return Survival(graph, self._survive, up, ends)

    def _prices(self, now: Situation) -> Floats:
        prices = self._costs * np.where(self.on, 1, STANDBY.waking)
        if now.planned is not None:
            prices[now.planned] *= STANDBY.planned
        prices[now.drained | (self._layout.capacity == 0)] += 2 * prices.sum()
        return prices

    def _is_small(self) -> bool:
        graph = self._layout.graph
        searches = min(len(graph.node_resource), len(self.ends)) if graph.directed else 1
        return searches * len(graph.out_node) + len(self.ends) <= STANDBY.small_check


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
