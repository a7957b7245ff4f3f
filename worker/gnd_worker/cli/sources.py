"""Where a command's recording comes from: a file, standard input or a topic."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl

from gnd_worker.formats.recordings.load import MessageBatch, read_recording
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

if TYPE_CHECKING:
    from gnd_worker.kafka.connection import ConnectionSettings
    from gnd_worker.tools.ranges import TopicRange

_SCHEME = "kafka://"
_OFFSETS = ("from-offset", "to-offset")
_TIMES = ("since", "until")


def open_recording(
    source: str,
    connection: "ConnectionSettings | None" = None,
    *,
    columns: Sequence[str] = (),
    unit: str | None = None,
    latency_unit: str | None = None,
    series: bool = False,
) -> Iterator[MessageBatch]:
    """A path, `-`, or `kafka://HOST:PORT/TOPIC`, which is read up to its present end.

    A topic's security settings come from `connection`, or else from the `GND_*` variables.
    """
    if source.startswith(_SCHEME):
        return _from_topic(source, connection)
    return read_recording(
        source, columns=columns, unit=unit, latency_unit=latency_unit, series=series
    )


def _from_topic(url: str, connection: "ConnectionSettings | None") -> Iterator[MessageBatch]:
    from gnd_worker.cli.connection_options import connection_from
    from gnd_worker.kafka.connect import connect
    from gnd_worker.tools.recorder import read_topic

    servers, _, rest = url.removeprefix(_SCHEME).partition("/")
    topic, _, query = rest.partition("?")
    if not topic or "@" in url:
        raise InputError("write kafka://HOST:PORT/TOPIC; a login goes in the GND_SASL_* variables")
    wanted = _range(topic, query)
    flags = connection.model_dump() if connection else {}
    config = os.environ.get("GND_CONFIG")
    flags |= {"bootstrap_servers": servers} if servers else {}
    settings = connection_from(flags, Path(config) if config else None)
    with closing(connect(settings)) as cluster:
        yield from read_topic(cluster, wanted, settings.broker_timeout)


def _range(topic: str, query: str) -> "TopicRange":
    from gnd_worker.tools.ranges import TopicRange, parse_time

    # A plus sign here belongs to a time zone, not to a space.
    pairs = parse_qsl(query.replace("+", "%2B"), keep_blank_values=True)
    for name, value in pairs:
        if name not in ("partition", *_OFFSETS, *_TIMES):
            known = ", ".join(("partition", *_OFFSETS, *_TIMES))
            raise InputError(f"{_SCHEME}: unknown parameter {quoted(name)}; use {known}")
        if name not in _TIMES and not (value.isdecimal() and len(value) < 19):
            raise InputError(f"{_SCHEME}: {name} should be a whole number, not {quoted(value)}")
    given = dict(pairs)
    first, last = (int(given[name]) if name in given else None for name in _OFFSETS)
    since, until = (parse_time(given.get(name), name) for name in _TIMES)
    partitions = {int(value) for name, value in pairs if name == "partition"}
    return TopicRange(topic, partitions, first, last, since, until)
