"""A reply as it is written, and the replies that belong to no network. It loads without numba."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import msgspec
from msgspec import Raw

from gnd_worker.engine.reading.parsing import (
    ParsedMessage,
    UnreadableError,
    echo_of,
    is_unicode,
    parse_message,
)
from gnd_worker.engine.reports import Answers, Unreadable
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.fields import id_text
from gnd_worker.model.limits import MAX_ID_LENGTH

if TYPE_CHECKING:
    Json = Raw | None
else:
    # msgspec takes None as the default of a Raw field, but not in its type.
    Json = Raw


class Cause(msgspec.Struct, gc=False):
    code: str
    message: str


class Draft(msgspec.Struct, omit_defaults=True, gc=False):
    """The fields of `model.replies.Reply`, in their order. A `Json` one is encoded already."""

    id: str
    network: str | None = None
    sequence: int | None = None
    status: str = ""
    reason: str | None = None
    request: str | None = None
    link: str | None = None
    up: bool | None = None
    drain: bool | None = None
    resources: Json = None
    """A new place is written as one piece: this list, and any path and backup after it."""
    path: Json = None
    backup: Json = None
    shares: Json = None
    marginal_cost: float | None = None
    members_up: int | None = None
    error: Cause | None = None
    metadata: Json = None
    time: str | None = None
    demand: float | None = None
    ttl: float | None = None
    renewed: int | None = None
    """Only a stored reply has these three, once its request has been resized or renewed."""
    duplicate: bool = False


encode = msgspec.json.Encoder().encode
decode_reply = msgspec.json.Decoder(Draft).decode


def cause_of(rejection: Rejection) -> Cause:
    # A message may quote text with half a surrogate pair, which UTF-8 cannot hold.
    return Cause(rejection.code, rejection.message.encode(errors="backslashreplace").decode())


def refuse(messages: Sequence[bytes], served: Collection[str]) -> Answers:
    """The answers to messages that have no addressee."""
    answers = Answers(consumed=len(messages))
    for origin, message in enumerate(messages):
        try:
            refuse_network(parse_message(message), origin, served, answers)
        except UnreadableError as error:
            answers.unreadable.append(Unreadable(origin, str(error)))
    return answers


def refuse_network(
    parsed: ParsedMessage, origin: int, served: Collection[str], answers: Answers
) -> None:
    """Reject a message for a network that is not served. No network's state changes."""
    named, names = id_text(parsed.fields.get("network")), sorted(served)
    listing = ", ".join(map(quoted, names[:8])) + (", ..." if len(names) > 8 else "")
    reply = Draft(parsed.id, status="rejected", metadata=echo_of(parsed.fields.get("metadata")))
    if named is None:
        message = f"several networks are served; add 'network', one of {listing}"
    else:
        mend = f"; use one of {listing}"
        if isinstance(named, str) and len(named) <= MAX_ID_LENGTH and is_unicode(named):
            reply.network, mend = named, did_you_mean(named, names, mend)
        message = f"no network {quoted(named)}{mend}"
    if not parsed.id:
        answers.unreadable.append(Unreadable(origin, f"a tick: {message}"))
        return
    reply.error = cause_of(Rejection("unknown_network", message))
    answers.add(origin, parsed.id, encode(reply), parsed.kind, "rejected")
    answers.errors[reply.error.code] += 1
