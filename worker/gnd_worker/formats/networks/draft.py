"""A network put together from another form's nodes, links and attributes."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from gnd_worker.formats.files.cells import as_flag, is_stated
from gnd_worker.formats.files.columns import NETWORK_ONLY, fields_of, offers, plain, require_chosen
from gnd_worker.formats.files.hints import ColumnChoices, Direction, Hints
from gnd_worker.formats.files.units import Converter, Unit, any_unit, known_unit
from gnd_worker.formats.networks.attributes import (
    Attributes,
    as_count,
    as_groups,
    as_id,
    as_number,
    as_quantity,
    as_switch,
    found_in,
    names_in,
    position_in,
)
from gnd_worker.formats.networks.default_cost import COST_PARTS, DefaultCost
from gnd_worker.formats.networks.direction import Given, directed_as
from gnd_worker.formats.networks.network_json import refuse_too_many_links, validated
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.network import Network

log = logging.getLogger(__name__)

LINK_NUMBERS = (*COST_PARTS, "capacity", "latency")
_READERS = {"id": as_id, "members": as_count, "always_on": as_switch, "groups": as_groups}

STATUSES = ("status", "admin_status", "oper_status")
_IGNORE_STATUS = ("status", "none")
_DOWN = re.compile(
    r"\w*down|offline|fail(ed|ure)|faulty?|broken|cut|dead|(err)?disabled?|shut|locked|inactive"
    r"|deactivated|disconnected|unavailable|outof(service|order)|oos|(in|under)?maintenance"
    r"|not(connect(ed)?|present|inservice|active)|testing|suspended|planned|proposed"
    r"|underconstruction|provisioning|deprovisioning|decommission(ing|ed)|retired|removed"
)
_UP = re.compile(
    r"\w*up|online|ok|enabled?|unlocked|active|connected|available|inservice|inuse|live"
    r"|operational|production|installed|existing|degraded|preparingmaintenance"
)


class Draft:
    """Collects a graph, keeping every node and parallel link. `finish` checks it."""

    def __init__(
        self, file: str, name: str, default_cost: DefaultCost, hints: Hints | None = None
    ) -> None:
        self.file = file
        self.name = name
        self.hints = hints or Hints()
        self.direction: Given = "undirected"
        """What the file says of its links."""
        self.usual_direction: Direction | None = None
        """How to read them without `--direction`, if that differs."""
        self.names: dict[str, None] = {}
        """Of every attribute and column seen."""
        self.left_out = LeftOut(file, self.hints.columns)
        self._graph_cost: object = None
        self._rules: object = None
        self._stated_unit: Unit | None = None
        self.cost_unit: object = None
        self._default_cost = default_cost
        self._capacities = Converter(file, "capacities", self.hints.unit)
        self._latencies = Converter(file, "latencies", None, is_time=True)
        self._nodes: list[dict[str, Any]] = []
        self._links: list[dict[str, Any]] = []
        self._lines: dict[tuple[str, int], int] = {}
        self._link_names: dict[str, None] = {}

    def describe(self, attributes: Attributes) -> None:
        """Takes the default cost, the rules, the units and `duplex` from the graph's attributes."""
        self._graph_cost = attributes.get("default_cost")
        if isinstance(rules := attributes.get("rules"), Mapping):
            self._rules = rules
        self.cost_unit = attributes.get("cost_unit") or None
        if isinstance(unit := attributes.get("unit"), str) and unit.strip():
            self._stated_unit = any_unit(unit.strip())
            self._capacities = Converter(self.file, "capacities", self.hints.unit or unit.strip())
        if isinstance(unit := attributes.get("latency_unit"), str):
            self._latencies = Converter(self.file, "latencies", unit, is_time=True)
        if as_switch(attributes.get("duplex")) is True:
            self.usual_direction = "duplex"

    def add_node(self, name: object, attributes: Attributes, line: int | None = None) -> None:
        """Takes the label, coordinates, cost and capacity from `attributes`."""
        found = found_in(attributes, "node", self.hints.columns)
        self.names |= dict.fromkeys(names_in(attributes))
        node: dict[str, Any] = {"id": as_id(name)}
        node["labels"] = _labels_in(attributes, self.hints.columns)
        if place := position_in(attributes, found):
            node["lon"], node["lat"] = place
        node |= self._numbers(found, attributes, line, f"node {quoted(node['id'])}")
        if line:
            self._lines["nodes", len(self._nodes)] = line
        self._nodes.append(node)

    def add_link(
        self, source: object, target: object, attributes: Attributes, line: int | None = None
    ) -> None:
        """Takes the link's fields from `attributes`, or leaves it out if it is down."""
        refuse_too_many_links(len(self._links) + 1, self.file)
        found = found_in(attributes, "link", self.hints.columns)
        link: dict[str, Any] = {"source": as_id(source), "target": as_id(target)}
        if statuses := [found[field] for field in STATUSES if field in found]:
            self.names |= dict.fromkeys(name for name, _ in statuses)
            ends = link["source"], link["target"]
            place = f"line {line}" if line else " to ".join(map(quoted, ends))
            if self.left_out.is_down(ends, (value for _, value in statuses), place):
                return
        for field, read in _READERS.items():
            if field in found:
                link[field] = read(found[field][1])
        if attributes:
            link |= self._numbers(found, attributes, line, f"link {len(self._links) + 1}")
        is_whole = isinstance(attributes.get("cost"), Mapping | Cost)
        if not attributes.keys() <= self._link_names.keys():
            names = (name for name in names_in(attributes) if not (is_whole and name == "cost"))
            self._link_names |= dict.fromkeys(names)
        if line:
            self._lines["links", len(self._links)] = line
        self._links.append(link | {"is_partial": "cost" in link and not is_whole})

    def required(self, value: object, field: str, item: str, number: int) -> object:
        """The value of a field that a node or a link must have."""
        if value in (None, ""):
            raise InputError(f"{self.file}, {item} {number}: '{field}' is missing; add it")
        return value

    def check_ends(self) -> None:
        """For forms that list every node: a link to any other is a mistake."""
        known = dict.fromkeys(node["id"] for node in self._nodes)
        for index, link in enumerate(self._links):
            for end in (link["source"], link["target"]):
                if end not in known:
                    line = self._lines.get(("links", index))
                    place = f"line {line}" if line else f"link {index + 1}"
                    mend = did_you_mean(end, known, "; add the node or mend the link")
                    raise InputError(f"{self.file}, {place}: no node {quoted(end)} is listed{mend}")

    def drop_repeated_ids(self) -> None:
        """For graph tools' forms, whose edge ids may only number the parallels of one pair."""
        ids = Counter(link["id"] for link in self._links if "id" in link)
        if len(ids) < ids.total():
            log.info("%s: edge ids repeat, so links are named after their ends", self.file)
            for link in self._links:
                link.pop("id", None)

    def finish(self) -> Network:
        """The checked network. Says what was assumed and what was passed over."""
        self.left_out.say()
        if not self._links:
            raise self.left_out.no_links()
        chosen = tuple(choice for choice in self.hints.columns if choice != _IGNORE_STATUS)
        require_chosen(chosen, NETWORK_ONLY, self.names | self._link_names, self.file)
        for link in self._links:
            if link.pop("is_partial"):
                link["cost"] = self._completed(link["cost"])
        _choose_labels(self._nodes, self._links, self.file)
        unit, latency_unit = self._capacities.unit, self._latencies.unit
        document = {
            "name": self.name,
            "unit": unit.name if unit else None,
            "latency_unit": latency_unit.name if latency_unit else "ms",
            "cost_unit": self.cost_unit,
            "default_cost": self._graph_cost,
            "rules": self._rules,
            "nodes": self._nodes,
            "links": self._links,
        }
        network = validated(document, self.file, self._lines)
        wanted = self.hints.direction or self.usual_direction
        network = directed_as(network, self.direction, wanted, self.file, self.left_out.down)
        if not network.links:
            raise self.left_out.no_links()
        self._say_passed_over()
        return self._default_cost.apply(network, self.file)

    def _numbers(
        self,
        found: Mapping[str, tuple[str, Any]],
        attributes: Attributes,
        line: int | None,
        item: str,
    ) -> dict[str, object]:
        """The cost, capacity and latency, in the network's units."""
        numbers: dict[str, object] = {}
        unit = known_unit(str(found["unit"][1])) if "unit" in found else None
        for field, converter, usual in (
            ("capacity", self._capacities, unit or self._stated_unit),
            ("latency", self._latencies, None),
        ):
            if field in found:
                number, stated = as_quantity(*found[field], usual)
                numbers[field] = number
                try:
                    if isinstance(number, float) and number != math.inf:
                        numbers[field] = converter.convert(number, stated)
                except ValueError as error:
                    place = f"line {line}" if line else item
                    raise InputError(f"{self.file}, {place}: {field}: {error}") from None
        if numbers.get("capacity") == math.inf:
            del numbers["capacity"]
        if isinstance(attributes.get("cost"), Mapping | Cost):
            numbers["cost"] = attributes["cost"]
        elif parts := {part: as_number(found[part][1]) for part in COST_PARTS if part in found}:
            numbers["cost"] = parts
        return numbers

    def _completed(self, parts: dict[str, object]) -> dict[str, object]:
        if isinstance(self._graph_cost, Mapping) and "terms" not in self._graph_cost:
            return {**self._graph_cost, **parts}
        return self._default_cost.complete(parts)

    def _say_passed_over(self) -> None:
        """A user may well take some attributes for the cost or the capacity."""
        used = fields_of(tuple(self._link_names), "link", self.hints.columns)
        missing = [field for field in LINK_NUMBERS if field not in used]
        unused = sorted(self._link_names.keys() - set(used.values()))
        if doubtful := [name for name in unused if offers([name], LINK_NUMBERS)]:
            names = ", ".join(map(quoted, doubtful[:8]))
            log.warning("%s: the links' %s not used%s", self.file, names, offers(doubtful, missing))


