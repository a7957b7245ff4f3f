"""GML. networkx refuses parallel edges and repeated labels, which real files are full of."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gnd_worker.formats.networks.attributes import as_number
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.readers.graphml import say_drawn_as_directed
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_NESTING

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w{1,10};")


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
    top = _parse(text, draft.file)
    graphs = top.named("graph")
    if len(graphs) != 1:
        raise InputError(f"{draft.file}: it holds {len(graphs)} graphs; keep exactly one")
    graph = graphs[0]
    if graph.values.get("directed", "0").lower() in ("1", "true"):
        draft.direction = "directed"
        if "yfiles" in str(top.values.get("creator")).lower():
            say_drawn_as_directed(draft)
    costs = graph.named("default_cost")
    draft.describe(graph.values | {"default_cost": _cost(costs[-1]) if costs else None})
    for node in graph.named("node"):
        drawn = {
            k: v
            for each in node.named("graphics")
            for k, v in each.values.items()
            if k in ("x", "y")
        }
        draft.add_node(_required(node, "id", draft.file), drawn | _attributes(node), node.line)
    for edge in graph.named("edge"):
        source, target = (_required(edge, end, draft.file) for end in ("source", "target"))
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


def _parse(text: str, file: str) -> _Section:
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
    if key not in ("pos", "groups"):
        values[key] = value
    elif value == "_networkx_list_start":
        values[key] = []
    elif key in values:
        earlier = values[key]
        values[key] = [*earlier, value] if isinstance(earlier, list) else [earlier, value]
    else:
        values[key] = value


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")
