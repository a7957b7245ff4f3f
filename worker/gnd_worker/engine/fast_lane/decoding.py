"""The fields that the lane knows. A message with any other is not read here."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, cast

import msgspec

from gnd_worker.formats.messages.wrappers import Undecodable, unwrapped
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_LIST_LENGTH
from gnd_worker.model.requests import REQUEST_MODELS

_Id = (
    Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_ID_LENGTH)]
    | Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
)
_Names = Annotated[tuple[str, ...], msgspec.Meta(max_length=MAX_LIST_LENGTH)]
_Options = Annotated[tuple[_Names, ...], msgspec.Meta(min_length=1, max_length=MAX_LIST_LENGTH)]


class BareMessage(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A plain route, a release or a resize. Few fields make it quick to read."""

    id: _Id
    kind: str | None = None
    source: _Id | None = None
    target: _Id | None = None
    demand: Annotated[float, msgspec.Meta(gt=0)] | None = None
    request: _Id | None = None
    network: _Id | None = None


class FullMessage(BareMessage, gc=False):
    options: _Options | None = None
    avoid: _Names | None = None
    protect: Literal["link", "node"] | None = None
    metadata: dict[str, Any] | None = None
    pinned: bool | None = None
    dry_run: Literal[False] | None = None


# Serialisers write null for what is not set, so every other field may be there, as null.
_OTHERS = {name for model in REQUEST_MODELS.values() for name in model.model_fields}
_NULLS = [(name, type(None), None) for name in sorted(_OTHERS - set(FullMessage.__struct_fields__))]
_decode_bare = msgspec.json.Decoder(BareMessage).decode
_Nullable = msgspec.defstruct("_Nullable", _NULLS, bases=(FullMessage,), gc=False)
_decode_full = cast(Callable[[bytes], FullMessage], msgspec.json.Decoder(_Nullable).decode)
NOT_READ = FullMessage("", kind="")


def decode_all(messages: Sequence[bytes]) -> tuple[Sequence[BareMessage], Sequence[bytes], bool]:
    """The messages, their JSON without wrappers, and whether none has more than the bare fields."""
    for decode in (_decode_bare, _decode_full):
        try:
            return list(map(decode, messages)), messages, decode is _decode_bare
        except (ValueError, RecursionError):
            continue
    bodies = [m if isinstance(m, Undecodable) else unwrapped(m) for m in messages]
    return list(map(_decode_if_known, bodies)), bodies, False


def _decode_if_known(body: bytes) -> FullMessage:
    try:
        return NOT_READ if isinstance(body, Undecodable) else _decode_full(body)
    except (ValueError, RecursionError):
        return NOT_READ
