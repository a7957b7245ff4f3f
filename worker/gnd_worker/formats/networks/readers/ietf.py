"""RFC 8345's network topology, as JSON or XML, with the TE and layer 2 attributes of its links."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from gnd_worker.formats.files.units import known_unit
from gnd_worker.formats.networks.attributes import Quantity
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_NESTING

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

log = logging.getLogger(__name__)

_WRAPPERS = ("rpc-reply", "data", "networks", "networks-state", "network-topology")
_TE = ("te", "te-link-attributes")
# The field, the leaf's unit, and the way to the leaf: RFC 8795's, then RFC 8944's.
_MEASURES = (
    ("capacity", "B/s", (*_TE, "max-link-bandwidth", "te-bandwidth", "generic")),
    ("capacity", "kbit/s", ("l2-link-attributes", "rate")),
    ("latency", "us", (*_TE, "te-delay-metric")),
    ("latency", "us", ("l2-link-attributes", "delay")),
)
# RFC 8795's for a link and for a node, then OpenROADM's for both.
_STATUSES = (
    (*_TE, "admin-status"),
    ("te", "te-node-attributes", "admin-status"),
    ("te", "oper-status"),
    ("administrative-state",),
    ("operational-state",),
)
_ENDS = (("source", "source-node"), ("destination", "dest-node"))
_NODE_NAMES = (("l3-node-attributes",), ("l2-node-attributes",), ("te", "te-node-attributes"), ())


def networks_in(document: Mapping[str, Any]) -> list[Any]:
    """Empty for any other document. OpenDaylight's older model calls a network a topology."""
    inner: Any = document
    for wrapper in _WRAPPERS:
        inner = _at(inner, wrapper) or inner
    found = _listed(_at(inner, "network") or _at(inner, "topology") or inner)
    return [network for network in found if _name(network) is not None]


def as_document(element: "Element", depth: int = 0) -> Any:
    """The XML form's content, as the JSON form has it."""
    if not len(element) or depth > MAX_NESTING:
        return (element.text or "").strip()
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(as_document(child, depth + 1))
    return {tag: items if len(items) > 1 else items[0] for tag, items in children.items()}


def read_ietf(networks: list[Any], wanted: str | None, draft: Draft) -> None:
    """`wanted` chooses among several networks. Capacities become Gbit/s, and delays ms."""
    linked = [network for network in networks if _at(network, "link")] or networks
    chosen = [network for network in linked if wanted in (None, _name(network))]
    if not linked:
        raise InputError(f"{draft.file}: no network found; RFC 8345 lists them under 'networks'")
    if len(chosen) != 1:
        names = ", ".join(quoted(_name(network)) for network in linked[:12])
        example = quoted(f"{draft.file}#{_name(linked[0])}")
        raise InputError(f"{draft.file}: it holds the networks {names}; name one: {example}")
    links = _listed(_at(chosen[0], "link"))
    attributes = [_attributes(link) for link in links]
    has_capacity = any("capacity" in each for each in attributes)
    draft.describe({"unit": "Gbit/s" if has_capacity else None, "latency_unit": "ms"})
    nodes = {}
    for number, node in enumerate(_listed(_at(chosen[0], "node")), 1):
        label = next(filter(None, (_at(node, *way, "name") for way in _NODE_NAMES)), None)
        name = draft.required(_at(node, "node-id"), "node-id", "node", number)
        draft.add_node(name, {"label": label})
        nodes[str(name)] = node
    for number, (link, values) in enumerate(zip(links, attributes, strict=True), 1):
        place = f"link {quoted(values['id'] or number)}"
        is_external = _at(link, *_TE, "external-domain") is not None
        if is_external and not all(str(_at(link, *way)) in nodes for way in _ENDS):
            draft.left_out.add("leading to an external domain", place)
            continue
        source, target = (
            str(draft.required(_at(link, *way), way[-1], "link", number)) for way in _ENDS
        )
        parts = (link, nodes.get(source), nodes.get(target))
        statuses = filter(None, (_at(part, *way) for part in parts for way in _STATUSES))
        if not draft.left_out.is_down((source, target), statuses, place):
            draft.add_link(source, target, values)
    draft.direction = "directed"
    if draft.hints.direction is None:
        text = "%s: RFC 8345's links are one-way; --direction duplex joins each pair into a cable"
        log.info(text, draft.file)


def _attributes(link: Any) -> dict[str, object]:
    groups = _listed(_at(link, *_TE, "te-srlgs", "value"))
    groups = [*groups, *_openroadm_groups(link)]
    attributes: dict[str, object] = {"id": _at(link, "link-id"), "groups": groups}
    for field, unit, way in _MEASURES:
        if field not in attributes and (value := _at(link, *way)) is not None:
            attributes[field] = value
            with suppress(ValueError, OverflowError):
                text = str(value)
                number = float.fromhex(text) if "x" in text.lower() else float(text)
                attributes[field] = Quantity(number, known_unit(unit))
    return attributes


def _openroadm_groups(value: Any, depth: int = 0) -> Iterator[object]:
    """Each piece of fibre has one. Where a link lists its pieces depends on the model's version."""
    for item in _listed(value) if depth < MAX_NESTING else ():
        for key, inner in item.items() if isinstance(item, Mapping) else ():
            if key.rpartition(":")[2] == "SRLG-Id":
                yield inner
            else:
                yield from _openroadm_groups(inner, depth + 1)


def _name(network: Any) -> Any:
    return _at(network, "network-id") or _at(network, "topology-id")


def _at(value: Any, *way: str) -> Any:
    """A name may have its module's before it, as in `ietf-network-topology:link`."""
    for step in way:
        items = value.items() if isinstance(value, Mapping) else ()
        value = next((item for key, item in items if key.rpartition(":")[2] == step), None)
    return value


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value in (None, "") else [value]
