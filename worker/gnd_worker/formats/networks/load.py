"""Any network that users bring, told apart by content. docs/formats.md lists the forms."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from gnd_worker.formats.files.columns import NETWORK_ONLY, column_choices, say_choices_unused
from gnd_worker.formats.files.documents import (
    DocumentForm,
    document_form,
    parse_document,
    refuse_newer,
)
from gnd_worker.formats.files.hints import Direction, Hints
from gnd_worker.formats.files.source import Source, decode_document, open_source
from gnd_worker.formats.files.units import any_unit
from gnd_worker.formats.networks import network_json
from gnd_worker.formats.networks.default_cost import DefaultCost
from gnd_worker.formats.networks.direction import directed_as
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.network_json import write_network
from gnd_worker.formats.networks.readers import ietf
from gnd_worker.formats.networks.readers.node_link import is_node_link, read_node_link
from gnd_worker.formats.networks.topologies import TOPOHUB, Matrix, topohub_demands, topohub_network
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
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
) -> Network:
    """Read a file, standard input (`-`) or `topohub:GROUP/NAME`, and log what was assumed.

    `sigma`, `xi` and `alpha` are the default cost for a file that has none. `columns`, such as
    `{"capacity": "bw"}`, `direction` and `unit` are the flags of those names. Raises `InputError`.
    """
    return _load(source, DefaultCost(sigma, xi, alpha), _hints(columns, direction, unit))[0]


def load_with_demands(
    source: str | Path,
    *,
    columns: Mapping[str, str] | Sequence[str] = (),
    direction: Direction | None = None,
    unit: str | None = None,
) -> tuple[Network, Matrix]:
    """A network to draw traffic for, whose costs do not matter, and its demand matrix if any."""
    network, matrix = _load(source, DefaultCost(is_said=False), _hints(columns, direction, unit))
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
        return _hinted(topohub_network(str(source), default_cost), hints, str(source)), {}
    with open_source(source) as file:
        name, form = file.stem, None
        if file.is_workbook():
            from gnd_worker.formats.networks.readers.other_forms import network_sheet

            file = network_sheet(file, hints)
            data = file.whole()
        else:
            data = file.whole()
            form = document_form(data)
    _refuse_too_long(data, form, file.name)
    draft = Draft(file.name, name, default_cost, hints)
    if form == "json":
        return _from_json(data, file, draft, default_cost), {}
    # Imported here, so that reading JSON loads no other parser.
    from gnd_worker.formats.networks.readers.other_forms import read_other_form

    matrix = read_other_form(data, form, file, draft)
    return draft.finish(), matrix


def _from_json(data: bytes, file: Source, draft: Draft, default_cost: DefaultCost) -> Network:
    document = parse_document(decode_document(data, file), file.name)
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
        network = _hinted(network_json.validated(document, file.name), draft.hints, file.name)
        return default_cost.apply(network, file.name)
    return draft.finish()


def _hinted(network: Network, hints: Hints, name: str) -> Network:
    """For a network that comes whole."""
    say_choices_unused(hints.columns, NETWORK_ONLY, name)
    if hints.unit and network.unit is None:
        network = network.model_copy(update={"unit": any_unit(hints.unit).name})
    elif hints.unit and any_unit(hints.unit).name != any_unit(network.unit or "").name:
        network = network_json.in_unit(network, hints.unit, name)
    if hints.direction is None:
        return network
    return directed_as(
        network, "directed" if network.directed else "undirected", hints.direction, name
    )


def _refuse_too_long(data: bytes, form: DocumentForm | None, name: str) -> None:
    if len(data) > 4 * network_json.MAX_LINKS and form in _LINK_MARKS:
        marks = islice(re.finditer(_LINK_MARKS[form], data), network_json.MAX_LINKS + 1)
        network_json.refuse_too_many_links(sum(1 for _ in marks), name)
