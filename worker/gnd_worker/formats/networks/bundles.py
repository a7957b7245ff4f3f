"""`--bundle`: parallel links with equal fields become one link with `members`."""

import logging
from collections import defaultdict
from collections.abc import Hashable

from gnd_worker.model.cost import Cost, Term
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MEMBERS
from gnd_worker.model.network import Link, Loadable, Network

log = logging.getLogger(__name__)


def bundled(network: Network, file: str) -> Network:
    """Each bundle has its first link's id, and every other link keeps its own."""
    parallel: dict[Hashable, list[tuple[Link, Loadable]]] = defaultdict(list)
    for link, priced in zip(network.links, network.loadables(), strict=False):
        ends, cost = (link.source, link.target), priced.cost
        parallel[
            ends if network.directed else frozenset(ends),
            (link.capacity, link.latency, link.always_on, frozenset(link.groups)),
            # A curve on the whole load is another curve for a bundle of another size.
            (cost.sigma, *cost.powers(), link.members if _is_curved(cost) else None),
        ].append((link, priced))
    if len(parallel) == len(network.links):
        log.warning("%s: --bundle changes nothing, as no parallel links have equal fields", file)
        return network
    links = []
    for equals in parallel.values():
        (first, priced), members = equals[0], sum(link.members for link, _ in equals)
        if members > MAX_MEMBERS:
            raise InputError(
                f"{file}, link {quoted(priced.id)}: --bundle would give it {members:,} members,"
                f" over the limit of {MAX_MEMBERS:,}; put some of them in a group of their own"
            )
        is_shared = len(equals) > 1 and _is_curved(priced.cost)
        cost_of_all = _spread(priced.cost, len(equals)) if is_shared else first.cost
        links.append(
            first.model_copy(update={"id": priced.id, "members": members, "cost": cost_of_all})
        )
    log.info("%s: with --bundle, %d links are %d", file, len(network.links), len(links))
    return network.model_copy(update={"links": tuple(links)})


def _is_curved(cost: Cost) -> bool:
    return any(alpha > 1 for _, alpha in cost.powers())


def _spread(cost: Cost, count: int) -> Cost:
    """On the whole load, what so many links cost that share it evenly."""
    terms = [Term(xi=xi * count ** (1 - alpha), alpha=alpha) for xi, alpha in cost.powers()]
    return cost.model_copy(update={"terms": tuple(terms)} if cost.terms else dict(terms[0]))