def _labels_in(attributes: Attributes, chosen: ColumnChoices) -> list[str]:
    """The label, then the name: networkx writes a node's number as its label."""
    left = dict(attributes)
    labels: list[str] = []
    while len(labels) < 2 and (found := found_in(left, "node", chosen).get("label")):
        labels.append(as_id(left.pop(found[0])))
    return labels


def _choose_labels(nodes: list[dict[str, Any]], links: list[dict[str, Any]], file: str) -> None:
    """Replaces each node's `labels` by the first that is not its id.

    Where a label is another node's id, a request could mean either. If every node has a label of
    its own, the ids are only the writer's numbering, and the labels take their place.
    """
    firsts = {node["id"]: node["labels"][0] for node in nodes if node["labels"]}
    clash = next(((name, it) for name, it in firsts.items() if it != name and it in firsts), None)
    if clash and len(set(firsts.values())) == len(nodes):
        text = (
            "%s: the label %s of node %s is also another node's id, so labels are used as the ids"
        )
        log.warning(text, file, quoted(clash[1]), quoted(clash[0]))
        for node in nodes:
            node["id"] = firsts[node["id"]]
        for link in links:
            link |= {end: firsts.get(link[end], link[end]) for end in ("source", "target")}
    ids = {node["id"] for node in nodes}
    for node in nodes:
        node["label"] = next((label for label in node.pop("labels") if label != node["id"]), None)
    if hidden := next((node for node in nodes if node["label"] in ids), None):
        text = "%s: the label %s of node %s is also another node's id; in requests the id wins"
        log.warning(text, file, quoted(hidden["label"]), quoted(hidden["id"]))


