"""The documents in schemas/, that are made from the models. `make schemas` writes them."""

import json
import sys
from functools import reduce
from importlib.metadata import version
from operator import or_
from pathlib import Path
from typing import Any

import msgspec
from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.replies import LinkEvent, Reply
from gnd_worker.model.requests import REQUEST_MODELS
from gnd_worker.model.snapshot import Line
from gnd_worker.model.ticks import Tick

# Draft 7 is the one that AsyncAPI and Confluent's schema registry read.
_DIALECT = "http://json-schema.org/draft-07/schema#"
_MODELS: dict[str, Any] = {
    "network": Network,
    "plan": Plan,
    "request": reduce(or_, (*REQUEST_MODELS.values(), Tick)),
    "reply": Reply,
    "link-event": LinkEvent,
}


class _WithoutFieldTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def documents() -> dict[str, str]:
    """File name to text."""
    found = {f"{name}.schema.json": _schema(name, model) for name, model in _MODELS.items()}
    found["snapshot.schema.json"] = _snapshot_line()
    found["asyncapi.json"] = _async_api()
    return {name: json.dumps(document, indent=2) + "\n" for name, document in found.items()}


def _schema(name: str, model: Any) -> dict[str, Any]:
    schema = TypeAdapter(model).json_schema(
        ref_template="#/definitions/{model}", schema_generator=_WithoutFieldTitles
    )
    definitions = schema.pop("$defs", {})
    if name == "request":
        for kind in definitions.values():
            _allow_null(kind)
    title = name.title().replace("-", "")
    return {"$schema": _DIALECT, "title": title, **schema, "definitions": definitions}


def _snapshot_line() -> dict[str, Any]:
    (line,), kinds = msgspec.json.schema_components([Line], ref_template="#/definitions/{name}")
    for name in line["discriminator"]["mapping"].values():
        kinds[name.rpartition("/")[2]]["required"].append("check")
    about = {"title": "Snapshot", "description": "One line of a snapshot."}
    return {"$schema": _DIALECT, **about, "anyOf": line["anyOf"], "definitions": kinds}


def _allow_null(kind: dict[str, Any]) -> None:
    """In an optional field of a request, or one of another kind, null means that it is absent."""
    null = {"type": "null"}
    known = {name for model in REQUEST_MODELS.values() for name in model.model_fields} | {"time"}
    kind["patternProperties"] = {f"^({'|'.join(sorted(known - kind['properties'].keys()))})$": null}
    for name, field in kind["properties"].items():
        if name not in kind["required"] and null not in field.get("anyOf", ()):
            notes = {key: field.pop(key) for key in ("default", "description") if key in field}
            kind["properties"][name] = {"anyOf": [field, null], **notes}


def _async_api() -> dict[str, Any]:
    def message(text: str, schema: str, key: str) -> dict[str, Any]:
        payload = {
            "schemaFormat": "application/schema+json;version=draft-07",
            "schema": {"$ref": f"./{schema}.schema.json"},
        }
        bindings = {"kafka": {"key": {"type": "string", "description": key}}}
        return {"description": text, "payload": payload, "bindings": bindings}

    def opaque(text: str) -> dict[str, Any]:
        return {"description": text, "contentType": "application/octet-stream"}

    by_id = {"correlationId": {"location": "$message.payload#/id"}}
    request = message(
        "It may be wrapped, or be Avro or Protobuf as in request.avsc and request.proto.",
        "request",
        "Optional. The network's name keeps a network's requests in order.",
    )
    reply = message(
        "It carries the request's headers, unless it tells of a later move or drop.",
        "reply",
        "The request's id.",
    )
    event = message("A link's state has changed.", "link-event", "NETWORK/LINK")
    dead_letter = opaque("The message's own bytes, with its cause and origin in headers.")
    # The topic of link events has no default name, which AsyncAPI writes as null.
    channels = {
        "requests": ("gnd-requests", "request", request | by_id),
        "replies": ("gnd-replies", "reply", reply | by_id),
        "deadLetters": ("gnd-requests-dead-letters", "deadLetter", dead_letter),
        "linkEvents": (None, "linkEvent", event),
        "journal": ("gnd-state", "step", opaque("The workers' own state. Nobody else may write.")),
    }
    operations = {
        "receiveRequest": ("receive", "requests", "Take a request."),
        "sendReply": ("send", "replies", "Answer it, exactly once."),
        "sendDeadLetter": ("send", "deadLetters", "Set aside what has no readable id."),
        "sendLinkEvent": ("send", "linkEvents", "Only with --links-topic, which names the topic."),
        "sendStep": ("send", "journal", "Store what the replies have changed."),
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "gnd-worker",
            "version": version("gnd-worker"),
            "description": "Topic names are the defaults. Read with read_committed.",
        },
        "defaultContentType": "application/json",
        "channels": {
            name: {"address": topic, "messages": {kind: described}}
            for name, (topic, kind, described) in channels.items()
        },
        "operations": {
            name: {"action": action, "channel": {"$ref": f"#/channels/{on}"}, "summary": summary}
            for name, (action, on, summary) in operations.items()
        },
    }


if __name__ == "__main__":
    for file_name, text in documents().items():
        (Path(sys.argv[1]) / file_name).write_text(text, encoding="utf-8")
