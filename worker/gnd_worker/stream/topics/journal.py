"""Reading the journal topic. Partition 0 is the directory; p + 1 has the steps of partition p."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import closing

from gnd_worker.kafka.interface import BrokerError, Cluster, Fetched, Span

DIRECTORY_PARTITION = 0
_POLL_SECONDS = 0.25
_EMPTY_POLLS = 120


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
