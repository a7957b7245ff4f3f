"""Our own network file: the checks that every form goes through, and writing it as JSON or CSV."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize

from pydantic import ValidationError

from gnd_worker.formats.files.documents import document_text, write_text
from gnd_worker.formats.files.units import TIME, Converter, any_unit, known_unit
from gnd_worker.formats.networks.attributes import as_count, as_number, as_switch
from gnd_worker.formats.tables.writing import delimiter_for, table_text
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import explain, quoted
from gnd_worker.model.limits import MAX_NESTING
from gnd_worker.model.network import Link, Network, NetworkRules, Node

log = logging.getLogger(__name__)

FIELDS = frozenset(
    name for model in (Network, NetworkRules, Node, Link, Cost) for name in model.model_fields
)
# Reading takes about 2 kB a link, so this many fit in about a gigabyte.
MAX_LINKS = 500_000
_NUMBERS = {"capacity", "latency", "lat", "lon", "sigma", "xi", "alpha"}
_NUMBERS |= NetworkRules.model_fields.keys() - {"survive", "reserve"}
_SWITCHES = ("directed", "duplex", "always_on", "reserve")
# Written even at their defaults, as earlier releases wrote them.
_ALWAYS_WRITTEN = {"version", "name", "directed"}

_NOT_WRITTEN = (".xlsx", ".xls", ".ods", ".gml", ".graphml", ".xml", ".dot", ".gv", ".gz")


def refuse_too_many_links(count: int, name: str) -> None:
    """`count` may be only those seen so far."""
    if count > MAX_LINKS:
        problem = f"over the limit of {MAX_LINKS:,} links in a network"
        raise InputError(f"{name}: {problem}; split it, or leave out links that are not needed")


def with_typed_values(value: Any, key: str = "", depth: int = 0) -> Any:
    """Our JSON with numbers and switches where a spreadsheet's converter left text."""
    if key in ("version", "members"):
        return as_count(value)
    if isinstance(value, str) and key in _NUMBERS:
        return as_number(value)
    if isinstance(value, str) and key in _SWITCHES:
        return as_switch(value)
    if isinstance(value, dict) and depth < MAX_NESTING:
        return {name: with_typed_values(item, name, depth + 1) for name, item in value.items()}
    if isinstance(value, list) and depth < MAX_NESTING:
        return [with_typed_values(item, "", depth + 1) for item in value]
    return value


def validated(
    document: Mapping[str, Any], name: str, lines: Mapping[tuple[str, int], int] | None = None
) -> Network:
    """An error names the item at fault, and its line if `lines` has it, as `("links", 0): 2`."""
    try:
        network = Network.model_validate(document)
    except ValidationError as error:
        place = name
        problems = explain(error, sorted(FIELDS))
        match error.errors()[0]["loc"]:
            case (str(section), int(index), *_):
                if lines and (section, index) in lines:
                    place += f", line {lines[section, index]}"
                    problems = problems.replace(f"{section}[{index}].", "")
                place += _item_name(section, document[section][index])
        raise InputError(f"{place}: {problems}") from None
    _say_look_alikes(network, name)
    return network


def network_document(network: Network) -> dict[str, Any]:
    """What `validated` reads back as the same network."""
    fields = _without_defaults(network.model_dump(mode="json", exclude_none=True), Network)
    if "links" in fields:
        fields["links"] = [_without_defaults(link, Link) for link in fields["links"]]
    return fields


def in_unit(network: Network, unit: str, name: str) -> Network:
    """The same network in another unit: the same traffic fits, and costs the same."""
    old, new = any_unit(network.unit or unit), any_unit(unit)
    converter = Converter(name, "capacities", unit, is_time=old.measure == TIME)
    document = network_document(network)
    document["unit"] = new.name
    items = [item for part in ("nodes", "links", "resources") for item in document.get(part, ())]
    costs = list(
        filter(None, (document.get("default_cost"), *(item.get("cost") for item in items)))
    )
    try:
        ratio = 1 / converter.convert(1.0, old)
        for item in items:
            if "capacity" in item:
                item["capacity"] = converter.convert(item["capacity"], old)
        for term in (term for cost in costs for term in cost.get("terms", [cost])):
            if term.get("xi"):
                term["xi"] = float(f"{term['xi'] * ratio ** term['alpha']:.15g}")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: --unit: {error}") from None
    log.info("%s: capacities and each xi are converted from %s to %s", name, old.name, new.name)
    return validated(document, name)


