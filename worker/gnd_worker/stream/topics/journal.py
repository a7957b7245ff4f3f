"""Reading the journal topic. Partition 0 is the directory; p + 1 has the steps of partition p."""

from collections.abc import Callable, Iterator
from contextlib import closing

from gnd_worker.kafka.interface import BrokerError, Cluster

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
    """Offsets and values from `first` to `last`, where a committed record is known to be.

    Ending on a record, not at a position, makes markers and aborted records before it harmless.
    """
    with closing(cluster.reader(topic)) as reader:
        reader.resume(partition, first)
        position, empty_polls = None, 0
        while empty_polls < _EMPTY_POLLS and not cancelled():
            for fetched in reader.poll(_POLL_SECONDS, 1000):
                for offset, value in zip(fetched.offsets, fetched.values, strict=True):
                    if offset <= last:
                        yield offset, value
                    if offset >= last:
                        return
            before, position = position, reader.position(partition)
            empty_polls = empty_polls + 1 if position == before else 0
    raise BrokerError(f"reading {topic}, partition {partition}, stopped short of offset {last}")
