"""GraphML. Parallel edges and repeated labels are kept."""

from xml.etree.ElementTree import Element

from gnd_worker.formats.networks.draft import Draft
from gnd_worker.model.errors import InputError


def read_graphml(root: Element, draft: Draft) -> None:
    """Nested graphs, which editors use for groups, are flattened."""
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{draft.file}: it holds {len(graphs)} graphs; keep exactly one")
    graph = graphs[0]
    if graph.find(".//hyperedge") is not None:
        raise InputError(f"{draft.file}: a hyperedge is not a link; replace it with edges")
    node_keys, edge_keys = _Keys(root, "node"), _Keys(root, "edge")

    for number, node in enumerate(graph.iter("node"), 1):
        name = _required(node, "id", number, draft.file)
        draft.add_node(name, _drawn(node) | node_keys.attributes(node))
    usual = "true" if graph.get("edgedefault", "").strip().lower() == "directed" else "false"
    directions = set()
    for number, edge in enumerate(graph.iter("edge"), 1):
        source, target = (_required(edge, end, number, draft.file) for end in ("source", "target"))
        draft.add_link(source, target, {"id": edge.get("id")} | edge_keys.attributes(edge))
        directions.add(edge.get("directed", usual).lower() in ("true", "1"))
    if len(directions) > 1:
        mend = "give each undirected edge as two directed ones"
        raise InputError(f"{draft.file}: directed and undirected edges are mixed; {mend}")
    draft.directed = True in directions
    draft.check_ends()
    draft.drop_repeated_ids()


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
    label = node.findtext("data//NodeLabel", "").strip()
    return {"label": label} if label else {}


def _required(element: Element, attribute: str, number: int, file: str) -> str:
    if value := element.get(attribute, "").strip():
        return value
    raise InputError(f"{file}, {element.tag} {number}: '{attribute}' is missing; add it")
