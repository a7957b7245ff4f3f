"""Protobuf messages as the fields of a request."""

import re
import subprocess
import sys
from base64 import b64decode
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

_MAIN_FILE = "gnd-request.proto"
_COMPILED = re.compile(r"[A-Za-z0-9+/=\s]+")
_WELL_KNOWN = re.compile(r"google/protobuf/(\w+)\.proto")
_FILE_NAME = re.compile(r"(?:\w[\w.-]*/)*\w[\w.-]*")


def protobuf_reader(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], Any]:
    """Reads by the writer's own schema, so any message with a request's field names will do."""
    texts = {**referenced, _MAIN_FILE: schema}
    files = _unpacked(texts) if _COMPILED.fullmatch(schema) else compiled(texts)
    pool = descriptor_pool.DescriptorPool()
    _add(_MAIN_FILE, files, pool, set())
    main = files[_MAIN_FILE]

    def read(body: bytes) -> Any:
        path, start = _message_path(body)
        names, choices = [main.package], main.message_type
        for index in path:
            names.append(choices[index].name)
            choices = choices[index].nested_type
        described = pool.FindMessageTypeByName(".".join(filter(None, names)))
        return _fields(message_factory.GetMessageClass(described).FromString(body[start:]))

    return read


def compiled(texts: Mapping[str, str]) -> dict[str, Any]:
    """Descriptors by file name, from source text: not every registry can compile it."""
    with TemporaryDirectory(prefix="gnd-proto-") as folder:
        for name, text in texts.items():
            if not _FILE_NAME.fullmatch(name):
                raise ValueError(f"it imports {name!r}, which is no relative path")
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(text, encoding="utf-8")
        command = [sys.executable, "-Pm", "grpc_tools.protoc", "-I.", "-o.compiled", *texts]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(done.stderr.strip())
        found = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, ".compiled").read_bytes())
    return {file.name: file for file in found.file}


def _unpacked(texts: Mapping[str, str]) -> dict[str, Any]:
    parse = descriptor_pb2.FileDescriptorProto.FromString
    return {name: parse(b64decode(text)) for name, text in texts.items()}


def _add(name: str, files: Mapping[str, Any], pool: Any, added: set[str]) -> None:
    """A file, after its imports. Registries leave out those that come with Protobuf."""
    if name in added:
        return
    added.add(name)
    if well_known := _WELL_KNOWN.fullmatch(name):
        own = import_module(f"google.protobuf.{well_known[1]}_pb2").DESCRIPTOR.serialized_pb
        file = descriptor_pb2.FileDescriptorProto.FromString(own)
    elif name in files:
        file = files[name]
    else:
        # Such as confluent/meta.proto, for options alone. A type from it would fail by its name.
        file = descriptor_pb2.FileDescriptorProto()
    file.name = name
    for imported in file.dependency:
        _add(imported, files, pool, added)
    pool.Add(file)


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
        return named.name.lower().removeprefix(f"{field.name}_") if named else value
    if not field.message_type:
        return value
    if field.message_type.file.name == "google/protobuf/wrappers.proto":
        return value.value
    if _WELL_KNOWN.fullmatch(field.message_type.file.name):
        return json_format.MessageToDict(value)
    return _fields(value)
