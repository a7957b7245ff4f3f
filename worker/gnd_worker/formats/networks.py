"""Any network that users bring, told apart by content. docs/formats.md lists the forms."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnd_worker.formats.default_cost import DefaultCost
from gnd_worker.formats.draft import Draft
from gnd_worker.formats.json_document import parse_document, refuse_newer, write_document
from gnd_worker.formats.network_json import network_document, validated
from gnd_worker.formats.node_link import is_node_link, read_node_link
from gnd_worker.formats.source import open_source
from gnd_worker.formats.text import decode_document
from gnd_worker.formats.topologies import TOPOHUB, topohub_network
from gnd_worker.model.network import Network

if TYPE_CHECKING:
    import networkx as nx


def load_network(
    source: str | Path,
    *,
    sigma: float | None = None,
    xi: float | None = None,
    alpha: float | None = None,
) -> Network:
    """Read a file, standard input (`-`) or `topohub:GROUP/NAME`, and log what was assumed.

    `sigma`, `xi` and `alpha` are the default cost for a file that has none. Raises `InputError`.
    """
    default_cost = DefaultCost(sigma, xi, alpha)
    if str(source).startswith(TOPOHUB):
        return topohub_network(str(source), default_cost)
    with open_source(source) as file:
        data = file.whole()
    draft = Draft(file.name, file.stem, default_cost)
    document = parse_document(decode_document(data, file), file.name)
    if not is_node_link(document):
        refuse_newer(document.get("version"), Network.model_fields["version"].default, file.name)
        network = validated({"name": file.stem} | document, file.name)
        return default_cost.apply(network, file.name)
    read_node_link(document, draft)
    return draft.finish()


def network_from_graph(
    graph: "nx.Graph[Any]",
    *,
    name: str | None = None,
    sigma: float | None = None,
    xi: float | None = None,
    alpha: float | None = None,
) -> Network:
    """Any networkx graph, with the attributes that graph files may have. Nodes become text."""
    draft = Draft("the graph", name or str(graph.name) or "network", DefaultCost(sigma, xi, alpha))
    draft.directed = graph.is_directed()
    draft.graph_cost = graph.graph.get("default_cost")
    for node, attributes in graph.nodes(data=True):
        draft.add_node(node, attributes)
    for source, target, attributes in graph.edges(data=True):
        draft.add_link(source, target, attributes)
    return draft.finish()


def write_network(network: Network, path: str | Path) -> None:
    """Write our JSON, a line for each node and link."""
    write_document(network_document(network), path)
