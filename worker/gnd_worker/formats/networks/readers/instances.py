"""Benchmark instances, which hold a network and its requests in one file.

SNDlib's native and XML forms have links, demands, or both. The STP form of SteinLib and PACE has a
weighted graph, and terminals to connect.
"""

import logging
import math
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from gnd_worker.formats.files.units import Converter, Unit, known_unit
from gnd_worker.formats.networks.attributes import as_number
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.topologies import Matrix
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

log = logging.getLogger(__name__)

_SNDLIB_SECTIONS = {
    "NODES": (r"(\S+)(?: \( (\S+) (\S+) \)| \( \))?", "name ( longitude latitude )"),
    "LINKS": (r"(\S+) \( (\S+) (\S+) \)(?: ([^\s(]+))?.*", "id ( source target ) capacity ..."),
    "DEMANDS": (
        r"(\S+) \( (\S+) (\S+) \) \S+ (\S+)(?: (\S+))?",
        "id ( source target ) unit value limit",
    ),
}

# `Nodes` alone would let a file of one line ask for any amount of memory.
MAX_UNLINKED_NODES = 100_000
_STP_SECTIONS = ("graph", "terminals", "coordinates", "nodeweights")


class _Entry(NamedTuple):
    """A node with its coordinates, a link with its capacity, or a demand with its value."""

    id: str | None
    first: str | None
    second: str | None
    amount: str | None = None
    hop_limit: str | None = None
    line: int | None = None


@dataclass
class Sndlib:
    """What either form says."""

    file: str
    nodes: list[_Entry] = field(default_factory=list)
    links: list[_Entry] = field(default_factory=list)
    demands: list[_Entry] = field(default_factory=list)
    unit: Unit | None = None

    def fill(self, draft: Draft) -> Matrix:
        """Returns the demand matrix. An installed capacity of 0 means that none is stated."""
        if not self.links and self.demands:
            mend = "give it as the recording, after the network that it belongs to"
            raise InputError(f"{self.file}: a traffic matrix, with demands and no links; {mend}")
        if self.unit and any(as_number(link.amount) for link in self.links):
            draft.describe({"unit": self.unit.name})
        for node in self.nodes:
            draft.add_node(node.id or "", {"lon": node.first, "lat": node.second}, node.line)
        for link in self.links:
            attributes = {"id": link.id, "capacity": as_number(link.amount) or None}
            draft.add_link(link.first or "", link.second or "", attributes, link.line)
        draft.check_ends()
        log.info("%s: SNDlib's module, setup and routing costs are not used", self.file)
        return self._matrix()

    def requests(self, unit: str | None) -> list[tuple[int, dict[str, Any]]]:
        """A route for each demand that is not 0, with its line, or else its position."""
        if not self.demands:
            raise InputError(f"{self.file}: it has no demands; give a recording of requests")
        converter = Converter(self.file, "demands", unit)
        requests = []
        for number, demand in enumerate(self.demands, 1):
            if (volume := as_number(demand.amount)) == 0:
                continue
            try:
                volume = (
                    converter.convert(volume, self.unit) if isinstance(volume, float) else volume
                )
            except ValueError as error:
                raise InputError(f"{self.file}: {error}") from None
            name = demand.id or f"demand{number}"
            route = {"id": name, "source": demand.first, "target": demand.second, "demand": volume}
            requests.append((demand.line or number, route))
        if left_out := len(self.demands) - len(requests):
            log.info("%s: demands of 0 left out: %d", self.file, left_out)
        if any((demand.hop_limit or "unlimited").lower() != "unlimited" for demand in self.demands):
            log.warning("%s: the demands' limits on path length are not applied", self.file)
        return requests

    def _matrix(self) -> Matrix:
        """The total demand of each pair of listed nodes."""
        known = {node.id for node in self.nodes}
        volumes: Matrix = {}
        for demand in self.demands:
            pair, volume = (demand.first or "", demand.second or ""), as_number(demand.amount)
            if known.issuperset(pair) and isinstance(volume, float) and math.isfinite(volume):
                volumes[pair] = volumes.get(pair, 0) + volume
        return volumes


