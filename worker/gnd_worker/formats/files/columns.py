"""Which column or attribute stands for a field: by its spelling, or by `--column FIELD=HEADING`."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from unicodedata import normalize

from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.units import TIME, split_heading
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.requests import REQUEST_MODELS

log = logging.getLogger(__name__)

# What may well be the field, likeliest first, but is too often something else to take unasked.
_TRAFFIC = ("speedraw", "capacity", "bandwidth", "bw", "speed", "rate(?![a-z])", "throughput")
_LIKELY_NAMES = {
    "capacity": _TRAFFIC,
    "demand": ("demand", "traffic", *_TRAFFIC, "flow$", "quantity", "qty"),
    "latency": ("latency", "delay", "rtt"),
    "path": (r"^(?!backup).*path$", "^(explicit.?)?route$", "^ero$", "^hop.?list$"),
    "xi": ("^(weight|cost|price|value|length|distance|metric)$",),
}
_MEASURED = ("capacity", "demand", "latency", "max_latency", "duration", "ttl")


def plain(name: str) -> str:
    """`Max. Latency (ms)` as `maxlatency`."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", normalize("NFKC", name[:200]).casefold())


def _by_spelling(**fields: str) -> dict[str, tuple[str, int]]:
    """Spelling to field and rank. Where a file has two spellings, the earlier one here wins."""
    return {
        spelling: (field, rank)
        for field, others in fields.items()
        for rank, spelling in enumerate((plain(field), *others.split()))
    }


_SOURCE = (
    "src from origin sourceid sourcenode srcnode fromnode fromid sourcename startnode"
    " node1 nodea aend sitea endpointa sideadevice devicea terminationadevice sourcedevice"
    " sourcerouter routera sidea ingress start tail initnode u a s"
)
_TARGET = (
    "dst to destination dest targetid targetnode dstnode destinationnode tonode toid"
    " targetname endnode node2 nodeb nodez bend zend siteb sitez endpointb sidebdevice deviceb"
    " devicez terminationbdevice targetdevice destinationdevice targetrouter destinationrouter"
    " routerb sideb sidez egress sink end head termnode v b z t"
)
_COST = {
    "sigma": "σ costsigma fixedcost startupcost",
    "xi": "ξ costxi",
    "alpha": "α costalpha exponent",
    "capacity": "cap linkcapacity",
}
_LINK = _by_spelling(
    id="linkid edgeid",
    source=_SOURCE,
    target=_TARGET,
    latency="delay linklatency linkdelay",
    members="membercount nummembers numberofmembers memberlinks lagmembers lagsize bundlemembers"
    " bundlesize parallellinks linkcount numlinks numberoflinks",
    always_on="",
    groups="group srlg srlgs riskgroup riskgroups sharedriskgroup sharedriskgroups",
    unit="units capacityunit capacityunits linkspeedunits",
    status="state",
    admin_status="adminstate administrativestatus administrativestate enabled",
    oper_status="operstate operationalstatus operationalstate active inservice",
    **_COST,
)
_REQUEST_SPELLINGS = {
    "id": "requestid reqid demandid flowid bookingid",
    "source": _SOURCE,
    "target": _TARGET,
    "demand": "demandvalue volume traffic bandwidth amount size load weight value trafficdemand",
    "targets": "destinations",
    "max_latency": "maxdelay",
    "request": "release",
    "link": "linkid",
    "unit": "units demandunit",
}
_BACKUP = "backuppath backuproute protectionpath protectpath secondarypath standbypath"
REQUEST_FIELDS = {
    name: field for model in REQUEST_MODELS.values() for name, field in model.model_fields.items()
}
_KINDS = {
    "link": _LINK,
    "link row": _LINK
    | _by_spelling(
        id="linkid edgeid link edge linkname name",
        directed="direction type",
        duplex="",
        cost_unit="",
        status="state linkstatus linkstate",
    ),
    "node": _by_spelling(label="name", lat="latitude y", lon="longitude lng long x", **_COST),
    "request row": _by_spelling(**dict.fromkeys(REQUEST_FIELDS, "") | _REQUEST_SPELLINGS),
    "paths": _by_spelling(path="", backup=_BACKUP),
    "time": _by_spelling(
        time="timestamp datetime ts interval period slot step hour epoch t",
        date="day",
        start="starttime startdate starts startsat startat begin begins begintime validfrom from",
        end="endtime enddate ends endsat endat finish finishtime stop stoptime until validto"
        " validuntil expires to",
        duration="holdingtime lifetime",
    ),
}
# Only a table without ends is read by these, as `route` or `hops` may mean something else.
_KINDS["circuit row"] = _KINDS["request row"] | _by_spelling(
    id=_REQUEST_SPELLINGS["id"] + " circuitid circuit lspname lsp serviceid name",
    path="primarypath workingpath explicitpath explicitroute nodepath route ero hoplist hops",
    backup=_BACKUP,
)
FIELDS = {kind: {field for field, _ in table.values()} for kind, table in _KINDS.items()}
_NETWORK_FIELDS = FIELDS["link row"] | FIELDS["node"]
_RECORDING_FIELDS = FIELDS["circuit row"] | FIELDS["time"]
# One flag serves both files, so a field that both have may be meant for the other.
NETWORK_ONLY = _NETWORK_FIELDS - _RECORDING_FIELDS
RECORDING_ONLY = _RECORDING_FIELDS - _NETWORK_FIELDS


