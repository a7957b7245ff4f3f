"""Protobuf messages as the fields of a request."""

import re
import subprocess
import sys
from base64 import b64decode
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.type import decimal_pb2

from gnd_worker.formats.messages.wrappers import decimal_number
from gnd_worker.model.requests import DEFAULT_KIND, REQUEST_MODELS

_MAIN_FILE = "gnd-request.proto"
_COMPILED = re.compile(r"[A-Za-z0-9+/=\s]+")
_WELL_KNOWN = "google/protobuf/"
_FILE_NAME = re.compile(r"(?:\w[\w.-]*/)*\w[\w.-]*")
# Registries leave these imports out, and the well-known ones, which protoc has itself.
_BUILT_IN = (
    f"-Iconfluent={Path(__file__).with_name('confluent')}",
    f"-Igoogle/type={Path(decimal_pb2.__file__).parent}",
)
_NO_VALUE = re.compile(r"(.*_)?(unspecified|unknown|unset|undefined|invalid|default|none)|not?_.*")


def protobuf_reader(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], Any]:
    """Reads by the writer's own schema, so any message with a request's field names will do."""
    texts = {name: text for name, text in referenced.items() if not name.startswith(_WELL_KNOWN)}
    files = compiled(texts | {_MAIN_FILE: schema})
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)
    main = files[_MAIN_FILE]

    def read(body: bytes) -> Any:
        path, start = _message_path(body)
        names, choices = [main.package], main.message_type
        for index in path:
            names.append(choices[index].name)
            choices = choices[index].nested_type
        described = pool.FindMessageTypeByName(".".join(filter(None, names)))
        return _request(message_factory.GetMessageClass(described).FromString(body[start:]))

    return read


def compiled(texts: Mapping[str, str]) -> dict[str, Any]:
    """Descriptors by file name, each after its imports. A text is source, or base64 of one."""
    given = descriptor_pb2.FileDescriptorSet()
    with TemporaryDirectory(prefix="gnd-proto-") as folder:
        for name, text in texts.items():
            if not _FILE_NAME.fullmatch(name):
                raise ValueError(f"it imports {name!r}, which is no relative path")
            if _COMPILED.fullmatch(text):
                given.file.add().ParseFromString(b64decode(text))
                given.file[-1].name = name
            else:
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_text(text, encoding="utf-8")
        Path(folder, ".given").write_bytes(given.SerializeToString())
        flags = ["-I.", *_BUILT_IN, "--descriptor_set_in=.given", "--include_imports", "-o.found"]
        command = [sys.executable, "-Pm", "grpc_tools.protoc", *flags, *texts]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(done.stderr.strip())
        found = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, ".found").read_bytes())
    return {file.name: file for file in found.file}


def _message_path(body: bytes) -> tuple[list[int], int]:
    """Which of the file's messages this is, and where it starts. No indexes mean the first."""
    count, at = _zigzag(body, 0)
    path = []
    for _ in range(count):
        index, at = _zigzag(body, at)
        path.append(index)
    return path or [0], at


def _zigzag(body: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(body[start : start + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80 and not number & 1:
            return number >> 1, start + place + 1
        if byte < 0x80:
            break
    raise ValueError("it names no message of the schema")


def _request(message: Any) -> dict[str, Any]:
    """One schema serves every kind, so a default counts only if this kind has the field."""
    written, defaults = _fields(message), _defaults(message)
    model = REQUEST_MODELS.get(str((defaults | written).get("kind", DEFAULT_KIND)))
    known = model.model_fields if model else ("id", "kind", "network")
    return {name: value for name, value in defaults.items() if name in known} | written


def _defaults(message: Any) -> dict[str, Any]:
    """What a field is if it is not written: its declared default, or a proto3 enum's zero."""
    defaults = {}
    for field in message.DESCRIPTOR.fields:
        is_enum_zero = field.enum_type and not (field.has_presence or field.is_repeated)
        if (field.has_default_value or is_enum_zero) and not field.containing_oneof:
            value = _value(field, field.default_value)
            if value != "" and not (field.enum_type and _NO_VALUE.fullmatch(str(value))):
                defaults[field.name] = value
    return defaults


def _fields(message: Any) -> dict[str, Any]:
    """Protobuf's own JSON would have 64-bit numbers as text, and enums in capitals."""
    fields: dict[str, Any] = {}
    for field, value in message.ListFields():
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = field.message_type.fields_by_name["value"]
            fields[field.name] = {str(key): _value(entry, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            fields[field.name] = [_item(field, item) for item in value]
        else:
            fields[field.name] = _value(field, value)
    return fields


def _item(field: Any, item: Any) -> object:
    """Protobuf has no list of lists. A message that holds only a list stands for the inner one."""
    inner = list(field.message_type.fields) if field.message_type else []
    if len(inner) == 1 and inner[0].is_repeated:
        return _fields(item).get(inner[0].name, [])
    return _value(field, item)


def _value(field: Any, value: Any) -> object:
    if field.enum_type:
        named = field.enum_type.values_by_number.get(value)
        of_type = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field.enum_type.name).lower()
        return re.sub(f"^({of_type}|{field.name})_", "", named.name.lower()) if named else value
    if not field.message_type:
        return value
    if field.message_type.file.name == "google/protobuf/wrappers.proto":
        return value.value
    if field.message_type.full_name == "confluent.type.Decimal":
        return decimal_number(value.value, value.scale)
    if field.message_type.full_name == "google.type.Decimal":
        return float(value.value or 0)
    if field.message_type.file.name.startswith(_WELL_KNOWN):
        return json_format.MessageToDict(value)
    return _defaults(value) | _fields(value)
