"""Where a command's recording comes from: a file, standard input or a topic."""

import os
import pickle
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl

from gnd_worker.formats.recordings.load import MessageBatch
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.snapshot import TopicPlace

if TYPE_CHECKING:
    from gnd_worker.kafka.connection import TopicSettings
    from gnd_worker.tools.recorder import TopicRange

SCHEME = "kafka://"
_OFFSETS = ("from-offset", "to-offset")
_TIMES = ("since", "until")


class Spool:
    """Batches in a temporary file, since standard input and a live topic can be read only once."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._sizes: list[int] = []

    def keep(self, batches: Iterable[MessageBatch]) -> Iterator[MessageBatch]:
        """Pass the batches on, and keep them."""
        for batch in batches:
            self._sizes.append(self._file.write(pickle.dumps(batch)))
            self.count += len(batch.values)
            yield batch

    def batches(self) -> Iterator[MessageBatch]:
        self._file.seek(0)
        for size in self._sizes:
            yield pickle.loads(self._file.read(size))

    def close(self) -> None:
        self._file.close()


def with_registry(
    batches: Iterator[MessageBatch], settings: "TopicSettings | None", registry: str | None
) -> Iterator[MessageBatch]:
    """A file's Avro and Protobuf values come as JSON, if there is a registry."""
    if not registry:
        return batches
    from gnd_worker.formats.recordings.batches import decoded

    ca_file = settings.ssl_ca_file if settings else os.environ.get("GND_SSL_CA_FILE")
    return decoded(batches, registry, Path(ca_file) if ca_file else None)


def topic_recording(
    wanted: "TopicRange", settings: "TopicSettings"
) -> Generator[MessageBatch, None, None]:
    """Avro and Protobuf values come as JSON, if the settings name a registry."""
    from gnd_worker.formats.recordings.batches import decoded
    from gnd_worker.kafka.connect import connect
    from gnd_worker.tools.recorder import read_topic

    with closing(connect(settings)) as cluster:
        batches = read_topic(cluster, wanted, settings.broker_timeout, settings.named_group)
        if url := settings.schema_registry:
            batches = decoded(batches, url, settings.ssl_ca_file, settings.broker_timeout)
        yield from batches


def from_url(
    url: str, settings: "TopicSettings | None", registry: str | None, place: TopicPlace | None
) -> Iterator[MessageBatch]:
    """The topic is read up to its present end."""
    from gnd_worker.kafka.connection import TopicSettings
    from gnd_worker.stream.settings import read_config

    servers, _, rest = url.removeprefix(SCHEME).partition("/")
    topic, _, query = rest.partition("?")
    if not topic or "@" in url:
        raise InputError("write kafka://HOST:PORT/TOPIC; a login goes in the GND_SASL_* variables")
    wanted = replace(_range(topic, query), place=place)
    flags = settings.model_dump(exclude_unset=True) if settings else {}
    config = os.environ.get("GND_CONFIG")
    flags |= {"bootstrap_servers": servers} if servers else {}
    flags |= {"schema_registry": registry} if registry else {}
    from_file = read_config(Path(config) if config else None)
    yield from topic_recording(wanted, TopicSettings.load(flags, from_file))


def _range(topic: str, query: str) -> "TopicRange":
    from gnd_worker.tools.recorder import TopicRange, parse_time

    # A plus sign here belongs to a time zone, not to a space.
    pairs = parse_qsl(query.replace("+", "%2B"), keep_blank_values=True)
    for name, value in pairs:
        if name not in ("partition", *_OFFSETS, *_TIMES):
            known = ", ".join(("partition", *_OFFSETS, *_TIMES))
            raise InputError(f"{SCHEME}: unknown parameter {quoted(name)}; use {known}")
        if name not in _TIMES and not (value.isdecimal() and len(value) < 19):
            raise InputError(f"{SCHEME}: {name} should be a whole number, not {quoted(value)}")
    given = dict(pairs)
    first, last = (int(given[name]) if name in given else None for name in _OFFSETS)
    since, until = (parse_time(given.get(name), name) for name in _TIMES)
    partitions = {int(value) for name, value in pairs if name == "partition"}
    return TopicRange(topic, partitions, first, last, since, until)