class LeftOut:
    """Collects one file's links by the reason that they are left out."""

    def __init__(self, file: str, chosen: ColumnChoices) -> None:
        self.down: list[tuple[str, str]] = []
        """The ends of those that are left out for their status."""
        self._file = file
        self._ignores_status = _IGNORE_STATUS in chosen
        self._places: dict[str, list[str]] = defaultdict(list)
        self._unknown: dict[str, None] = {}

    def add(self, reason: str, place: str) -> None:
        """`reason` completes "left out, as"."""
        self._places[reason].append(place)

    def is_down(self, ends: tuple[str, str], statuses: Iterable[object], place: str) -> bool:
        """Whether any of a link's statuses leaves it out, which is then noted."""
        for status in () if self._ignores_status else map(str, statuses):
            flag = as_flag(status)
            if flag is False or _DOWN.fullmatch(plain(status)):
                self.add("down" if flag is False else status.lower(), place)
                self.down.append(ends)
                return True
            if is_stated(status) and not flag and not _UP.fullmatch(plain(status)):
                self._unknown[status] = None
        return False

    def say(self) -> None:
        """One warning for each reason."""
        for reason, places in self._places.items():
            log.warning("%s: left out, as %s: %s", self._file, reason, first_few(places))
        if self._unknown:
            text = "%s: links are kept whose status is not known: %s; write 'down' to leave one out"
            log.warning(text, self._file, first_few(list(map(quoted, self._unknown))))

    def no_links(self) -> InputError:
        """The error for a network with no link left."""
        if self.down:
            mend = "to keep links whatever their status, add --column status=none"
            return InputError(f"{self._file}: every link is left out; {mend}")
        return InputError(f"{self._file}: no links found; a network needs at least one")


def first_few(items: list[str]) -> str:
    """Five of them, and a count of the rest."""
    return ", ".join(items[:5]) + (f" and {len(items) - 5} more" if len(items) > 5 else "")