@lru_cache(maxsize=1024)
def fields_of(names: tuple[str, ...], kind: str, chosen: ColumnChoices = ()) -> dict[str, str]:
    """Which of `names` stands for each field of a kind, such as `link`, `node` or `request row`."""
    table = _KINDS[kind]
    taken = {
        field: name
        for field, heading in chosen
        if field in FIELDS[kind] and (name := column_named(heading, names))
    }
    known = sorted(
        (spelt, name)
        for name in names
        if name not in taken.values() and (spelt := _spelt(name, table))
    )
    return {field: name for (field, _), name in reversed(known)} | taken


def _spelt(name: str, table: Mapping[str, tuple[str, int]]) -> tuple[str, int] | None:
    """A unit may follow the name of what has one, as in `capacity_gbps` or `latencyms`."""
    if plain(name) in table:
        return table[plain(name)]
    stem, unit = split_heading(name)
    spelt = table.get(plain(stem) if unit else plain(name).removesuffix("ms"))
    has_unit = spelt and spelt[0] in _MEASURED
    return (spelt[0], spelt[1] + len(table)) if spelt and has_unit else None


def is_spelling(name: str, kind: str) -> bool:
    """Whether it stands for a field as it is. Far quicker than `fields_of`."""
    return plain(name) in _KINDS[kind]


def column_named(heading: str, names: Collection[str]) -> str | None:
    """The name that a user means by `heading`."""
    if heading in names:
        return heading
    alike = [name for name in names if name.casefold() == heading.casefold()]
    return next(iter(alike or (n for n in names if plain(n) == plain(heading) != "")), None)


def column_choices(given: Mapping[str, str] | Sequence[str]) -> ColumnChoices:
    """From a mapping, or from texts such as `capacity=bw`."""
    fields = {plain(field): field for field in sorted(_NETWORK_FIELDS | _RECORDING_FIELDS)}
    fields |= {"from": "source", "to": "target"}
    texts = [f"{f}={h}" for f, h in given.items()] if isinstance(given, Mapping) else given
    choices = []
    for text in [texts] if isinstance(texts, str) else texts:
        field, _, heading = (part.strip() for part in text.partition("="))
        if not heading:
            raise InputError(f"--column {quoted(text)}: write FIELD=HEADING, as in capacity=bw")
        if plain(field) not in fields:
            mend = did_you_mean(field, fields.values(), "; the field comes first: capacity=bw")
            raise InputError(f"--column {quoted(text)}: there is no field {quoted(field)}{mend}")
        choices.append((fields[plain(field)], heading))
    return tuple(choices)


def require_chosen(
    chosen: ColumnChoices, fields: Collection[str], names: Collection[str], file: str
) -> None:
    """Refuses a choice for one of `fields` that names no column."""
    for field, heading in chosen:
        if field in fields and not any(column_named(h, names) for f, h in chosen if f == field):
            mend = did_you_mean(heading, names, f"; it has {', '.join(map(quoted, names))[:300]}")
            raise InputError(f"{file}: --column {field}: nothing is named {quoted(heading)}{mend}")


def say_choices_unused(chosen: ColumnChoices, fields: Collection[str], file: str) -> None:
    """For a form whose fields are fixed."""
    if unused := [field for field, _ in chosen if field in fields]:
        log.warning("%s: --column %s is not used, as this form has no columns", file, unused[0])


def offers(unused: Iterable[str], missing: Sequence[str]) -> str:
    """Such as `; if 'bw' is the capacity, add --column capacity=bw`, for the missing fields."""
    left = list(unused)
    text = max((did_you_mean(name, missing) for name in left), key=bool, default="")
    for field in missing:
        if name := _likeliest(left, field):
            left.remove(name)
            flag = f"{field}={name}" if re.fullmatch(r"\w+", name) else quoted(f"{field}={name}")
            text += f"; if {quoted(name)} is the {field}, add --column {flag}"
    return text


def _likeliest(names: list[str], field: str) -> str | None:
    patterns = _LIKELY_NAMES.get(field, ())
    likely = [name for word in patterns for name in names if re.search(word, name.casefold())]
    if field in ("capacity", "demand"):
        likely += [n for n in names if (unit := split_heading(n)[1]) and unit.measure != TIME]
    return likely[0] if likely else None
