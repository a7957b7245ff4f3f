"""NetBox's cables, as it imports them, exports them and serves them. Its nodes are devices."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from gnd_worker.formats.files.columns import fields_of, plain
from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.networks.draft import Draft, first_few
from gnd_worker.formats.networks.network_json import refuse_too_many_links
from gnd_worker.formats.tables.table import Heading, Row

log = logging.getLogger(__name__)

_SIGNS = frozenset(
    {"sideadevice", "terminationa", "terminationb", "terminationadevice", "aterminations"}
)
_END_COLUMNS = {
    "site": ("site{}", "side{}site"),
    "kind": ("side{}type", "termination{}type"),
    "port": ("termination{}", "side{}name", "{}terminations"),
}
_COLUMNS = {"type": "cable type"} | {
    spelling.format(side): f"{end} {part}"
    for side, end in (("a", "source"), ("b", "target"))
    for part, spellings in _END_COLUMNS.items()
    for spelling in spellings
}
# These match the kind of a port, or its name in the CSV export, which has no kinds.
_NO_TRAFFIC = re.compile(r"(?i)(dcim\.)?(power|console|(con|psu?|pem|pwr|outlet|inlet)(\b|\d)|tty)")
_PANEL = re.compile(r"(?i)(front|rear)[ _-]?(port|\d|$)|patch|panel|\b(odf|pp)(\b|\d)")


class _End(NamedTuple):
    device: str
    site: str
    """What tells devices of one name apart: the site in a table, the device's id in the API."""
    kind: str
    port: str


class _Cable(NamedTuple):
    row: Row
    place: str
    a: list[_End]
    b: list[_End]


def is_cable_table(heading: Heading) -> bool:
    """Whether these are NetBox's columns."""
    return not _SIGNS.isdisjoint(map(plain, heading.names))


def with_cable_columns(heading: Heading, chosen: ColumnChoices) -> Heading:
    """Devices are the ends, though a full export names sites too."""
    if not is_cable_table(heading):
        return heading
    names = tuple(name for name in heading.names if plain(name) not in ("sitea", "siteb"))
    fields = heading.fields | fields_of(names, "link row", chosen)
    picked = fields_of(tuple(heading.names), "link row", chosen)
    fields |= {field: picked[field] for field, _ in chosen if field in picked}
    fields |= {_COLUMNS[plain(name)]: name for name in heading.names if plain(name) in _COLUMNS}
    return heading._replace(fields=fields)


def link_rows(rows: list[Row], draft: Draft) -> list[Row]:
    """A table of cables as a table of links."""
    cables = [
        _Cable(row, f"line {row.line}", _ends_in(row, "source"), _ends_in(row, "target"))
        for row in rows
        if not row.problem
    ]
    return [*(row for row in rows if row.problem), *(row for _, row in _links(cables, draft))]


def read_cable_list(document: Mapping[str, Any], draft: Draft) -> None:
    """What `/api/dcim/cables/` returns. A cable's id is its link's."""
    items, count = document["results"], document.get("count")
    is_short = isinstance(count, int) and count > len(items)
    if is_short or document.get("next") or document.get("previous"):
        text = "%s: the list is cut, as this is one page of several; join every page's 'results'"
        log.warning(text, draft.file)
    cables = []
    for number, item in enumerate(items, 1):
        status = _text(item, "status", "value") or _text(item, "status")
        cells = {"id": _text(item, "id"), "status": status, "cable type": _text(item, "type")}
        ends = (_terminations(item, side) for side in "ab")
        cables.append(_Cable(Row(number, "", cells), f"item {number}", *ends))
    for place, row in _links(cables, draft):
        ends_of_link = row.cells["source"], row.cells["target"]
        if not draft.left_out.is_down(ends_of_link, [row.cells["status"]], place):
            draft.add_link(*ends_of_link, {key: row.cells.get(key) for key in ("id", "groups")})


def _links(cables: list[_Cable], draft: Draft) -> Iterator[tuple[str, Row]]:
    """A link for each pair of devices that a cable joins, with the cable's place in the file."""
    devices = {(end.device, end.site) for cable in cables for end in cable.a + cable.b if end.site}
    namesakes = Counter(device for device, _ in devices)
    panels: dict[str, None] = {}

    def node(end: _End) -> str:
        return (
            f"{end.device} ({end.site})" if end.site and namesakes[end.device] > 1 else end.device
        )

    for row, place, a, b in cables:
        kinds = [row.cells.get("cable type", ""), *(end.kind or end.port for end in a + b)]
        if any(map(_NO_TRAFFIC.match, kinds)):
            draft.left_out.add("for power or a console", place)
            continue
        sources, targets = ({node(end): end for end in side if end.device} for side in (a, b))
        if not sources or not targets:
            draft.left_out.add("not between two devices", place)
            continue
        refuse_too_many_links(len(sources) * len(targets), draft.file)
        for name, end in (sources | targets).items():
            if any(map(_PANEL.search, [end.kind] if end.kind else [end.port, end.device])):
                panels[name] = None
        for number, (source, target) in enumerate(product(sources, targets), 1):
            cells = row.cells | {"source": source, "target": target}
            if len(sources) * len(targets) > 1:
                # The branches of one cable are cut together.
                cells.setdefault("groups", f"cable {cells.get('id') or row.line}")
                if number > 1 and cells.get("id"):
                    cells["id"] += f"#{number}"
            yield place, row._replace(cells=cells)
    if repeated := sorted(name for name, count in namesakes.items() if count > 1):
        text = "%s: several devices are named %s, so each has its site or id after it in brackets"
        log.warning(text, draft.file, first_few(repeated))
    if panels:
        text = (
            "%s: patch panels are read as nodes that join all their cables: %s;"
            " list each connection from end to end instead"
        )
        log.warning(text, draft.file, first_few(list(panels)))


def _ends_in(row: Row, end: str) -> list[_End]:
    """The export joins a side's ports with commas, and its devices too, in no order."""
    device = row.cells.get(end, "")
    site, kind, port = (row.cells.get(f"{end} {part}", "") for part in _END_COLUMNS)
    if "," not in port or "," not in device:
        return [_End(device, site, kind, port)]
    site = "" if "," in site else site
    return [_End(name.strip(), site, kind, port) for name in sorted(device.split(","))]


def _terminations(cable: Any, side: str) -> list[_End]:
    ends = cable.get(f"{side}_terminations") if isinstance(cable, dict) else None
    return [
        _End(
            _text(end, "object", "device", "name"),
            _text(end, "object", "device", "id"),
            _text(end, "object_type"),
            _text(end, "object", "name"),
        )
        for end in (ends if isinstance(ends, list) else ())
    ]


def _text(value: Any, *keys: str) -> str:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return "" if value is None else str(value)
