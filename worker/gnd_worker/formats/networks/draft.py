"""A network put together from another form's nodes, links and attributes."""

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

from gnd_worker.formats.files.spellings import fields_of, plain
from gnd_worker.formats.networks.default_cost import COST_PARTS, DefaultCost
from gnd_worker.formats.networks.network_json import validated
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.fields import id_text
from gnd_worker.model.network import Network

log = logging.getLogger(__name__)

Attributes = Mapping[str, Any]

# A user may well take these for the cost or the capacity, so passing them over is said.
_LOOKS_USED = frozenset({"weight", "cost", "price", "value", "length", "metric", "bandwidth"})
LINK_NUMBERS = (*COST_PARTS, "capacity", "latency")


class Draft:
    """Collects a graph, keeping every node and parallel link. `finish` checks it."""

    def __init__(self, file: str, name: str, default_cost: DefaultCost) -> None:
        self.file = file
        self.name = name
        self.directed = False
        self.graph_cost: object = None
        self._default_cost = default_cost
        self._nodes: list[dict[str, Any]] = []
        self._links: list[dict[str, Any]] = []
        self._lines: dict[tuple[str, int], int] = {}
        self._passed_over: set[str] = set()

    def add_node(self, name: object, attributes: Attributes, line: int | None = None) -> None:
        """Takes the label, coordinates, cost and capacity from `attributes`."""
        found = _found(attributes, "node")
        node: dict[str, Any] = {"id": as_id(name)}
        if "label" in found and (label := as_id(found["label"])) != node["id"]:
            node["label"] = label
        position = attributes.get("pos")
        place = [as_number(found.get("lon")), as_number(found.get("lat"))]
        if None in place and hasattr(position, "__len__") and not isinstance(position, str | dict):
            place = [as_number(value) for value in position[:2]]  # type: ignore[index]
        if len(place) == 2 and all(isinstance(x, float) and math.isfinite(x) for x in place):
            node["lon"], node["lat"] = place
        if "capacity" in found and (capacity := as_number(found["capacity"])) != math.inf:
            node["capacity"] = capacity
        if isinstance(attributes.get("cost"), Mapping | Cost):
            node["cost"] = attributes["cost"]
        elif parts := {part: as_number(found[part]) for part in COST_PARTS if part in found}:
            node["cost"] = parts
        if line:
            self._lines["nodes", len(self._nodes)] = line
        self._nodes.append(node)

    def add_link(
        self, source: object, target: object, attributes: Attributes, line: int | None = None
    ) -> None:
        """Takes the id, cost, capacity and latency from `attributes`."""
        found = _found(attributes, "link")
        link: dict[str, Any] = {"source": as_id(source), "target": as_id(target)}
        if "id" in found:
            link["id"] = as_id(found["id"])
        numbers = {field: as_number(found[field]) for field in LINK_NUMBERS if field in found}
        parts = {part: numbers.pop(part) for part in COST_PARTS if part in numbers}
        if numbers.get("capacity") == math.inf:
            del numbers["capacity"]
        if isinstance(attributes.get("cost"), Mapping | Cost):
            link["cost"] = attributes["cost"]
            attributes = {key: value for key, value in attributes.items() if key != "cost"}
        elif parts:
            link["cost"] = parts
        self._passed_over.update(attributes)
        if line:
            self._lines["links", len(self._links)] = line
        self._links.append(link | numbers | {"is_partial": link.get("cost") is parts})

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
        if not self._links:
            raise InputError(f"{self.file}: no links found; a network needs at least one")
        for link in self._links:
            if link.pop("is_partial"):
                link["cost"] = self._completed(link["cost"])
        document = {
            "name": self.name,
            "directed": self.directed,
            "default_cost": self.graph_cost,
            "nodes": self._nodes,
            "links": self._links,
        }
        network = validated(document, self.file, self._lines)
        self._say_passed_over()
        self._say_hidden_labels()
        return self._default_cost.apply(network, self.file)

    def _completed(self, parts: dict[str, object]) -> dict[str, object]:
        if isinstance(self.graph_cost, Mapping) and "terms" not in self.graph_cost:
            return {**self.graph_cost, **parts}
        return self._default_cost.complete(parts)

    def _say_hidden_labels(self) -> None:
        ids = {node["id"] for node in self._nodes}
        if hidden := [node for node in self._nodes if node.get("label") in ids]:
            log.warning(
                "%s: the label %s of node %s is also another node's id; in requests the id wins",
                self.file,
                quoted(hidden[0]["label"]),
                quoted(hidden[0]["id"]),
            )

    def _say_passed_over(self) -> None:
        names = tuple(sorted(map(str, self._passed_over)))
        doubtful = [
            quoted(name)
            for name in names
            if not fields_of((name,), "link")
            and (plain(name) in _LOOKS_USED or did_you_mean(name, LINK_NUMBERS))
        ]
        if doubtful:
            log.warning(
                "%s: the links' %s not used; the numbers read are %s",
                self.file,
                ", ".join(doubtful[:8]),
                ", ".join(LINK_NUMBERS),
            )


def as_id(value: object) -> str:
    """Any graph's node as text, with 7, 7.0 and "7" the same."""
    if isinstance(value, Integral):
        return str(int(value))
    return str(id_text(float(value) if isinstance(value, float) else value))


def _found(attributes: Attributes, kind: str) -> dict[str, Any]:
    names = fields_of(tuple(key for key in attributes if isinstance(key, str)), kind)
    values = ((field, attributes[name]) for field, name in names.items())
    return {
        field: value
        for field, value in values
        if value is not None and not (isinstance(value, str) and not value.strip())
    }


def as_number(value: object) -> object:
    """A number as a float. Anything else is left for validation to name."""
    if isinstance(value, str) and re.fullmatch(
        r"(?i)\s*[-+]?([\d.]+(e[-+]?\d+)?|inf\w*)\s*", value
    ):
        with suppress(ValueError):
            return float(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    return value
