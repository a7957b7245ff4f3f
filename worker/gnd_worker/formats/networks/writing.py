"""Writes a network as our JSON, or as a table of links."""

import logging
from pathlib import Path

from gnd_worker.formats.files.json_document import write_document, write_text
from gnd_worker.formats.files.units import known_unit
from gnd_worker.formats.networks.network_json import network_document
from gnd_worker.formats.tables.writing import delimiter_for, table_text
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network

log = logging.getLogger(__name__)

_NOT_WRITTEN = (".xlsx", ".xls", ".ods", ".gml", ".graphml", ".xml", ".dot", ".gv", ".gz")


def write_network(network: Network, path: str | Path) -> None:
    """A table if the name ends in `.csv` or `.tsv`, else our JSON with a line for each link."""
    if delimiter := delimiter_for(path):
        write_text(table_text(_link_rows(network, str(path)), delimiter), path)
        return
    if Path(path).suffix.lower() in _NOT_WRITTEN:
        log.warning("%s is written as JSON; only .csv and .tsv choose another form", path)
    write_document(network_document(network), path)


def _link_rows(network: Network, name: str) -> list[list[object]]:
    priced = network.loadables()
    if len(priced) > len(network.links) or any(item.cost.terms is not None for item in priced):
        problem = "a table cannot hold resources, nodes' costs and capacities, or cost terms"
        raise InputError(f"cannot write {name}: {problem}; write JSON")
    unit = network.unit if network.unit and known_unit(network.unit) else None
    if network.unit != unit or any(node.label or node.lat is not None for node in network.nodes):
        lost = "nodes' labels and positions" if network.unit == unit else "this unit"
        log.warning("%s: a table cannot hold %s; write JSON to keep everything", name, lost)
    links = network.links
    columns: dict[str, list[object]] = {
        "id": [item.id for item in priced],
        "source": [link.source for link in links],
        "target": [link.target for link in links],
        "sigma": [item.cost.sigma for item in priced],
        "xi": [item.cost.xi or 0.0 for item in priced],
        "alpha": [item.cost.alpha or 1.0 for item in priced],
        f"capacity ({unit})" if unit else "capacity": [link.capacity for link in links],
        f"latency ({network.latency_unit})": [link.latency for link in links],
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
