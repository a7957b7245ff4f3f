"""GraphML. Parallel edges and repeated labels are kept."""

import logging
from xml.etree.ElementTree import Element

from gnd_worker.formats.networks.draft import Draft
from gnd_worker.model.errors import InputError

log = logging.getLogger(__name__)


def read_graphml(root: Element, draft: Draft) -> None:
    """Nested graphs, which editors use for groups, are flattened."""
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{draft.file}: it holds {len(graphs)} graphs; keep exactly one")
    graph = graphs[0]
    if graph.find(".//hyperedge") is not None:
        raise InputError(f"{draft.file}: a hyperedge is not a link; replace it with edges")
    node_keys, edge_keys = _Keys(root, "node"), _Keys(root, "edge")
    draft.describe(_Keys(root, "graph").attributes(graph))

    for number, node in enumerate(graph.iter("node"), 1):
        name = _required(node, "id", number, draft.file)
        draft.add_node(name, _drawn(node) | node_keys.attributes(node))
    usual = "true" if graph.get("edgedefault", "").strip().lower() == "directed" else "false"
    directions = set()
    for number, edge in enumerate(graph.iter("edge"), 1):
        source, target = (_required(edge, end, number, draft.file) for end in ("source", "target"))
        draft.add_link(source, target, {"id": edge.get("id")} | edge_keys.attributes(edge))
        directions.add(edge.get("directed", usual).lower() in ("true", "1"))
    if len(directions) > 1 and draft.hints.direction in (None, "directed"):
        mend = "give each undirected edge as two directed ones, or add --direction undirected"
        raise InputError(f"{draft.file}: directed and undirected edges are mixed; {mend}")
    if directions == {True}:
        draft.direction = "directed"
        if any("yfiles" in str(key.attrib) for key in root.findall("key")):
            say_drawn_as_directed(draft)
    draft.check_ends()
    draft.drop_repeated_ids()


def say_drawn_as_directed(draft: Draft) -> None:
    """yEd saves every drawing as directed, with or without arrows."""
    if draft.hints.direction is None:
        log.warning(
            "%s: links are read as one-way, as yEd calls every drawing directed; if they carry"
            " both ways, add --direction undirected or --direction duplex",
            draft.file,
        )


class _Keys:
    """The attributes that a file declares for nodes, or for edges."""

    def __init__(self, root: Element, domain: str) -> None:
        keys = [key for key in root.findall("key") if key.get("for", "all") in (domain, "all")]
        self._names = {key.get("id", ""): key.get("attr.name", key.get("id", "")) for key in keys}
        self._defaults = {
            self._names[key.get("id", "")]: text
            for key in keys
            if (text := key.findtext("default", "").strip())
        }

    def attributes(self, element: Element) -> dict[str, str]:
        cells = (
            (data.get("key", ""), (data.text or "").strip()) for data in element.findall("data")
        )
        return self._defaults | {self._names.get(key, key): text for key, text in cells if text}


def _drawn(node: Element) -> dict[str, object]:
    """yEd keeps a node's label in its drawing."""
    drawn = (*node.iterfind("data//NodeLabel"), *node.iterfind("data//Label.Text"))
    labels = (" ".join((label.text or "").split()) for label in drawn)
    return {"label": label} if (label := next(filter(None, labels), None)) else {}


def _required(element: Element, attribute: str, number: int, file: str) -> str:
    if value := element.get(attribute, "").strip():
        return value
    raise InputError(f"{file}, {element.tag} {number}: '{attribute}' is missing; add it")
