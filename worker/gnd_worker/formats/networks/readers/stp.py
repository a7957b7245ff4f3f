"""The STP form of SteinLib and PACE: a weighted graph, and terminals to connect."""

import logging
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gnd_worker.formats.networks.attributes import as_number
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

# `Nodes` alone would let a file of one line ask for any amount of memory.
MAX_UNLINKED_NODES = 100_000
_READ = ("graph", "terminals", "coordinates", "nodeweights")


class _Edge(NamedTuple):
    source: int
    target: int
    weight: object
    is_arc: bool
    line: int


@dataclass
class Stp:
    """What the file says."""

    file: str
    counts: dict[str, int] = field(default_factory=dict)
    edges: list[_Edge] = field(default_factory=list)
    terminals: list[int] = field(default_factory=list)
    root: int | None = None
    places: dict[int, list[str]] = field(default_factory=dict)
    node_weights: list[object] = field(default_factory=list)

    @property
    def is_directed(self) -> bool:
        """With any arc, each edge becomes an arc both ways."""
        return any(edge.is_arc for edge in self.edges)

    def fill(self, draft: Draft) -> None:
        """A weight w is the cost w * load, so that a tree of demand 1 costs its weight."""
        nodes = self.counts.get("nodes", 0)
        if nodes > 2 * len(self.edges) + MAX_UNLINKED_NODES:
            problem = f"over the limit of {MAX_UNLINKED_NODES} nodes without links"
            raise InputError(f"{self.file}: {problem}; correct 'Nodes {nodes}'")
        directed = self.is_directed
        draft.direction = "directed" if directed else "undirected"
        weights = dict(enumerate(self.node_weights, 1))
        for node in range(1, nodes + 1):
            cost = _linear(weights[node]) if weights.get(node) else None
            draft.add_node(node, {"pos": self.places.get(node), "cost": cost})
        for source, target, weight, is_arc, line in self.edges:
            draft.add_link(source, target, {"cost": _linear(weight)}, line)
            if directed and not is_arc:
                draft.add_link(target, source, {"cost": _linear(weight)}, line)
        if nodes:
            draft.check_ends()
        log.info("%s: an edge of weight w costs w * load", self.file)

    def request(self) -> dict[str, Any]:
        """The terminals as one request: a multicast if the file names a root."""
        if not self.terminals:
            raise InputError(f"{self.file}: it has no terminals; give a recording of requests")
        names = [str(terminal) for terminal in self.terminals]
        if self.root is None:
            return {"id": "terminals", "kind": "connect", "terminals": names}
        return {"id": "terminals", "kind": "multicast", "source": str(self.root), "targets": names}


def parse_stp(text: str, file: str) -> Stp:
    """The counts that the file states are checked, as a file cut short reads well otherwise."""
    parsed = Stp(file)
    section = ""
    for number, raw in enumerate(text.split("\n"), 1):
        words = re.sub("#.*", "", raw).lower().split()
        if words[:1] == ["section"]:
            section = "".join(words[1:])
        elif words == ["end"]:
            section = ""
        elif words and section in _READ:
            try:
                _take(words, number, parsed)
            except ValueError:
                problem = f"cannot read {quoted(raw.strip())} in the section {section}"
                mend = "write an edge as 'E 1 2 10', and a terminal as 'T 1'"
                raise InputError(f"{file}, line {number}: {problem}; {mend}") from None
    arcs = sum(edge.is_arc for edge in parsed.edges)
    found = {"edges": len(parsed.edges) - arcs, "arcs": arcs, "terminals": len(parsed.terminals)}
    for what, count in found.items():
        if parsed.counts.get(what, count) != count:
            problem = f"it states {parsed.counts[what]} {what} and lists {count}"
            raise InputError(f"{file}: {problem}; correct the count, or copy the file again")
    return parsed


def _take(words: list[str], line: int, parsed: Stp) -> None:
    match words:
        case ["e" | "a" as kind, source, target, *weight] if len(weight) <= 1:
            cost = as_number(weight[0]) if weight else 1.0
            parsed.edges.append(_Edge(int(source), int(target), cost, kind == "a", line))
        case ["nodes" | "edges" | "arcs" | "terminals" as what, count]:
            parsed.counts[what] = int(count)
        case ["t", node]:
            parsed.terminals.append(int(node))
        case ["root", node]:
            parsed.root = int(node)
        case ["d" | "dd" | "ddd", node, *place]:
            parsed.places[int(node)] = place
        case ["nw", weight]:
            parsed.node_weights.append(as_number(weight))
        case _:
            raise ValueError(words[0])


def _linear(weight: object) -> dict[str, object]:
    return {"sigma": 0.0, "xi": weight, "alpha": 1.0}
