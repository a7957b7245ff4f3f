"""Whether links are one-way, two-way or duplex, and the joining of a cable's two ways."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

from gnd_worker.formats.files.hints import Direction
from gnd_worker.model.network import Link, Network

log = logging.getLogger(__name__)

Given = Direction | Literal["open"]
"""What a file says. `open` is a list of pairs, which may or may not have a row for each way."""


def directed_as(
    network: Network,
    given: Given,
    wanted: Direction | None,
    file: str,
    down: Sequence[tuple[str, str]] = (),
) -> Network:
    """The network as `wanted`, else as `given`. One-way links pair up into two-way ones.

    `down` has the ends of links that were left out. A pair is down if either way is.
    """
    direction = wanted or ("undirected" if given == "open" else given)
    links = network.links
    if direction != "directed" and given in ("directed", "open"):
        listed = (*links, *(Link.model_construct(source=a, target=b) for a, b in down))
        pairs = _opposites(listed)
        opposite = {first: second for first, second in pairs.items() if second < len(links)}
        # A few reversed rows among many are more likely parallel cables.
        has_both_ways = given == "directed" or 4 * len(pairs) > len(listed)
        if pairs and has_both_ways and wanted:
            halves = {first for first, second in pairs.items() if first < len(links) <= second}
            links = _joined(links, opposite, halves, file)
        elif opposite and has_both_ways:
            log.warning(
                "%s: links are listed once each way, and are read as parallel two-way links; if"
                " two rows are one cable, add --direction duplex, or else --direction directed",
                file,
            )
        elif opposite and wanted:
            text = "%s: only %d of %d links are also listed in reverse, so those are parallel links"
            log.warning(text, file, len(opposite), len(links))
    changes = {"directed": direction == "directed", "duplex": direction == "duplex", "links": links}
    return network.model_copy(update=changes)


def _opposites(links: tuple[Link, ...]) -> dict[int, int]:
    """For each link that has one, the position of a later one that runs the other way."""
    pairs: dict[int, int] = {}
    ends = {(link.source, link.target) for link in links}
    if not any((target, source) in ends for source, target in ends):
        return pairs
    paired: set[int] = set()
    # Among parallel cables, ways of equal capacity belong together.
    for by_capacity in (True, False):
        waiting: dict[tuple[str, str, float | None], list[int]] = defaultdict(list)
        for at, link in enumerate(links):
            if at in paired or link.source == link.target:
                continue
            capacity = link.capacity if by_capacity else None
            if earlier := waiting.get((link.target, link.source, capacity)):
                first = earlier.pop(0)
                pairs[first] = at
                paired |= {first, at}
            else:
                waiting[link.source, link.target, capacity].append(at)
    return pairs


def _joined(
    links: tuple[Link, ...], opposite: dict[int, int], halves: set[int], file: str
) -> tuple[Link, ...]:
    joined = {at: link for at, link in enumerate(links) if at not in halves}
    if halves:
        log.warning("%s: %d more links are left out, as their other way is", file, len(halves))
    unequal = []
    for first, second in opposite.items():
        there, back = joined[first], joined.pop(second)
        ways = (there, back)
        if len({(way.capacity, way.latency, way.cost, way.members) for way in ways}) > 1:
            unequal.append(there)
        capacities = [way.capacity for way in ways if way.capacity is not None]
        latencies = [way.latency for way in ways if way.latency is not None]
        joined[first] = there.model_copy(
            update={
                "capacity": min(capacities, default=None),
                "latency": max(latencies, default=None),
                "members": min(there.members, back.members),
                "cost": there.cost or back.cost,
                "always_on": there.always_on or back.always_on,
                "groups": tuple(dict.fromkeys(there.groups + back.groups)),
            }
        )
    log.info("%s: %d pairs of opposite links are each one link", file, len(opposite))
    if unequal:
        log.warning(
            "%s: the two ways differ on %d links, first between %r and %r; each has the smaller"
            " capacity and members, the longer latency and the first way's cost",
            file,
            len(unequal),
            unequal[0].source,
            unequal[0].target,
        )
    return tuple(joined.values())
