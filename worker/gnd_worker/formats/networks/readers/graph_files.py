"""GML and GraphML. networkx refuses parallel edges and repeated labels, which real files have."""

import html
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

from gnd_worker.formats.networks.attributes import as_number
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_NESTING

log = logging.getLogger(__name__)

_GML_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w{1,10};")
_ENDS = ("source", "target")
_LISTS = ("pos", "groups")

_Graph = TypeVar("_Graph")


@dataclass
class _Section:
    """What stands between a pair of brackets."""

    name: str
    line: int
    values: dict[str, Any] = field(default_factory=dict)
    sections: list["_Section"] = field(default_factory=list)

    def named(self, name: str) -> list["_Section"]:
        return [section for section in self.sections if section.name == name]


def read_gml(text: str, draft: Draft) -> None:
    """Nodes keep their ids, and their labels as second names."""
    top = _parse_gml(text, draft.file)
    graph = _only(top.named("graph"), draft.file)
    if graph.values.get("directed", "0").lower() in ("1", "true"):
        draft.direction = "directed"
        if "yfiles" in str(top.values.get("creator")).lower():
            _say_drawn_as_directed(draft)
    costs = graph.named("default_cost")
    draft.describe(graph.values | {"default_cost": _cost(costs[-1]) if costs else None})
    for node in graph.named("node"):
        shapes = (each.values for each in node.named("graphics"))
        drawn = {key: shape[key] for shape in shapes for key in shape if key in ("x", "y")}
        draft.add_node(_required(node, "id", draft.file), drawn | _attributes(node), node.line)
    for edge in graph.named("edge"):
        source, target = (_required(edge, end, draft.file) for end in _ENDS)
        draft.add_link(source, target, _attributes(edge), edge.line)
    draft.check_ends()
    draft.drop_repeated_ids()


def _attributes(section: _Section) -> dict[str, Any]:
    costs = section.named("cost")
    return section.values | {"cost": _cost(costs[0])} if costs else section.values


def _cost(section: _Section) -> dict[str, object]:
    cost = {key: as_number(value) for key, value in section.values.items()}
    terms = [_cost(term) for term in section.named("terms")]
    return cost | {"terms": terms} if terms else cost


def _required(section: _Section, key: str, file: str) -> object:
    if key not in section.values:
        raise InputError(f"{file}, line {section.line}: this {section.name} has no '{key}'; add it")
    return section.values[key]


def _parse_gml(text: str, file: str) -> _Section:
    open_sections = [_Section("", 1)]
    key = None
    for line, token in _tokens(text):
        section = open_sections[-1]
        if key is None and token == "]" and len(open_sections) > 1:
            open_sections.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            # The Topology Zoo's name is offered to the user as it is written.
            key = token if token == "LinkSpeedRaw" else token.lower()
        elif key is None or token in ("]", '"'):
            wanted = f"a value for {quoted(key)}" if key else "a key"
            mend = "check the quotes and brackets before it"
            raise InputError(f"{file}, line {line}: expected {wanted}, not {quoted(token)}; {mend}")
        elif token == "[":
            if len(open_sections) > MAX_NESTING:
                raise InputError(f"{file}, line {line}: nested too deeply; check the brackets")
            open_sections.append(_Section(key, line))
            section.sections.append(open_sections[-1])
            key = None
        else:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"')).strip()
            _store(section.values, key, value)
            key = None
    if len(open_sections) > 1:
        section = open_sections[-1]
        problem = f"{quoted(section.name)} is never closed; the file may be cut short"
        raise InputError(f"{file}, line {section.line}: {problem}")
    return open_sections[0]


def _store(values: dict[str, Any], key: str, value: str) -> None:
    """networkx writes a list as a repeated key, after a mark if it has only one item."""
    if key in _LISTS and value == "_networkx_list_start":
        values[key] = []
    elif key in _LISTS and key in values:
        earlier = values[key]
        values[key] = [*earlier, value] if isinstance(earlier, list) else [earlier, value]
    else:
        values[key] = value


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")


def read_graphml(root: Element, draft: Draft) -> None:
    """Nested graphs, which editors use for groups, are flattened."""
    graph = _only(root.findall("graph"), draft.file)
    if graph.find(".//hyperedge") is not None:
        raise InputError(f"{draft.file}: a hyperedge is not a link; replace it with edges")
    node_keys, edge_keys = _Keys(root, "node"), _Keys(root, "edge")
    draft.describe(_Keys(root, "graph").attributes(graph))

    for number, node in enumerate(graph.iter("node"), 1):
        name = draft.required(node.get("id", "").strip(), "id", "node", number)
        draft.add_node(name, _drawn_label(node) | node_keys.attributes(node))
    usual = "true" if graph.get("edgedefault", "").strip().lower() == "directed" else "false"
    directions = set()
    for number, edge in enumerate(graph.iter("edge"), 1):
        source, target = (
            draft.required(edge.get(end, "").strip(), end, "edge", number) for end in _ENDS
        )
        draft.add_link(source, target, {"id": edge.get("id")} | edge_keys.attributes(edge))
        directions.add(edge.get("directed", usual).lower() in ("true", "1"))
    if len(directions) > 1 and draft.hints.direction in (None, "directed"):
        mend = "give each undirected edge as two directed ones, or add --direction undirected"
        raise InputError(f"{draft.file}: directed and undirected edges are mixed; {mend}")
    if directions == {True}:
        draft.direction = "directed"
        if any("yfiles" in str(key.attrib) for key in root.findall("key")):
            _say_drawn_as_directed(draft)
    draft.check_ends()
    draft.drop_repeated_ids()


def _only(graphs: list[_Graph], file: str) -> _Graph:
    if len(graphs) != 1:
        raise InputError(f"{file}: it holds {len(graphs)} graphs; keep exactly one")
    return graphs[0]


def _say_drawn_as_directed(draft: Draft) -> None:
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


def _drawn_label(node: Element) -> dict[str, object]:
    """yEd keeps a node's label in its drawing."""
    drawn = (*node.iterfind("data//NodeLabel"), *node.iterfind("data//Label.Text"))
    labels = (" ".join((label.text or "").split()) for label in drawn)
    return {"label": label} if (label := next(filter(None, labels), None)) else {}
