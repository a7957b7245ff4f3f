"""Any network that users bring, told apart by content. docs/formats.md lists the forms."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnd_worker.formats.files.documents import DocumentForm, document_form
from gnd_worker.formats.files.hints import Direction
from gnd_worker.formats.files.json_document import parse_document, refuse_newer, write_document
from gnd_worker.formats.files.source import Source, open_source
from gnd_worker.formats.files.text import decode_document
from gnd_worker.formats.networks.default_cost import DefaultCost
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.network_json import network_document, validated
from gnd_worker.formats.networks.node_link import is_node_link, read_node_link
from gnd_worker.formats.networks.topologies import TOPOHUB, Matrix, topohub_demands, topohub_network
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.network import Network

if TYPE_CHECKING:
    import networkx as nx

_FORMS = "give JSON, GraphML, GML, SNDlib, STP, or CSV with a heading such as source,target"


def load_network(
    source: str | Path,
    *,
    sigma: float | None = None,
    xi: float | None = None,
    alpha: float | None = None,
    columns: Mapping[str, str] | Sequence[str] = (),
    direction: Direction | None = None,
    unit: str | None = None,
) -> Network:
    """Read a file, standard input (`-`) or `topohub:GROUP/NAME`, and log what was assumed.

    `sigma`, `xi` and `alpha` are the default cost for a file that has none. Raises `InputError`.
    """
    return _load(source, DefaultCost(sigma, xi, alpha))[0]


def load_with_demands(
    source: str | Path,
    *,
    columns: Mapping[str, str] | Sequence[str] = (),
    direction: Direction | None = None,
    unit: str | None = None,
) -> tuple[Network, Matrix]:
    """A network to draw traffic for, whose costs do not matter, and its demand matrix if any."""
    network, matrix = _load(source, DefaultCost(is_said=False))
    return network, topohub_demands(str(source)) if str(source).startswith(TOPOHUB) else matrix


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
        draft.add_node(str(node), attributes)
    for source, target, attributes in graph.edges(data=True):
        draft.add_link(str(source), str(target), attributes)
    return draft.finish()


def write_network(network: Network, path: str | Path) -> None:
    """Write our JSON, a line for each node and link."""
    write_document(network_document(network), path)


def _load(source: str | Path, default_cost: DefaultCost) -> tuple[Network, Matrix]:
    if str(source).startswith(TOPOHUB):
        return topohub_network(str(source), default_cost), {}
    with open_source(source) as file:
        data = file.whole()
    form = document_form(data)
    draft = Draft(file.name, file.stem, default_cost)
    if form != "json":
        matrix = _read_other(data, form, file, draft)
        return draft.finish(), matrix
    document = parse_document(decode_document(data, file), file.name)
    if is_node_link(document):
        read_node_link(document, draft)
        return draft.finish(), {}
    refuse_newer(document.get("version"), Network.model_fields["version"].default, file.name)
    network = validated({"name": file.stem} | document, file.name)
    return default_cost.apply(network, file.name), {}


def _read_other(data: bytes, form: DocumentForm | None, file: Source, draft: Draft) -> Matrix:
    # Imported here, so that reading JSON loads no XML or CSV parser.
    from gnd_worker.formats.files import xml_document
    from gnd_worker.formats.networks import gml, graphml, link_table, sndlib, stp

    if form == "xml":
        root = xml_document.parse_xml(data, file)
        if root.tag == "graphml":
            graphml.read_graphml(root, draft)
            return {}
        if root.tag != "network":
            raise InputError(f"{file.name}: XML with the root {quoted(root.tag)}; {_FORMS}")
        return sndlib.parse_tree(root, file.name).fill(draft)
    text = decode_document(data, file)
    if form == "sndlib":
        return sndlib.parse_native(text, file.name).fill(draft)
    if form == "stp":
        stp.parse_stp(text, file.name).fill(draft)
    elif form == "gml":
        gml.read_gml(text, draft)
    elif heading := link_table.link_heading(lines := text.split("\n")):
        link_table.read_link_table(lines, heading, draft)
    else:
        first = text.strip().partition("\n")[0]
        problem = (
            f"no network found in what starts with {quoted(first)}" if first else "it is empty"
        )
        raise InputError(f"{file.name}: {problem}; {_FORMS}")
    return {}