def _parse_native(text: str, file: str) -> Sndlib:
    """Sections other than nodes, links and demands are passed over."""
    stated = re.search(r"(?im)^[ \t]*unit *= *(\w+)", text)
    parsed = Sndlib(file, unit=known_unit(stated[1]) if stated else None)
    entries = {"NODES": parsed.nodes, "LINKS": parsed.links, "DEMANDS": parsed.demands}
    section, depth = "", 0
    for number, raw in enumerate(text.split("\n"), 1):
        words = re.findall(r"[()]|[^\s()]+", re.sub(r"(^|\s)#.*|^\s*\?.*", "", raw))
        if words and depth == 0 and words[0] != "(":
            section = words[0].upper()
        elif words and words != [")"] and depth and section in _SNDLIB_SECTIONS:
            pattern, shape = _SNDLIB_SECTIONS[section]
            match = re.fullmatch(pattern, " ".join(words))
            if match is None or words.count("(") != words.count(")"):
                raise InputError(f"{file}, line {number}: write {quoted(raw.strip())} as: {shape}")
            entries[section].append(_Entry(*match.groups())._replace(line=number))  # type: ignore[arg-type]
        if depth == 0 and section in _SNDLIB_SECTIONS and len(set(words[1:]) - {"(", ")"}) > 0:
            raise InputError(f"{file}, line {number}: give each entry a line of its own")
        depth = max(0, depth + words.count("(") - words.count(")"))
    if depth:
        raise InputError(f"{file}: the section {section} is never closed; it may be cut short")
    return parsed


def parse_tree(root: "Element", file: str) -> Sndlib:
    """From the root of the XML form."""

    def entries(path: str, *fields: str) -> list[_Entry]:
        return [
            _Entry(element.get("id"), *(element.findtext(f, "").strip() or None for f in fields))  # type: ignore[arg-type]
            for element in root.iterfind(path)
        ]

    return Sndlib(
        file,
        entries(".//nodes/node", "coordinates/x", "coordinates/y"),
        entries(".//links/link", "source", "target", "preInstalledModule/capacity"),
        entries(".//demands/demand", "source", "target", "demandValue", "maxPathLength"),
        known_unit(root.findtext("meta/unit", "")),
    )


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

    def fill(self, draft: Draft) -> Matrix:
        """A weight w is the cost w * load, so that a tree of demand 1 costs its weight."""
        nodes = self.counts.get("nodes", 0)
        if nodes > 2 * len(self.edges) + MAX_UNLINKED_NODES:
            problem = f"over the limit of {MAX_UNLINKED_NODES} nodes without links"
            raise InputError(f"{self.file}: {problem}; correct 'Nodes {nodes}'")
        # With any arc, each edge becomes an arc both ways.
        directed = any(edge.is_arc for edge in self.edges)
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
        return {}

    def requests(self, unit: str | None) -> list[tuple[int, dict[str, Any]]]:
        """The terminals as one request: a multicast if the file names a root."""
        if not self.terminals:
            raise InputError(f"{self.file}: it has no terminals; give a recording of requests")
        names = [str(terminal) for terminal in self.terminals]
        fields = {"kind": "multicast", "source": str(self.root), "targets": names}
        if self.root is None:
            fields = {"kind": "connect", "terminals": names}
        return [(1, {"id": "terminals"} | fields)]


def _parse_stp(text: str, file: str) -> Stp:
    """The counts that the file states are checked, as a file cut short reads well otherwise."""
    parsed = Stp(file)
    section = ""
    for number, raw in enumerate(text.split("\n"), 1):
        words = re.sub("#.*", "", raw).lower().split()
        if words[:1] == ["section"]:
            section = "".join(words[1:])
        elif words == ["end"]:
            section = ""
        elif words and section in _STP_SECTIONS:
            try:
                _read_stp_line(words, number, parsed)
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


def _read_stp_line(words: list[str], line: int, parsed: Stp) -> None:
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


def parse_text(text: str, form: str, file: str) -> Sndlib | Stp:
    """`form` is `sndlib` or `stp`."""
    return _parse_stp(text, file) if form == "stp" else _parse_native(text, file)
