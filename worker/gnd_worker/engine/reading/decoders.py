"""Decoders for many messages at once. Their types and limits are derived from the models.

They accept a part of what the models do. `intake` reads the rest, and words every fault.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec

from gnd_worker.formats.messages.wrappers import Undecodable, unwrapped
from gnd_worker.model.fields import id_text
from gnd_worker.model.requests import REQUEST_MODELS
from gnd_worker.problem.constraints import CONSTRAINTS

COLUMN_FIELDS = ("source", "target", "demand", "request")
"""With an id, a kind and a network, they make a plain route, a release or a resize."""
EXTRA_FIELDS = ("pinned", "dry_run", *(each.field for each in CONSTRAINTS if each.has_search_form))
Message = Any
"""A struct with the fields that its decoder knows."""

_FIELDS = {
    name: field for model in REQUEST_MODELS.values() for name, field in model.model_fields.items()
}
_LIMITS = ("gt", "ge", "lt", "le", "min_length", "max_length")
_WHOLE_NUMBER = Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]


def _type_of(annotation: Any, notes: Sequence[object] = (), *, in_list: bool = False) -> Any:
    """A model's annotation, with the limits that pydantic keeps in `notes`, as msgspec's."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        more = [note for given in arguments[1:] for note in getattr(given, "metadata", [given])]
        return _type_of(arguments[0], [*notes, *more], in_list=in_list)
    if origin in (Union, UnionType):
        return reduce(operator.or_, (_type_of(argument, notes) for argument in arguments))
    if origin is tuple:
        annotation = origin[_type_of(arguments[0], in_list=True), ...]
    limits = {name: getattr(n, name) for n in notes for name in _LIMITS if hasattr(n, name)}
    limited: Any = Annotated[annotation, msgspec.Meta(**limits)] if limits else annotation
    is_id = any(getattr(note, "func", None) is id_text for note in notes)
    return limited | _WHOLE_NUMBER if is_id and not in_list else limited


def _decoder(
    names: Sequence[str], more: Sequence[tuple[str, Any]] = ()
) -> Callable[[bytes], Message]:
    types = [(name, _type_of(_FIELDS[name].annotation, _FIELDS[name].metadata)) for name in names]
    fields: list[Any] = [
        (name, given | None, None) for name, given in (*types, ("kind", str), *more)
    ]
    # Only a tick lacks an id, and a decoder that reads no time need not allow for that.
    fields[0] = fields[0] if more else types[0]
    struct = msgspec.defstruct("Message", fields, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(struct).decode


BARE, TIMED, FULL = range(3)
"""How many fields a decoder knows. The fewer, the quicker."""
_BARE = ("id", "network", *COLUMN_FIELDS)
_FULL = (*_BARE, "ttl", *EXTRA_FIELDS, "options", "metadata")
_TIME = ("time", str | float)
# Serialisers write null for what is not set, so every other field may be there, as null.
_NULLS = [(name, type(None)) for name in sorted(_FIELDS.keys() - {"kind", *_FULL})]
_DECODERS = _decoder(_BARE), _decoder((*_BARE, "ttl"), [_TIME]), _decoder(_FULL, [_TIME, *_NULLS])
NOT_READ: Message = _DECODERS[FULL](b'{"id": 0, "kind": ""}')


def decode_all(messages: Sequence[bytes]) -> tuple[list[Message], Sequence[bytes], int]:
    """The messages, their JSON without wrappers, and which decoder read them all."""
    for level, decode in enumerate(_DECODERS):
        try:
            return list(map(decode, messages)), messages, level
        except (ValueError, RecursionError):
            continue
    bodies = [m if isinstance(m, Undecodable) else unwrapped(m) for m in messages]
    return list(map(_decode_if_known, bodies)), bodies, FULL


def _decode_if_known(body: bytes) -> Message:
    try:
        return NOT_READ if isinstance(body, Undecodable) else _DECODERS[FULL](body)
    except (ValueError, RecursionError):
        return NOT_READ
