"""The documents in schemas/, made from the models. `make schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.replies import Reply
from gnd_worker.model.requests import (
    ChooseRequest,
    ConnectRequest,
    LinkRequest,
    MulticastRequest,
    ReleaseRequest,
    RouteRequest,
)

# Draft 7 is the one that AsyncAPI and Confluent's schema registry read.
_DIALECT = "http://json-schema.org/draft-07/schema#"
_BuiltIn = RouteRequest | ConnectRequest | MulticastRequest | ChooseRequest
_MODELS: dict[str, Any] = {
    "network": Network,
    "plan": Plan,
    "request": _BuiltIn | ReleaseRequest | LinkRequest,
    "reply": Reply,
}


class _WithoutFieldTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def documents() -> dict[str, str]:
    """File name to text."""
    found = {f"{name}.schema.json": _schema(name, model) for name, model in _MODELS.items()}
    found["asyncapi.json"] = _async_api()
    return {name: json.dumps(document, indent=2) + "\n" for name, document in found.items()}


def _schema(name: str, model: Any) -> dict[str, Any]:
    schema = TypeAdapter(model).json_schema(
        ref_template="#/definitions/{model}", schema_generator=_WithoutFieldTitles
    )
    definitions = schema.pop("$defs")
    return {"$schema": _DIALECT, "title": name.title(), **schema, "definitions": definitions}


def _async_api() -> dict[str, Any]:
    def channel(address: str, name: str, message: dict[str, Any]) -> dict[str, Any]:
        return {"address": address, "messages": {name: message}}

    def operation(action: str, name: str, summary: str) -> dict[str, Any]:
        return {"action": action, "channel": {"$ref": f"#/channels/{name}"}, "summary": summary}

    def payload(name: str) -> dict[str, Any]:
        schema = {"$ref": f"./{name}.schema.json"}
        return {"schemaFormat": "application/schema+json;version=draft-07", "schema": schema}

    reply_key = {"type": "string", "description": "The request's id."}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "gnd-worker",
            "version": "1",
            "description": "Topic names are the defaults. Read replies with read_committed.",
        },
        "defaultContentType": "application/json",
        "channels": {
            "requests": channel("gnd-requests", "request", {"payload": payload("request")}),
            "replies": channel(
                "gnd-replies",
                "reply",
                {
                    "description": "It carries the request's headers.",
                    "payload": payload("reply"),
                    "correlationId": {"location": "$message.payload#/id"},
                    "bindings": {"kafka": {"key": reply_key}},
                },
            ),
            "deadLetters": channel(
                "gnd-requests-dead-letters",
                "deadLetter",
                {
                    "description": "The message's own bytes, with its cause and origin in headers.",
                    "contentType": "application/octet-stream",
                },
            ),
        },
        "operations": {
            "receiveRequest": operation("receive", "requests", "Take a request."),
            "sendReply": operation("send", "replies", "Answer it, exactly once."),
            "sendDeadLetter": operation(
                "send", "deadLetters", "Set aside what has no readable id."
            ),
        },
    }


if __name__ == "__main__":
    for file_name, text in documents().items():
        (Path(sys.argv[1]) / file_name).write_text(text, encoding="utf-8")
