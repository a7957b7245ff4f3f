"""A member's client id. The group lists them, so they can carry what members must know of others.

`gnd-<digest>` is the first member, and `gnd-n000001-<digest>` the next. The digest shows whether
the others decide alike. The number orders members by age: the assignor deals partitions out in the
order of the ids, so a newcomer takes none while every partition has a worker to itself.
"""

import logging
import re

from gnd_worker.kafka.failures import NotReadyError
from gnd_worker.kafka.interface import GroupTerms, Member, TimedOutError
from gnd_worker.model.errors import GndError
from gnd_worker.stream.context import Context
from gnd_worker.stream.topics.coordinators import without_coordinator

_log = logging.getLogger(__name__)

# A user's own client.id stands before it.
_CLIENT_ID = re.compile(r"gnd-(?:n(?P<rank>\d{6})-)?(?P<digest>[0-9a-f]{12})$")
_LAST_RANK = 999_999


def join(context: Context) -> Member:
    """The group's youngest member. Raises `BrokerError`."""
    settings = context.settings
    try:
        ranks = [int(worker["rank"] or 0) for worker in _workers(context)]
    except (NotReadyError, TimedOutError) as error:
        raise without_coordinator(context.cluster, settings.journal, error) from None
    except GndError as error:
        _log.debug("cannot list the group's members: %s", error)
        ranks = []
    rank = f"n{min(max(ranks) + 1, _LAST_RANK):06}-" if ranks else ""
    client_id = f"gnd-{rank}{context.served.digest()}"
    terms = GroupTerms(
        settings.group, client_id, settings.session_timeout, settings.max_poll_interval
    )
    return context.cluster.member(settings.requests_topic, terms)


def group_is_mixed(context: Context) -> bool:
    """Whether any other member would decide differently. That is logged."""
    try:
        digests = [worker["digest"] for worker in _workers(context)]
    except GndError as error:
        _log.debug("cannot list the group's members: %s", error)
        return False
    if others := len(digests) - digests.count(context.served.digest()):
        _log.warning(
            "%d other worker(s) of this group have different network files, plans, policy or "
            "rules, so replies depend on who holds a partition; give all workers the same",
            others,
        )
    return bool(others)


def _workers(context: Context) -> list[re.Match[str]]:
    clients = context.cluster.group_clients(context.settings.group)
    return [match for client in clients if (match := _CLIENT_ID.search(client))]
