"""Numbering a network's replies, and handing them out with the link events that they cause."""

from collections.abc import Mapping

from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.reply_text import encode_reply
from gnd_worker.engine.reports import Answers
from gnd_worker.model.errors import Rejection
from gnd_worker.model.limits import MAX_REPLY_BYTES
from gnd_worker.problem.footprint import Footprint

# Room in a reply for its marginal cost and a duplicate mark.
_TAIL_BYTES = 64


class ReplyWriter:
    """Writes to `answers`, which the responder replaces on each call."""

    def __init__(self, network: str, links: LinkStates) -> None:
        self._network, self._links = network, links
        self.sequence = 0
        """Of the latest reply."""
        self.max_bytes = MAX_REPLY_BYTES
        self.answers = Answers()

    def text(self, request_id: str, status: str, fields: Mapping[str, object]) -> bytes:
        """The next reply."""
        head = {"id": request_id, "network": self._network, "sequence": self.sequence + 1}
        return encode_reply({**head, "status": status, **fields})

    def fits(self, size: int) -> bool:
        return size + _TAIL_BYTES <= self.max_bytes

    def too_long(self) -> Rejection:
        cause = f"the reply would be over the limit of {self.max_bytes:,} bytes"
        return Rejection("too_large", f"{cause}; split the request, or use shorter link ids")

    def send_own(self, request_id: str, reply: bytes, kind: str, status: str) -> None:
        """The next reply, which answers the message at `answers.consumed`."""
        self.sequence += 1
        self.answers.add(self.answers.consumed, request_id, reply, kind, status)

    def send_later(self, request_id: str, reply: bytes, kind: str, status: str) -> None:
        """The next reply, which is about an earlier request."""
        self.sequence += 1
        self.answers.add(-1, request_id, reply, kind, status)

    def wake(self, footprint: Footprint) -> None:
        """The latest reply has put load on these links."""
        self.answers.link_events += self._links.lit(footprint.resources.tolist(), self.sequence)
