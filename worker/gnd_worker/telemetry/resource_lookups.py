"""One link or other resource with the requests on it, or a filtered list of them."""

from itertools import islice
from typing import get_args

from gnd_worker.engine.responder import Responder
from gnd_worker.model.replies import LinkState
from gnd_worker.stream.lookups import Lookups
from gnd_worker.telemetry.page import as_json
from gnd_worker.telemetry.query import Query


class _Resources:
    """Copied on the loop's thread, and read on any."""

    def __init__(self, responder: Responder) -> None:
        self.layout, self.sequence = responder.layout, responder.summary().sequence
        self._loads, self._link_states = responder.loads(), list(responder.link_states())
        self._down, self._drained = responder.down().copy(), responder.drained().copy()
        self._members_up, self._members_on = responder.members_up(), responder.members_on().copy()

    def facts(self, index: int) -> dict[str, object]:
        layout, load = self.layout, self._loads[index]
        if index < layout.link_count:
            state = self._link_states[index]
        else:
            state = "down" if self._down[index] else "on" if load > 0 else "asleep"
        return {
            "load": load,
            "capacity": layout.capacity[index],
            "members": layout.bill.members[index],
            "members_up": self._members_up[index],
            "members_on": self._members_on[index],
            # As in link events, to which standing by is being on.
            "state": "on" if state == "standing by" else state,
            "standing_by": state == "standing by",
            "drained": bool(self._drained[index]),
        }


def one_resource(lookups: Lookups, network: str, resource: str, parameters: str) -> bytes:
    query = Query(parameters, "after")

    def question(responder: Responder) -> tuple[int, _Resources, list[tuple[int, str]]]:
        index = responder.layout.resource(resource)
        found = responder.requests_on(resource, query.after, query.limit + 1)
        return index, _Resources(responder), found

    index, resources, found = lookups.ask(network, question)
    head = {"id": resource, "network": network, "sequence": resources.sequence}
    requests = [request for _, request in found[: query.limit]]
    following = query.next_page([slot for slot, _ in found], network, "resources", resource)
    return as_json({**head, **resources.facts(index), "requests": requests, "next": following})


def resource_list(lookups: Lookups, network: str, parameters: str) -> bytes:
    """In the network file's order. A cursor counts the resources that lie behind it."""
    query = Query(parameters, "after", "state", "drained")
    wanted: dict[str, object] = {}
    if state := query.choice("state", get_args(LinkState)):
        wanted["state"] = state
    if drained := query.choice("drained", ("true", "false")):
        wanted["drained"] = drained == "true"
    resources = lookups.ask(network, _Resources)
    ids = resources.layout.resource_ids
    rows = ((n + 1, {"id": ids[n], **resources.facts(n)}) for n in range(query.after, len(ids)))
    found = list(islice((row for row in rows if wanted.items() <= row[1].items()), query.limit + 1))
    listed = [facts for _, facts in found[: query.limit]]
    following = query.next_page([cursor for cursor, _ in found], network, "resources")
    head = {"network": network, "sequence": resources.sequence}
    return as_json({**head, "resources": listed, "next": following})
