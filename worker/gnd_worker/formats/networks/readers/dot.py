"""Graphviz's DOT language. pydot parses it; defaults, subgraphs and ports are resolved here."""

import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from pydot.dot_parser import GraphParser
from pyparsing import ParseBaseException, ParserElement

from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.network_json import refuse_too_many_links
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

# pydot takes about a second for each 10 kB.
MAX_DOT_CHARACTERS = 1_000_000
_NODE = re.compile(r'"(?:[^"\\]|\\.)*"|<.*>|[^:]*', re.DOTALL)

Values = dict[str, Any]


def read_dot(text: str, draft: Draft) -> None:
    """A digraph whose edges all have `dir=none` or `dir=both` is undirected."""
    graph = _parse(text, draft.file)
    walk = _Walk(draft.file)
    draft.describe(walk.visit(graph, {"node": {}, "edge": {}})[0])
    is_digraph = graph["type"] == "digraph"
    edges = walk.edges
    if graph["strict"]:
        merged: dict[object, tuple[str, str, Values]] = {}
        for source, target, values in edges:
            pair = (source, target) if is_digraph else frozenset((source, target))
            merged.setdefault(pair, (source, target, {}))[2].update(values)
        edges = list(merged.values())
    for name, values in walk.nodes.items():
        position = {"pos": values["pos"].rstrip("!").split(",")} if "pos" in values else {}
        label = {"label": None} if values.get("label") == "\\N" else {}
        draft.add_node(name, values | position | label)
    is_two_way = [not is_digraph or v.get("dir") in ("none", "both") for _, _, v in edges]
    draft.direction = "undirected" if all(is_two_way) else "directed"
    for (source, target, values), both_ways in zip(edges, is_two_way, strict=True):
        draft.add_link(source, target, values)
        if both_ways and draft.direction == "directed":
            draft.add_link(target, source, values | {"id": None})
    draft.drop_repeated_ids()


def _parse(text: str, file: str) -> Values:
    if len(text) > MAX_DOT_CHARACTERS:
        problem = f"over the limit of {MAX_DOT_CHARACTERS:,} characters for DOT"
        raise InputError(f"{file}: {problem}; save it as GraphML or as a table")
    # Without it, each level of subgraphs doubles the time.
    ParserElement.enable_packrat()
    try:
        graphs = GraphParser.parser.parse_string(text, parse_all=True)
    except ParseBaseException as error:
        place = f"{file}, line {error.lineno}, column {error.column}"
        raise InputError(f"{place}: broken DOT near {quoted(error.line)}; mend it there") from None
    except RecursionError:
        raise InputError(f"{file}: subgraphs are nested too deeply; flatten them") from None
    if len(graphs) != 1:
        raise InputError(f"{file}: it holds {len(graphs)} graphs; keep exactly one")
    return dict(graphs[0].obj_dict)


class _Walk:
    """Visits statements in order, as `edge [...]` sets defaults for only those that follow it."""

    def __init__(self, file: str) -> None:
        self.nodes: dict[str, Values] = {}
        self.edges: list[tuple[str, str, Values]] = []
        self._file = file
        self._ends: dict[object, list[str]] = {}

    def visit(self, graph: Mapping[str, Any], outer: dict[str, Values]) -> tuple[Values, list[str]]:
        """The graph's own attributes, and the nodes that it names."""
        scope = {"node": dict(outer["node"]), "edge": dict(outer["edge"]), "graph": _values(graph)}
        named: list[str] = []
        lists = (each for part in ("nodes", "edges", "subgraphs") for each in graph[part].values())
        statements = [statement for each in lists for statement in each]
        for statement in sorted(statements, key=lambda statement: statement["sequence"]):
            if statement["type"] == "subgraph":
                named += self.visit(statement, scope)[1]
            elif statement["type"] == "edge":
                sources, targets = (self._end(point, scope) for point in statement["points"])
                refuse_too_many_links(len(self.edges) + len(sources) * len(targets), self._file)
                values = scope["edge"] | _values(statement)
                self.edges += [(*pair, values) for pair in product(sources, targets)]
                named += sources + targets
            elif statement["name"].lower() in scope:
                scope[statement["name"].lower()] |= _values(statement)
            else:
                (name,) = self._end(statement["name"], scope)
                self.nodes[name] |= _values(statement)
                named.append(name)
        return scope["graph"], list(dict.fromkeys(named))

    def _end(self, point: Any, scope: dict[str, Values]) -> list[str]:
        """A node without its port, or the nodes of `{a b}`, which two edges of a chain share."""
        if isinstance(point, str):
            name = _unquoted(match[0] if (match := _NODE.match(point)) else point)
            self.nodes.setdefault(name, dict(scope["node"]))
            return [name]
        if id(point) not in self._ends:
            self._ends[id(point)] = self.visit(point, scope)[1]
        return self._ends[id(point)]


def _values(statement: Mapping[str, Any]) -> Values:
    attributes = statement["attributes"].items()
    return {_unquoted(key): _unquoted(value or "true") for key, value in attributes}


def _unquoted(text: str) -> str:
    if text.startswith('"'):
        return text[1:-1].replace('\\"', '"').replace("\\\n", "")
    return re.sub(r"<[^<>]*>", "", text[1:-1]) if text.startswith("<") else text
