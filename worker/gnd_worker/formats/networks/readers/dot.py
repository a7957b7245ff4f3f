"""Graphviz's DOT language. It is parsed here, as pydot refuses some of it, such as `a, b -- c`."""

import re
from itertools import pairwise, product
from typing import Any

from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.networks.network_json import refuse_too_many_links
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_TOKEN = re.compile(
    r"(?:\s|(?://|#)[^\n]*|/\*.*?\*/)*+"
    r'(?:(?P<quoted>"(?:[^"\\]|\\.)*+")|(?P<html><(?:[^<>]|<[^<>]*+>)*+>)'
    r"|(?P<word>-?(?:[\w.]|[^\0-\x7f\s])+)|(?P<mark>--|->|.|\Z))",
    re.DOTALL,
)

Values = dict[str, Any]
Scope = dict[str, Values]
"""The defaults under `node` and `edge`, and a graph's own attributes under `graph`."""


def read_dot(text: str, draft: Draft) -> None:
    """A digraph whose edges all have `dir=none` or `dir=both` is undirected."""
    graph = _Parser(text, draft.file)
    try:
        is_strict, is_digraph, attributes = graph.parse()
    except RecursionError:
        raise InputError(f"{draft.file}: subgraphs are nested too deeply; flatten them") from None
    draft.describe(attributes)
    edges = graph.edges
    if is_strict:
        merged: dict[object, tuple[str, str, Values]] = {}
        for source, target, values in edges:
            pair = (source, target) if is_digraph else frozenset((source, target))
            merged.setdefault(pair, (source, target, {}))[2].update(values)
        edges = list(merged.values())
    for name, values in graph.nodes.items():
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


class _Parser:
    """Applies statements as it reads them, as `edge [...]` holds for only those that follow it."""

    def __init__(self, text: str, file: str) -> None:
        self.nodes: dict[str, Values] = {}
        self.edges: list[tuple[str, str, Values]] = []
        self._subgraphs: dict[str, list[str]] = {}
        self._file = file
        self._tokens = _TOKEN.finditer(text)
        self._next = next(self._tokens)

    def parse(self) -> tuple[bool, bool, Values]:
        """Whether the graph is strict, whether it is a digraph, and its attributes."""
        is_strict = bool(self._take("strict"))
        kind = self._take("graph", "digraph")
        if not kind:
            raise self._broken()
        scope: Scope = {"node": {}, "edge": {}, "graph": {}}
        self._body(scope)
        self._take(";")
        if self._take("strict", "graph", "digraph"):
            raise InputError(f"{self._file}: it holds several graphs; keep exactly one")
        if self._next["mark"] != "":
            raise self._broken()
        return is_strict, kind == "digraph", scope["graph"]

    def _body(self, scope: Scope) -> list[str]:
        """Reads a graph's name and statements, and returns the nodes that they name."""
        # A subgraph that is opened again still has its earlier nodes.
        named = [] if self._is_at("{") else self._subgraphs.setdefault(self._name(), [])
        if not self._take("{"):
            raise self._broken()
        while not self._take("}"):
            if kind := self._take(*scope):
                scope[kind] |= self._attributes()
            elif not self._take(";"):
                named += self._statement(scope)
        named[:] = dict.fromkeys(named)
        return list(named)

    def _statement(self, scope: Scope) -> list[str]:
        is_subgraph = self._is_at("subgraph", "{")
        ends = [self._end(scope)]
        while self._take("--", "->"):
            ends.append(self._end(scope))
        values = self._attributes()
        for name in ends[0] if len(ends) == 1 and not is_subgraph else ():
            self.nodes[name] |= values
        for sources, targets in pairwise(ends):
            refuse_too_many_links(len(self.edges) + len(sources) * len(targets), self._file)
            self.edges += [(*pair, scope["edge"] | values) for pair in product(sources, targets)]
        return [name for end in ends for name in end]

    def _end(self, scope: Scope) -> list[str]:
        """The nodes of a subgraph or a list, without ports. `name=value` starts as a list does."""
        if self._take("subgraph") or self._is_at("{"):
            return self._body({kind: dict(values) for kind, values in scope.items()})
        names: list[str] = []
        while not names or self._take(","):
            name = self._name()
            if self._take("="):
                scope["graph"][name] = self._name()
                break
            while self._take(":"):
                self._name()
            self.nodes.setdefault(name, dict(scope["node"]))
            names.append(name)
        return names

    def _attributes(self) -> Values:
        values = {}
        while self._take("["):
            while not self._take("]"):
                key = self._name()
                values[key] = self._name() if self._take("=") else "true"
                self._take(",", ";")
        return values

    def _name(self) -> str:
        token = self._next
        if token.lastgroup == "mark":
            raise self._broken()
        self._next = next(self._tokens)
        if token["html"]:
            return re.sub(r"<[^<>]*>", "", token["html"][1:-1])
        if token["word"]:
            return token["word"]
        text = re.sub(r"\\\r?\n", "", token["quoted"][1:-1]).replace('\\"', '"')
        return text + self._name() if self._take("+") else text

    def _is_at(self, *texts: str) -> str | None:
        """The keyword or mark that comes next, if it is one of these."""
        text = (self._next["word"] or self._next["mark"] or "").lower()
        return text if text in texts else None

    def _take(self, *texts: str) -> str | None:
        if text := self._is_at(*texts):
            self._next = next(self._tokens)
        return text

    def _broken(self) -> InputError:
        text, at = self._next.string, self._next.start(self._next.lastgroup or 0)
        start, line = text.rfind("\n", 0, at) + 1, text.count("\n", 0, at) + 1
        near = quoted(text[start:].partition("\n")[0])
        place = f"{self._file}, line {line}, column {at - start + 1}"
        return InputError(f"{place}: broken DOT near {near}; mend it there")
