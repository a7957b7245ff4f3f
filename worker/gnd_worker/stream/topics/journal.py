"""Reading the journal topic. Partition p + 1 has the steps of partition p of the requests.

Partition 0 is the directory, which says where each network lives. The first record that names a
network decides that for good.
"""

import logging
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing

import msgspec
from kafka.partitioner.default import murmur2

from gnd_worker.kafka.interface import BrokerError, Cluster, Fetched, Span
from gnd_worker.model.errors import GndError

_log = logging.getLogger(__name__)

DIRECTORY_PARTITION = 0
_POLL_SECONDS = 0.25
_EMPTY_POLLS = 120


VERSION = 1
_NETWORKS_A_RECORD = 100


def journal_partition(partition: int) -> int:
    return partition + 1


def read_through(
    cluster: Cluster,
    topic: str,
    partition: int,
    first: int,
    last: int,
    cancelled: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[int, bytes | None]]:
    """Offsets and values from `first` to `last`, where a committed record is known to be."""
    for fetched in fetch_range(cluster, topic, partition, Span(first, last + 1), cancelled):
        yield from zip(fetched.offsets, fetched.values, strict=True)


def fetch_range(
    cluster: Cluster, topic: str, partition: int, span: Span, cancelled: Callable[[], bool]
) -> Iterator[Fetched]:
    """The committed messages in a span of offsets that the partition is known to have."""
    if span.start >= span.end:
        return
    with closing(cluster.reader(topic)) as reader:
        reader.resume(partition, span.start)
        position, empty_polls = None, 0
        while empty_polls < _EMPTY_POLLS and not cancelled():
            for fetched in reader.poll(_POLL_SECONDS, 1000):
                if count := bisect_left(fetched.offsets, span.end):
                    yield fetched.first(count)
            before, position = position, reader.position(partition)
            if position is not None and position >= span.end:
                return
            empty_polls = empty_polls + 1 if position == before else 0
    raise BrokerError(
        f"reading {topic}, partition {partition}, stopped short of offset {span.end - 1}"
    )


class Directory(msgspec.Struct):
    """One record, as JSON; and also the sum of all of them."""

    version: int = VERSION
    homes: dict[str, int] = {}
    topic_id: str = ""
    starts: dict[int, int] = {}
    """Where that topic's partitions began at the first start. What was gone by then is no loss."""


def read_directory(cluster: Cluster, journal: str) -> Directory:
    """Every worker reads the same records in the same order, and so they agree."""
    span = cluster.spans(journal)[DIRECTORY_PARTITION]
    directory = Directory()
    if span.start == span.end:
        return directory
    for offset, value in read_through(
        cluster, journal, DIRECTORY_PARTITION, span.start, span.end - 1
    ):
        try:
            record = msgspec.json.decode(value or b"", type=Directory)
        except (msgspec.DecodeError, UnicodeDecodeError):
            _log.warning("%s: passing over a stray record at offset %d", journal, offset)
            continue
        if record.version > VERSION:
            raise GndError(
                f"the directory in {journal} has format {record.version}, and this release reads "
                f"up to {VERSION}; upgrade gnd-worker"
            )
        directory.homes = record.homes | directory.homes
        if not directory.topic_id:
            directory.topic_id, directory.starts = record.topic_id, record.starts
    return directory


def propose(cluster: Cluster, journal: str, proposal: Directory) -> None:
    """Another worker's proposal may come first: read the directory to see what stands."""
    homes = list(proposal.homes.items())
    parts = (homes[at : at + _NETWORKS_A_RECORD] for at in range(0, len(homes), _NETWORKS_A_RECORD))
    records = [msgspec.structs.replace(proposal, homes=dict(part)) for part in parts]
    with closing(cluster.producer()) as producer:
        producer.append(journal, DIRECTORY_PARTITION, list(map(msgspec.json.encode, records)))


def partition_of_key(key: bytes, partitions: int) -> int:
    """As Java's producers choose it."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def place(names: Iterable[str], homes: Mapping[str, int], partitions: int) -> dict[str, int]:
    """Homes for the networks that have none.

    Each gets the partition that Java's producers choose for its name as a key, which saves
    forwarding, unless that one has its share already; then the emptiest.
    """
    new = sorted(set(names) - homes.keys())
    mean = (len(homes) + len(new)) / partitions
    share = max(math.ceil(mean), math.floor(1.25 * mean))
    counts = Counter(homes.values())
    placed = {}
    for name in new:
        hashed = partition_of_key(name.encode(), partitions)
        if counts[hashed] < share:
            placed[name] = hashed
            counts[hashed] += 1
    for name in new:
        if name not in placed:
            placed[name] = min(range(partitions), key=counts.__getitem__)
            counts[placed[name]] += 1
    return placed
