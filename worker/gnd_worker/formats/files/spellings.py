"""The names that columns and attributes go by."""

import re
from functools import lru_cache


def _by_spelling(**fields: str) -> dict[str, tuple[str, int]]:
    """Spelling to field and rank. Where a file has two spellings, the earlier one here wins."""
    return {
        spelling: (field, rank)
        for field, spellings in fields.items()
        for rank, spelling in enumerate(spellings.split())
    }


_SOURCE = (
    "source src from origin sourceid sourcenode srcnode fromnode fromid sourcename startnode"
    " node1 nodea aend sitea endpointa start tail initnode u a s"
)
_TARGET = (
    "target dst to destination dest targetid targetnode dstnode destinationnode tonode toid"
    " targetname endnode node2 nodeb nodez bend zend siteb sitez endpointb sink end head termnode"
    " v b z t"
)
_COST = {
    "sigma": "sigma σ costsigma fixedcost startupcost",
    "xi": "xi ξ costxi",
    "alpha": "alpha α costalpha exponent",
    "capacity": "capacity cap",
}

LINK_FIELDS = _by_spelling(
    id="id linkid edgeid",
    source=_SOURCE,
    target=_TARGET,
    latency="latency delay latencyms delayms",
    **_COST,
)
LINK_COLUMNS = LINK_FIELDS | _by_spelling(
    id="id linkid edgeid link edge linkname name", directed="directed type"
)
NODE_FIELDS = _by_spelling(
    label="label name", lat="lat latitude y", lon="lon longitude lng long x", **_COST
)
REQUEST_COLUMNS = _by_spelling(
    id="id requestid reqid demandid flowid",
    network="network",
    kind="kind",
    source=_SOURCE,
    target=_TARGET,
    demand="demand demandvalue volume traffic bandwidth amount size load weight value",
    terminals="terminals",
    targets="targets destinations",
    options="options",
    weights="weights",
    avoid="avoid",
    max_latency="maxlatency maxlatencyms maxdelay",
    request="request release",
    link="link linkid",
    up="up",
)


@lru_cache(maxsize=1024)
def fields_of(names: tuple[str, ...], kind: str) -> dict[str, str]:
    """Which of `names` stands for each field of a `link`, `node`, `link row` or `request row`."""
    table = _TABLES[kind]
    known = sorted((table[plain(name)], name) for name in names if plain(name) in table)
    return {field: name for (field, _), name in reversed(known)}


def plain(name: str) -> str:
    """`Max. Latency (ms)` as `maxlatency`."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name[:200].casefold())


_TABLES = {
    "link": LINK_FIELDS,
    "node": NODE_FIELDS,
    "link row": LINK_COLUMNS,
    "request row": REQUEST_COLUMNS,
}
