"""Node-link JSON, as networkx and d3 write it."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from gnd_worker.formats.files.columns import fields_of
from gnd_worker.formats.networks.attributes import as_id, as_switch
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.network_json import FIELDS
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Link, Node


def is_node_link(document: Mapping[str, Any]) -> bool:
    """Whether to read a JSON object leniently. Ours, with a misspelt field, must not be."""
    if document.keys() & {"graph", "multigraph", "edges"}:
        return not document.keys() & {"default_cost", "resources"}
    if document.keys() - {"directed", "duplex", "unit"} != {"nodes", "links"}:
        return False
    nodes, links = document["nodes"], document["links"]
    if not _are_objects(nodes) or not _are_objects(links):
        return False
    if any(isinstance(link.get("cost"), dict) for link in links):
        return False
    foreign = {key for node in nodes for key in node} - Node.model_fields.keys()
    foreign |= {key for link in links for key in link} - Link.model_fields.keys()
    # d3's `group` is no typo for `groups`.
    misspelt = (get_close_matches(key, FIELDS, cutoff=0.8) for key in foreign - FIELDS - {"group"})
    return bool(foreign) and not any(misspelt)


def read_node_link(document: Mapping[str, Any], draft: Draft) -> None:
    """Nodes without ids are numbered from 0, and links then name them by position."""
    if "edges" in document and "links" in document:
        raise InputError(f"{draft.file}: it has both 'edges' and 'links'; keep one")
    nodes = document.get("nodes", [])
    links = document.get("edges", document.get("links"))
    if isinstance(nodes, list):
        nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    if not _are_objects(nodes) or not _are_objects(links):
        raise InputError(f"{draft.file}: 'nodes' and 'edges' or 'links' must be lists of objects")
    directed = as_switch(document.get("directed", False))
    if not isinstance(directed, bool):
        raise InputError(f"{draft.file}: 'directed' must be true or false")
    draft.direction = "directed" if directed else "undirected"
    graph = document.get("graph")
    whole = {key: document[key] for key in ("duplex", "unit") if key in document}
    draft.describe(whole | graph if isinstance(graph, dict) else whole)

    ends = [_ends(link, number, draft) for number, link in enumerate(links, 1)]
    by_name = any(isinstance(end, str) for pair in ends for end in pair)
    for index, node in enumerate(nodes):
        name = node.get("id", node.get("name", index) if by_name else index)
        draft.add_node(_node_id(name), node)
    for (source, target), link in zip(ends, links, strict=True):
        draft.add_link(_node_id(source), _node_id(target), link)
    if nodes:
        draft.check_ends()
    draft.drop_repeated_ids()


def _ends(link: dict[str, Any], number: int, draft: Draft) -> tuple[object, object]:
    names = fields_of(tuple(link), "link", draft.hints.columns)
    for end in ("source", "target"):
        if end not in names or link[names[end]] is None:
            raise InputError(f"{draft.file}, link {number}: '{end}' is missing; add it")
    return link[names["source"]], link[names["target"]]


def _node_id(value: object) -> str:
    """JSON holds networkx's tuple nodes as lists."""
    return as_id(tuple(value) if isinstance(value, list) else value)


def _are_objects(items: object) -> bool:
    return isinstance(items, list) and all(isinstance(item, dict) for item in items)
