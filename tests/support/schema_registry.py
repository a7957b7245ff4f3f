"""A mock schema registry, and confluent-kafka's own serializers pointed at it."""

import json
import re
from base64 import b64encode
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from uuid import UUID

from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, json_format, message_factory

from gnd_worker.formats.messages.protobuf import compiled
from tests.support.local_server import LocalServer

SCHEMAS = Path(__file__).parents[2] / "schemas"
AVRO = (SCHEMAS / "request.avsc").read_text()
PROTO = (SCHEMAS / "request.proto").read_text()


class MockRegistry(LocalServer):
    def __init__(self, login=None):
        super().__init__()
        self.schemas, self.subjects, self.login = [], {}, login

    def answer(self, path, headers, body):
        if self.login and headers["Authorization"] != f"Basic {b64encode(self.login).decode()}":
            return 401, {"error_code": 401}
        if "format=" in path and not body:
            return 500, {"error_code": 500}
        path = path.partition("?")[0]
        if match := re.fullmatch(r"/subjects/([^/]+)(/versions(/\d+)?)?", path):
            subject = unquote(match[1])
            if body:
                if (schema := json.loads(body)) not in self.schemas:
                    self.schemas.append(schema)
                self.subjects[subject] = self.schemas.index(schema) + 1
            return self._found(self.subjects.get(subject, 0), subject=subject, version=1)
        if match := re.fullmatch(r"/schemas/(ids|guids)/(.+)", path):
            return self._found(int(match[2]) if match[1] == "ids" else UUID(match[2]).int)
        return 404, {"error_code": 404}

    def avro(self, record, schema=AVRO, *, in_header=False):
        """The value and the headers."""
        with SchemaRegistryClient({"url": self.url}) as client:
            return _written(AvroSerializer(client, schema, conf=_conf(in_header)), record)

    def protobuf(self, message, *, in_header=False):
        with SchemaRegistryClient({"url": self.url}) as client:
            return _written(ProtobufSerializer(type(message), client, _conf(in_header)), message)

    def _found(self, number, **more):
        if not 0 < number <= len(self.schemas):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        return 200, self.schemas[number - 1] | {"id": number, "guid": str(UUID(int=number))} | more


@cache
def message_class(name="gnd.Request", *files):
    """From pairs of a file's name and text, each after those that it imports."""
    texts = dict(files or [("request.proto", PROTO)])
    pool = descriptor_pool.DescriptorPool()
    for file in compiled(texts).values():
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def as_protobuf(request):
    options = [{"resources": option} for option in request.get("options", ())]
    return json_format.ParseDict(request | {"options": options}, message_class()())


def _conf(in_header):
    # The default strategy first asks the registry for associations, which the mock has none of.
    conf = {"subject.name.strategy.type": "TOPIC"}
    return conf | {"schema.id.serializer": header_schema_id_serializer} if in_header else conf


def _written(serializer, value):
    context = SerializationContext("requests", MessageField.VALUE, [])
    return serializer(value, context), context.headers
