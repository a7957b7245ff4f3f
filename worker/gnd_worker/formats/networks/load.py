"""Any network that users bring, told apart by content. docs/formats.md lists the forms."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from gnd_worker.formats.files.columns import NETWORK_ONLY, column_choices, say_choices_unused
from gnd_worker.formats.files.documents import (
    NETWORK_FORMS,
    DocumentForm,
    document_form,
    parse_document,
    parse_xml,
    refuse_newer,
)
from gnd_worker.formats.files.hints import Direction, Hints
from gnd_worker.formats.files.source import Source, open_source
from gnd_worker.formats.files.units import any_unit
from gnd_worker.formats.networks import network_json
from gnd_worker.formats.networks.bundles import bundled
from gnd_worker.formats.networks.default_cost import DefaultCost
from gnd_worker.formats.networks.direction import directed_as
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.network_json import write_network
from gnd_worker.formats.networks.readers import ietf
from gnd_worker.formats.networks.readers.node_link import is_node_link, read_node_link
from gnd_worker.formats.networks.topologies import TOPOHUB, Matrix, topohub_demands, topohub_network
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_ID_LENGTH
from gnd_worker.model.network import Network

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["load_network", "load_with_demands", "network_from_graph", "write_network"]

# Found once for each link, so that too many are refused before any is parsed.
_LINK_MARKS: dict[DocumentForm | None, bytes] = {
    "json": rb'"(source|from|src)"\s*:',
    "xml": rb"<(edge|link)[\s>]",
    "gml": rb"\bedge\s*\[",
    "stp": rb"\n[EeAa] ",
    None: rb"\n[^\w\n#]*\w",
}


def load_network(
    source: str | Path,
    *,
    sigma: float | None = None,
    xi: float | None = None,
    alpha: float | None = None,
    columns: Mapping[str, str] | Sequence[str] = (),
    direction: Direction | None = None,
    unit: str | None = None,
    cost_unit: str | None = None,
    bundle: bool = False,
) -> Network:
    """Read a file, standard input (`-`) or `topohub:GROUP/NAME`, and log what was assumed.

    `sigma`, `xi` and `alpha` are the default cost for a file that has none. `columns`, such as
    `{"capacity": "bw"}`, `direction`, `unit`, `cost_unit` and `bundle` are the flags of those
    names. Raises `InputError`.
    """
    if cost_unit is not None and not 0 < len(cost_unit := cost_unit.strip()) <= MAX_ID_LENGTH:
        raise InputError(f"--cost-unit is {quoted(cost_unit)}; give W for watts, or a short label")
    network = _load(source, DefaultCost(sigma, xi, alpha), _hints(columns, direction, unit))[0]
    network = bundled(network, str(source)) if bundle else network
    return network.model_copy(update={"cost_unit": cost_unit}) if cost_unit else network


def load_with_demands(
    source: str | Path,
    *,
    columns: Mapping[str, str] | Sequence[str] = (),
    direction: Direction | None = None,
    unit: str | None = None,
    bundle: bool = False,
) -> tuple[Network, Matrix]:
    """A network to draw traffic for, whose costs do not matter, and its demand matrix if any."""
    network, matrix = _load(source, DefaultCost(is_said=False), _hints(columns, direction, unit))
    network = bundled(network, str(source)) if bundle else network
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
    draft.direction = "directed" if graph.is_directed() else "undirected"
    draft.describe(graph.graph)
    for node, attributes in graph.nodes(data=True):
        draft.add_node(str(node), attributes)
    for source, target, attributes in graph.edges(data=True):
        draft.add_link(str(source), str(target), attributes)
    return draft.finish()


def _hints(
    columns: Mapping[str, str] | Sequence[str], direction: Direction | None, unit: str | None
) -> Hints:
    if direction not in (None, *get_args(Direction)):
        raise InputError(
            f"the direction is {quoted(direction)}; use directed, undirected or duplex"
        )
    return Hints(column_choices(columns), direction, unit)


def _load(source: str | Path, default_cost: DefaultCost, hints: Hints) -> tuple[Network, Matrix]:
    if str(source).startswith(TOPOHUB):
        return _with_hints(topohub_network(str(source), default_cost), hints, str(source)), {}
    with open_source(source) as file:
        name, is_workbook = file.stem, file.is_workbook()
        if is_workbook:
            from gnd_worker.formats.networks.readers.link_table import network_sheet

            file = network_sheet(file, hints)
        form = None if is_workbook else document_form(file.whole)
    _refuse_too_long(file.whole, form, file.name)
    draft = Draft(file.name, name, default_cost, hints)
    if form == "json":
        return _from_json(file, draft, default_cost), {}
    matrix = _read_xml(file, draft) if form == "xml" else _read_text(file.text(), form, draft)
    return draft.finish(), matrix


def _from_json(file: Source, draft: Draft, default_cost: DefaultCost) -> Network:
    document = parse_document(file)
    if networks := ietf.networks_in(document):
        ietf.read_ietf(networks, file.part, draft)
    elif isinstance(document.get("results"), list):
        from gnd_worker.formats.networks.readers.netbox import read_cable_list

        read_cable_list(document, draft)
    elif is_node_link(document):
        read_node_link(document, draft)
    else:
        document = network_json.with_typed_values({"name": draft.name} | document)
        refuse_newer(document.get("version"), Network.model_fields["version"].default, file.name)
        network = _with_hints(network_json.validated(document, file.name), draft.hints, file.name)
        return default_cost.apply(network, file.name)
    return draft.finish()


def _read_xml(file: Source, draft: Draft) -> Matrix:
    """Fills the draft, and returns the demand matrix of a form that has one."""
    from gnd_worker.formats.networks.readers import graph_files, instances

    root = parse_xml(file)
    if root.tag == "graphml":
        graph_files.read_graphml(root, draft)
    elif root.find(".//network-id") is not None or root.find(".//topology-id") is not None:
        ietf.read_ietf(ietf.networks_in({root.tag: ietf.as_document(root)}), file.part, draft)
    elif root.tag == "network":
        return instances.parse_tree(root, file.name).fill(draft)
    else:
        raise InputError(f"{file.name}: XML with the root {quoted(root.tag)}; {NETWORK_FORMS}")
    return {}


def _read_text(text: str, form: DocumentForm | None, draft: Draft) -> Matrix:
    """As `_read_xml`. Readers are imported here, so that reading JSON loads no other parser."""
    from gnd_worker.formats.networks.readers import graph_files, instances, link_table

    if form in ("sndlib", "stp"):
        return instances.parse_text(text, form, draft.file).fill(draft)
    if form == "gml":
        graph_files.read_gml(text, draft)
    elif form == "dot":
        from gnd_worker.formats.networks.readers.dot import read_dot

        read_dot(text, draft)
    else:
        link_table.read_lines(text.split("\n"), draft)
    return {}


def _with_hints(network: Network, hints: Hints, name: str) -> Network:
    """For a network that comes whole."""
    say_choices_unused(hints.columns, NETWORK_ONLY, name)
    if hints.unit and network.unit is None:
        network = network.model_copy(update={"unit": any_unit(hints.unit).name})
    elif hints.unit and any_unit(hints.unit).name != any_unit(network.unit or "").name:
        network = network_json.in_unit(network, hints.unit, name)
    if hints.direction is None:
        return network
    given: Direction = "directed" if network.directed else "undirected"
    return directed_as(network, given, hints.direction, name)


def _refuse_too_long(data: bytes, form: DocumentForm | None, name: str) -> None:
    if len(data) > 4 * network_json.MAX_LINKS and form in _LINK_MARKS:
        marks = islice(re.finditer(_LINK_MARKS[form], data), network_json.MAX_LINKS + 1)
        network_json.refuse_too_many_links(sum(1 for _ in marks), name)
