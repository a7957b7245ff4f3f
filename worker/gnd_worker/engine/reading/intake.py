"""From a parsed message to a valid request, or to the reason that it is none."""

import hashlib
import json
import re
from collections.abc import Collection
from typing import Any

from pydantic import ValidationError

from gnd_worker.engine.reading.parsing import (
    ParsedMessage,
    UnreadableError,
    encode_metadata,
    parse_message,
    too_long,
)
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import did_you_mean, explain, quoted
from gnd_worker.model.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from gnd_worker.model.requests import (
    DEFAULT_KIND,
    REQUEST_MODELS,
    Annotatable,
    Assignable,
    CustomRequest,
    Demanding,
    Request,
    usual_fields,
)
from gnd_worker.model.ticks import Tick
from gnd_worker.problem.constraints import CONSTRAINTS
from gnd_worker.problem.kinds import KINDS

_FIELDS = {name for model in REQUEST_MODELS.values() for name in model.model_fields} | {"time"}
_CUSTOM_FIELDS = set(CustomRequest.model_fields)
# Stored digests hold these even at their defaults. Any other field counts only when it is set.
_ALWAYS_DIGESTED = frozenset(("kind", "demand", "weights", "avoid", "max_latency"))
_SLOW_FIELDS = (
    "link",
    *(kind.slow_field for kind in KINDS if kind.slow_field),
    *(constraint.field for constraint in CONSTRAINTS if constraint.may_take_long),
)

may_take_long = re.compile(f'"(?:{"|".join(_SLOW_FIELDS)})"'.encode()).search
"""Whether a message may take long enough to need a batch of its own. A false alarm is harmless."""


def read_request(parsed: ParsedMessage, custom_kinds: Collection[str] = ()) -> Request:
    """Raises `Rejection`."""
    if len(parsed.body) > MAX_MESSAGE_BYTES:
        raise Rejection("too_large", f"the message has {too_long(parsed.body)}")
    brackets = parsed.body.count(b"[") + parsed.body.count(b"{")
    if brackets > MAX_NESTING and _is_too_deep(parsed.fields):
        raise Rejection("too_large", f"nested over the limit of {MAX_NESTING} levels; flatten it")
    kind = parsed.given_kind
    if not isinstance(kind, str) or (kind not in REQUEST_MODELS and kind not in custom_kinds):
        kinds = [*REQUEST_MODELS, *custom_kinds]
        mend = did_you_mean(quoted(kind).strip("'"), kinds, f"; use one of {', '.join(kinds)}")
        raise Rejection("invalid_request", f"unknown kind {quoted(kind)}{mend}")
    model = REQUEST_MODELS.get(kind, CustomRequest)
    try:
        request = model.model_validate(_without_nulls(parsed.fields, model))
    except ValidationError as error:
        too_large = any(problem["type"].endswith("too_long") for problem in error.errors())
        message = explain(error, model.model_fields) + _kind_hint(parsed.fields)
        raise Rejection("too_large" if too_large else "invalid_request", message) from None
    if isinstance(request, Annotatable) and request.metadata is not None:
        encode_metadata(request.metadata)
    return request


def read_tick(parsed: ParsedMessage) -> float:
    """Its time. An id is let pass, as tables and tools add one. Raises `UnreadableError`."""
    fields = {name: value for name, value in parsed.fields.items() if name != "id"}
    try:
        return Tick.model_validate(_without_nulls(fields, Tick)).time
    except ValidationError as error:
        raise UnreadableError(f"a tick: {explain(error, Tick.model_fields)}") from None


def _without_nulls(fields: dict[str, Any], model: type[Request | Tick]) -> dict[str, Any]:
    """Serialisers write null for a field that is not set, even one that only another kind has."""
    if None not in fields.values():
        return fields
    known = _CUSTOM_FIELDS if model is CustomRequest else _FIELDS
    return {name: value for name, value in fields.items() if value is not None or name not in known}


def _kind_hint(fields: dict[str, Any]) -> str:
    if "kind" not in fields:
        # The first kind that fits, unless another needs the same fields and more.
        needs = {
            kind: usual_fields(model)
            for kind, model in REQUEST_MODELS.items()
            if kind != DEFAULT_KIND
        }
        if fitting := [kind for kind in needs if needs[kind] - {"kind"} <= fields.keys()]:
            kind = [kind for kind in fitting if needs[kind] >= needs[fitting[0]]][-1]
            return f' | for a {kind} request, add "kind": "{kind}"'
    return ""


def _is_too_deep(fields: dict[str, Any]) -> bool:
    level: list[Any] = [fields]
    for _ in range(MAX_NESTING):
        children = (c for item in level for c in (item.values() if type(item) is dict else item))
        level = [child for child in children if isinstance(child, dict | list)]
    return bool(level)


def content_digest(parsed: ParsedMessage, custom_kinds: Collection[str] = ()) -> bytes:
    """Equal for messages that say the same, however they order, space or default their fields."""
    try:
        request = read_request(parsed, custom_kinds)
        content = request.model_dump(exclude={"network"}, exclude_defaults=True)
        content |= request.model_dump(include=set(_ALWAYS_DIGESTED))
    except Rejection:
        content = {**parsed.fields, "id": parsed.id, "network": None}
    try:
        text = json.dumps(content, sort_keys=True).encode()
    except RecursionError:
        text = parsed.body
    return hashlib.blake2b(text, digest_size=16).hexdigest().encode()


def stored_request(content: bytes) -> Assignable:
    """An active request, which was valid when it was stored."""
    parsed = parse_message(content)
    request = read_request(parsed, [str(parsed.given_kind)])
    assert isinstance(request, Demanding)
    return request
