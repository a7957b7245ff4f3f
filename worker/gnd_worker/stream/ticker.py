"""The ticks that a worker writes to its own requests topic.

A lease starts at the first tick after its request, so a tick that reached the broker late would
end it early. Ticks therefore go in a transaction, stamped a moment ahead. It commits only if the
broker had them before that moment, and not until the moment has come.
"""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Future

import msgspec

from gnd_worker.kafka.interface import (
    AccessError,
    BrokerError,
    Cluster,
    Outgoing,
    Span,
    TransactionalProducer,
)
from gnd_worker.model.ticks import TICK, iso_time
from gnd_worker.stream.member import Feed
from gnd_worker.stream.partitions.partition import Partition
from gnd_worker.stream.runtime import Runtime
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.forwarding import tick_mark

_log = logging.getLogger(__name__)

# Seconds by which a tick is stamped ahead. Requests behind it wait that long.
_LEAST_LEAD, _FIRST_LEAD, _MOST_LEAD = 0.03, 0.2, 2.0
_RETRY_SECONDS = 0.5
_FAILURES_TO_WARN = 5
_BATCH_BYTES = 16 << 10


class Ticker:
    """Writes beside the loop, with a producer of its own, so that a failure costs no restore."""

    def __init__(self, settings: WorkerSettings, cluster: Cluster, runtime: Runtime) -> None:
        self._settings, self._cluster, self._runtime = settings, cluster, runtime
        self._producer: TransactionalProducer | None = None
        self._producer_id = ""
        self._task: Future[dict[int, Span]] | None = None
        self._backlog: dict[int, Span] | None = None
        """What must be answered before the next ticks. None until the broker has been asked."""
        self._due_at = self._postponed_to = self._look_at = 0.0
        self._lead, self._failures, self._is_refused = _FIRST_LEAD, 0, False

    def postpone(self) -> None:
        """During an outage or a restore. Clients then get a whole interval to renew."""
        if self._is_free():
            self._backlog, self._look_at = None, 0.0
        self._postponed_to = self._runtime.now() + self._settings.tick_interval

    def turn(self, partitions: Sequence[Partition], feed: Feed) -> None:
        """Every partition held counts, as a renewal may wait on another to be forwarded."""
        now, interval = self._runtime.now(), self._settings.tick_interval
        if not self._is_free() or self._is_refused or not interval or now < self._look_at:
            return
        backlog = self._backlog
        if backlog is not None and (
            now < max(self._due_at, self._postponed_to)
            or any(feed.taken_up_to(p.number) < _end(backlog, p.number) for p in partitions)
        ):
            return
        waiting = {
            partition.number: names
            for partition in partitions
            if (names := [n for n, r in partition.responders.items() if r.waits_on_time()])
        }
        if not waiting:
            self._backlog, self._look_at = None, now + interval
        elif backlog is None:
            self._task = self._runtime.spawn(lambda: self._write(min(waiting), {}))
        else:
            self._due_at = now + interval
            self._task = self._runtime.spawn(lambda: self._write(min(waiting), waiting))

    def close(self) -> None:
        """A transaction that is left open would hold up the partitions' next owner."""
        if self._task:
            self._runtime.wait_for([self._task], _MOST_LEAD)
        if self._is_free():
            self._disconnect()

    def _is_free(self) -> bool:
        """Whether no task runs. It takes the outcome of one that has ended."""
        if self._task and self._task.done():
            task, self._task, self._backlog = self._task, None, None
            try:
                self._backlog = task.result()
            except (AccessError, BrokerError) as error:
                self._fail(error)
        return self._task is None

    def _fail(self, error: AccessError | BrokerError) -> None:
        self._disconnect()
        self._look_at = self._runtime.now() + _RETRY_SECONDS
        if isinstance(error, AccessError):
            self._is_refused = True
            _log.warning(
                "this worker writes no ticks, so leases, holds and energy stand still (%s). Grant "
                "it Write on the topic %s and the transactional id %s, and restart it; or set "
                "--tick-interval 0, and send ticks from the application",
                *(error, self._settings.requests_topic, self._producer_id),
            )
        else:
            self._count_failure(str(error))

    def _count_failure(self, cause: str) -> None:
        self._failures += 1
        if self._failures == _FAILURES_TO_WARN:
            _log.warning("ticks keep failing, so leases and holds last longer: %s", cause)

    def _write(self, first: int, networks: Mapping[int, list[str]]) -> dict[int, Span]:
        producer, name = self._producer, f"{self._settings.group}-{first}-ticks"
        if producer is None or name != self._producer_id:
            producer = self._connect(name)
        if networks:
            if self._commit(producer, networks):
                self._failures = 0
            else:
                self._connect(name)
                self._due_at = 0.0
                self._count_failure(f"the broker takes over {_MOST_LEAD:g} s, or the clock jumps")
        return self._cluster.spans(self._settings.requests_topic)

    def _commit(self, producer: TransactionalProducer, networks: Mapping[int, list[str]]) -> bool:
        """False if the ticks came late. Their transaction is then still open."""
        topic, mark = self._settings.requests_topic, tick_mark(self._settings.group)
        producer.begin()
        started, lead = self._runtime.time(), self._lead
        tick = {"kind": TICK, "time": iso_time(started + lead)}
        for partition, names in networks.items():
            keys = [name.encode() for name in names]
            values = [msgspec.json.encode(tick | {"network": name}) for name in names]
            producer.send(Outgoing(topic, keys, values, [mark] * len(keys), partition=partition))
        producer.flush()
        took = self._runtime.time() - started
        self._lead = min(max(2 * took, 0.75 * lead, _LEAST_LEAD), 4 * lead, _MOST_LEAD)
        if not 0 <= took <= lead:
            return False
        self._runtime.sleep(lead - took)
        producer.commit()
        return True

    def _connect(self, name: str) -> TransactionalProducer:
        """Taking the id aborts what was left open, here or by the partition's last owner."""
        self._disconnect()
        self._producer_id, timeout = name, self._settings.broker_timeout + _MOST_LEAD
        self._producer = self._cluster.transactional_producer(
            name, transaction_timeout=timeout, batch_bytes=_BATCH_BYTES
        )
        return self._producer

    def _disconnect(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            producer.close()


def _end(spans: Mapping[int, Span], partition: int) -> int:
    return spans[partition].end if partition in spans else 0
