"""The paths of circuits that exist already, as operators write them: `A > B > C` and the like."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from gnd_worker.formats.files.cells import as_flag, as_items, is_stated
from gnd_worker.model.explain import quoted
from gnd_worker.model.network import NODE_PREFIX, Network

# Those that a name is least likely to hold come first.
_SEPARATORS = tuple(
    re.compile(rf"\s*+(?:{pattern})\s*+")
    for pattern in (
        r"<?[-=–—]{0,3}>+|[→⟶⇒↔➔»]",
        r"\|",
        ";",
        ",",
        r"(?<=\s)[-–—]+(?=\s)|--+|[–—]",
        r"\n",
        "/",
        "-",
    )
)
_SPACE = re.compile(r"\s+")
_LONGEST_CELL = 20_000
_MEND = "write it as A > B > C, or as a JSON list"


class CircuitPaths:
    """Without a network, only a row's own ends can tell a separator from a part of a name."""

    def __init__(self, network: Network | None) -> None:
        self._nodes: set[str] = set()
        self._links: set[str] = set()
        if network:
            self._nodes = {*network.node_ids(), *(n.label for n in network.nodes if n.label)}
            self._links = {each.id for each in network.loadables()}
        self._longest = max(map(len, self._nodes), default=0)

    def is_path(self, cells: Mapping[str, str]) -> bool:
        """Whether a row's `path` is meant as one, and is not such as `primary`."""
        with suppress(ValueError):
            names = self._names(cells["path"], cells)
            ends = {cells.get("source"), cells.get("target")}
            has_nodes = len(names) > 1 and any(n in ends or n in self._nodes for n in names)
            return has_nodes or self._links.issuperset(names)
        return cells["path"].startswith(cells.get("source", ""))

    def fields(self, cells: Mapping[str, str]) -> dict[str, Any]:
        """What a row's `path` and `backup` say of its request. Raises ValueError with the mend."""
        if is_stated(cells.get("start_on", "")):
            raise ValueError("the row has a start_on too; keep one")
        path, backup = self._names(cells["path"], cells), cells.get("backup", "")
        has_backup = is_stated(backup) and as_flag(backup) is None
        other = self._names(backup, cells) if has_backup else []
        fields = {"protect": "link"} if has_backup or as_flag(backup) else {}
        if self._links.issuperset(path) and not self._nodes.issuperset(path):
            return fields | {"start_on": path + other}
        for names, cell in ((path, cells["path"]), (other, backup))[: 1 + has_backup]:
            if len(names) < 2:
                raise ValueError(f"{quoted(cell)} names fewer than two nodes; {_MEND}")
        if other and (path[-1] == cells.get("source") or path[0] == cells.get("target")):
            path.reverse()
        if other and other[0] == path[-1]:
            other.reverse()
        nodes = [NODE_PREFIX + name for name in path + other]
        return fields | {"source": path[0], "target": path[-1], "start_on": nodes}

    def _names(self, cell: str, cells: Mapping[str, str]) -> list[str]:
        if len(cell) > _LONGEST_CELL:
            raise ValueError(f"it has over {_LONGEST_CELL:,} characters; use the column start_on")
        if cell.startswith("["):
            if re.search("[\"']", cell):
                return list(map(str, as_items(cell)))
            cell = cell.strip("[] ")
        present = [each for each in (*_SEPARATORS, _SPACE) if each.search(cell)]
        for separator in present:
            if len(ways := self._known_ways(cell, separator)) > 1:
                one, other = (quoted(" > ".join(way)) for way in ways)
                raise ValueError(f"{quoted(cell)} may be {one} or {other}; write the one you mean")
            if ways:
                return ways[0]
        splits = [list(filter(None, separator.split(cell))) for separator in present]
        ends = [cells.get("source"), cells.get("target")]
        if fitting := [names for names in splits if names[:1] + names[-1:] in (ends, ends[::-1])]:
            return fitting[0]
        if cell in self._nodes or cell in self._links or not splits:
            return [cell]
        if len(present) > 1 and present[0] in _SEPARATORS[-2:] and not self._nodes:
            raise ValueError(f"cannot tell where the names in {quoted(cell)} end; {_MEND}")
        return max(splits, key=lambda names: sum(name in self._nodes for name in names))

    def _known_ways(self, cell: str, separator: re.Pattern[str]) -> list[list[str]]:
        """Up to two ways to read it as several of the network's nodes."""
        cuts = [match.span() for match in separator.finditer(cell)]
        ways: dict[int, list[list[str]]] = {0: [[]]}
        found: list[list[str]] = []
        for end, following in (*cuts, (len(cell), -1)):
            ways = {start: each for start, each in ways.items() if end - start <= self._longest}
            names = ((cell[start:end], each) for start, each in ways.items())
            found = [[*way, name] for name, each in names if name in self._nodes for way in each]
            ways[following] = found[:2]
        return [way for way in found if len(way) > 1][:2]
