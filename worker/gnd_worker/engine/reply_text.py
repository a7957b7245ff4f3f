"""Replies as bytes: compact JSON in UTF-8, with fields in the order of `model.replies.Reply`."""

from collections.abc import Mapping

import msgspec

from gnd_worker.model.errors import Rejection
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.task import Task

_encode = msgspec.json.Encoder().encode


class StoredShare(msgspec.Struct):
    share: float
    resources: list[str]


class StoredReply(msgspec.Struct):
    """What is read back from an earlier reply."""

    status: str
    resources: list[str] = []
    shares: list[StoredShare] = []

    def shares_by_resource(self) -> dict[str, float]:
        """How much of the request's weight each resource carries."""
        carried = dict.fromkeys(self.resources, 1.0)
        for part in self.shares:
            for name in part.resources:
                carried[name] = carried.get(name, 0.0) + part.share
        return carried


decode_reply = msgspec.json.Decoder(StoredReply).decode


def encode_reply(fields: Mapping[str, object]) -> bytes:
    return _encode(fields)


def as_duplicate(reply: bytes) -> bytes:
    return reply[:-1] + b',"duplicate":true}'


def error_fields(rejection: Rejection) -> dict[str, object]:
    # A message may quote text with half a surrogate pair, which UTF-8 cannot hold.
    message = rejection.message.encode(errors="backslashreplace").decode()
    return {"error": {"code": rejection.code, "message": message}}


def resource_fields(layout: Layout, task: Task, resources: list[int]) -> dict[str, object]:
    """`resources`, and for a route its `path`."""
    fields: dict[str, object] = {"resources": [layout.resource_ids[r] for r in resources]}
    if task.kind == "route":
        sources, targets = layout.graph.link_source, layout.graph.link_target
        path = [task.nodes[0]]
        for link in resources:
            if link < layout.link_count:
                path.append(sources.item(link) + targets.item(link) - path[-1])
        fields["path"] = [layout.node_ids[node] for node in path]
    return fields
