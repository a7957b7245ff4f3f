"""NetBox's cables, as it imports them, exports them and serves them. Its nodes are devices."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.spellings import fields_of, plain
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.formats.tables.heading import Heading
from gnd_worker.formats.tables.table import Row

log = logging.getLogger(__name__)

_SIGNS = frozenset({"sideadevice", "terminationa", "terminationadevice", "aterminations"})
_NOT_IN_SERVICE = frozenset({"planned", "decommissioning", "decommissioned", "retired"})
_NO_TRAFFIC = re.compile(r"(?i)(dcim\.)?(power|console)(port|outlet|feed|serverport)?")


def is_cable_table(heading: Heading) -> bool:
    """Whether these are NetBox's columns."""
    return not _SIGNS.isdisjoint(map(plain, heading.names))


def with_cable_columns(heading: Heading, chosen: ColumnChoices) -> Heading:
    """A full export names sites too, and says in a column of types what a cable is for."""
    if not is_cable_table(heading):
        return heading
    names = tuple(name for name in heading.names if plain(name) not in ("sitea", "siteb"))
    fields = heading.fields | fields_of(names, "link row", chosen)
    picked = fields_of(tuple(heading.names), "link row", chosen)
    fields |= {field: picked[field] for field, _ in chosen if field in picked}
    types = [name for name in names if plain(name) in ("sideatype", "terminationatype", "type")]
    return heading._replace(fields=fields | {f"type {at}": name for at, name in enumerate(types)})


def in_service(rows: list[Row], heading: Heading, file: str) -> list[Row]:
    """Without the rows of any table whose status says that the link is not there."""
    kept, left_out = [], defaultdict(list)
    is_cables = is_cable_table(heading)
    for row in rows:
        cells = row.cells
        reason = _why_left_out(cells.get("status"), [cells.get(f"type {at}") for at in (0, 1)])
        if is_cables and not row.problem and ("source" in cells) != ("target" in cells):
            reason = reason or "not between two devices"
        if reason:
            left_out[reason].append(f"line {row.line}")
        else:
            kept.append(row)
    _say(left_out, file)
    return kept


def read_cable_list(document: Mapping[str, Any], draft: Draft) -> None:
    """What `/api/dcim/cables/` returns. A cable's id is its link's."""
    if document.get("next") or document.get("previous"):
        log.warning("%s: this is one page of several; fetch them all, with limit=0", draft.file)
    left_out = defaultdict(list)
    for number, cable in enumerate(document["results"], 1):
        ends = [_at(cable, f"{side}_terminations", 0) for side in "ab"]
        devices = [_at(end, "object", "device", "name") for end in ends]
        status = _at(cable, "status", "value") or _at(cable, "status")
        reason = _why_left_out(status, [_at(end, "object_type") for end in ends])
        if reason or not all(devices):
            left_out[reason or "not between two devices"].append(f"item {number}")
        else:
            draft.add_link(devices[0], devices[1], {"id": cable.get("id")})
    _say(left_out, draft.file)


def _why_left_out(status: object, types: list[Any]) -> str | None:
    if status and str(status).lower() in _NOT_IN_SERVICE:
        return str(status).lower()
    is_other = any(kind and _NO_TRAFFIC.fullmatch(str(kind)) for kind in types)
    return "for power or a console" if is_other else None


def _say(left_out: Mapping[str, list[str]], file: str) -> None:
    for reason, places in left_out.items():
        more = f" and {len(places) - 5} more" if len(places) > 5 else ""
        log.warning("%s: left out, as %s: %s%s", file, reason, ", ".join(places[:5]), more)


def _at(value: Any, *steps: str | int) -> Any:
    try:
        for step in steps:
            value = value[step]
    except (KeyError, IndexError, TypeError):
        return None
    return value
