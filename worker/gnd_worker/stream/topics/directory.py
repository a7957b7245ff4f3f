"""Which partition each network lives on. The first word on a network stands for ever."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing

import msgspec
from kafka.partitioner.default import murmur2

from gnd_worker.kafka.interface import Cluster
from gnd_worker.model.errors import GndError
from gnd_worker.stream.topics.journal import DIRECTORY_PARTITION, read_through

_log = logging.getLogger(__name__)

VERSION = 1
_NETWORKS_A_RECORD = 100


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


def place(names: Iterable[str], homes: Mapping[str, int], partitions: int) -> dict[str, int]:
    """Homes for the networks that have none.

    Each gets the partition that Java's producers choose for its name as a key, which saves
    forwarding, unless that one has its share already; then the emptiest.
    """
    new = sorted(set(names) - homes.keys())
    mean = (len(homes) + len(new)) / partitions
    share = max(math.ceil(mean), math.floor(1.25 * mean))
    crowd = Counter(homes.values())
    placed = {}
    for name in new:
        hashed = (murmur2(name.encode()) & 0x7FFFFFFF) % partitions
        if crowd[hashed] < share:
            placed[name] = hashed
            crowd[hashed] += 1
    for name in new:
        if name not in placed:
            placed[name] = min(range(partitions), key=crowd.__getitem__)
            crowd[placed[name]] += 1
    return placed