def _without_defaults(fields: dict[str, Any], model: type[Network | Link]) -> dict[str, Any]:
    """So that a release that lacks a field still opens a file that does not use it."""
    known = model.model_fields
    return {
        key: value
        for key, value in fields.items()
        if key in _ALWAYS_WRITTEN or value not in ([], known[key].default)
    }


def _say_look_alikes(network: Network, name: str) -> None:
    """A link may name a node that is not listed, so a typo makes a new node."""
    listed = {node.id for node in network.nodes}
    first_spellings: dict[str, str] = {}
    for node in network.node_ids():
        first = first_spellings.setdefault(normalize("NFKC", node).casefold().strip(" ."), node)
        if first != node and node not in listed:
            log.warning(
                "%s: %s and %s are two nodes; if one is meant, spell it one way",
                name,
                quoted(first),
                quoted(node),
            )
            return


def _item_name(section: str, item: object) -> str:
    kind = section.removesuffix("s")
    match item:
        case {"id": str() | int() as name}:
            return f", {kind} {quoted(name)}"
        case {"source": source, "target": target}:
            return f", {kind} from {quoted(source)} to {quoted(target)}"
    return ""


def write_network(network: Network, path: str | Path) -> None:
    """A table if the name ends in `.csv` or `.tsv`, else our JSON with a line for each link."""
    if delimiter := delimiter_for(path):
        write_text(table_text(_link_rows(network, str(path)), delimiter), path)
        return
    if Path(path).suffix.lower() in _NOT_WRITTEN:
        log.warning("%s is written as JSON; only .csv and .tsv choose another form", path)
    write_text(document_text(network_document(network)), path)


def _link_rows(network: Network, name: str) -> list[list[object]]:
    priced = network.loadables()
    if len(priced) > len(network.links) or any(item.cost.terms is not None for item in priced):
        problem = "a table cannot hold resources, nodes' costs and capacities, or cost terms"
        raise InputError(f"cannot write {name}: {problem}; write JSON")
    unit = network.unit if network.unit and known_unit(network.unit) else None
    if network.unit != unit or any(node.label or node.lat is not None for node in network.nodes):
        lost = "nodes' labels and positions" if network.unit == unit else "this unit"
        log.warning("%s: a table cannot hold %s; write JSON to keep everything", name, lost)
    if network.rules:
        log.warning("%s: a table cannot hold 'rules'; write JSON, or give them as flags", name)
    links = network.links
    has_bundles = any(link.members > 1 for link in links)
    columns: dict[str, list[object]] = {
        "id": [item.id for item in priced],
        "source": [link.source for link in links],
        "target": [link.target for link in links],
        "sigma": [item.cost.sigma for item in priced],
        "xi": [item.cost.xi or 0.0 for item in priced],
        "alpha": [item.cost.alpha or 1.0 for item in priced],
        f"capacity ({unit})" if unit else "capacity": [link.capacity for link in links],
        f"latency ({network.latency_unit})": [link.latency for link in links],
        "members": [link.members if has_bundles else None for link in links],
        "cost_unit": [network.cost_unit] * len(links),
        "always_on": [link.always_on or None for link in links],
        "groups": [link.groups or None for link in links],
        "direction": ["duplex" if network.duplex else "directed" if network.directed else None]
        * len(links),
    }
    kept = {
        heading: cells
        for heading, cells in columns.items()
        if any(cell is not None for cell in cells) or heading == f"capacity ({unit})"
    }
    return [list(kept), *map(list, zip(*kept.values(), strict=True))]
