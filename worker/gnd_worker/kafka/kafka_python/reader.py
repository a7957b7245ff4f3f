"""Reading with kafka-python, alone or as a member of a group."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from kafka.future import Future

from gnd_worker.kafka.adapter import NEW_PARTITIONS_MS
from gnd_worker.kafka.interface import Fetched, GroupTerms, OutOfRangeError
from gnd_worker.kafka.kafka_python.batches import Row, unpack
from gnd_worker.kafka.kafka_python.options import KafkaPythonOptions, translated

# How soon to look again when no fetch can be sent, as in an outage.
_RETRY_SECONDS = 0.1
_LEAVE_MS = 2000


class _Rows(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One partition's part of a fetch response, as rows."""

    next_fetch_offset: int

    def _maybe_skip_record(self, row: Row) -> bool:
        return bool(row[0] < self.fetch_offset)

    def _unpack_records(self, partition: Any, batches: Any, *_: Any) -> Iterator[Row]:
        try:
            for batch in batches:
                if not batch.validate_crc():
                    raise errors.CorruptRecordError(f"{partition}, offset {batch.base_offset}")
                if batch.magic < 2 or self._is_committed_data(batch):
                    for row in unpack(batch):
                        self.next_fetch_offset = row[0] + 1
                        yield row
                if batch.magic == 2:
                    self.next_fetch_offset = batch.next_offset
        finally:
            # After an error the library keeps the spent iterator, and spins on it.
            self.record_iterator = None
        self.on_drain(self)

    def _is_committed_data(self, batch: Any) -> bool:
        self.leader_epoch = batch.leader_epoch
        self.bytes_read += batch.size_in_bytes
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if not batch.is_control_batch:
            return not self._is_batch_aborted(batch)
        # The log cleaner can leave a control batch without its marker.
        if any(marker.abort for marker in batch):
            self.aborted_producer_ids.discard(batch.producer_id)
        return False


class KafkaPythonReader:
    def __init__(self, options: KafkaPythonOptions, topic: str, **group: Any) -> None:
        self._connection = options.connection
        self.topic = topic
        self._doing = f"read topic {topic!r}"
        with translated(self._connection, self._doing):
            self._consumer = KafkaConsumer(
                **options.of(
                    "consumer",
                    isolation_level="read_committed",
                    enable_auto_commit=False,
                    auto_offset_reset="none",
                    metrics_enabled=False,
                    **group,
                )
            )
        self._fetcher = self._consumer._fetcher
        self._fetcher.PartitionRecords = _Rows
        self._manager = self._consumer._manager

    def resume(self, partition: int, offset: int) -> None:
        place = TopicPartition(self.topic, partition)
        with translated(self._connection, self._doing):
            if self._state(partition) is None:
                self._consumer.assign([*self._consumer.assignment(), place])
            self._consumer.seek(place, offset)
            self._consumer.resume(place)
        self._fetcher._paused_completed_fetches.pop(place, None)
        self._fetcher._paused_partition_records.pop(place, None)

    def pause(self, partition: int) -> None:
        if state := self._state(partition):
            state.pause()

    def poll(self, timeout: float, limit: int) -> list[Fetched]:
        with translated(self._connection, self._doing):
            if self._manager.cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError
            try:
                rows, _ = self._fetcher.fetched_records(limit)
                if not rows:
                    self._consumer._net.run(self._fetch, timeout)
                    rows, _ = self._fetcher.fetched_records(limit)
            except errors.OffsetOutOfRangeError as error:
                raise self._out_of_range(error.args[0]) from None
            except errors.LogTruncationError as error:
                raise self._out_of_range(error.divergent_offsets) from None
        return [
            Fetched(place.partition, *map(list, zip(*of_place, strict=True)))
            for place, of_place in rows.items()
        ]

    def position(self, partition: int) -> int | None:
        state = self._state(partition)
        return state.position.offset if state and state.position else None

    def end(self, partition: int) -> int | None:
        state = self._state(partition)
        return state.highwater if state else None

    def close(self) -> None:
        with suppress(Exception):
            try:
                self._consumer.close(autocommit=False, timeout_ms=_LEAVE_MS)
            finally:
                self._consumer._client.close()

    def _state(self, partition: int) -> Any:
        return self._consumer._subscription.assignment.get((self.topic, partition))

    def _out_of_range(self, places: Any) -> OutOfRangeError:
        partition = next(iter(places)).partition
        self.pause(partition)
        return OutOfRangeError(self.topic, partition)

    async def _fetch(self, timeout: float) -> None:
        """Runs on the I/O thread, and only when everything fetched has been delivered.

        The library fetches ahead. That hands the caller a small stale batch after each commit, and
        a fetch for idle partitions alone holds up a busy one for the whole of fetch.max.wait.ms.
        """
        fetcher = self._fetcher
        if fetcher._completed_fetches:
            return
        fetcher.maybe_validate_positions()
        fetcher.validate_offsets_if_needed()
        await fetcher._send_fetches_async()
        fetches = fetcher._fetch_futures
        await self._await_any(fetches, timeout if fetches else min(timeout, _RETRY_SECONDS))

    async def _await_any(self, futures: Iterable[Any], timeout: float) -> None:
        if timeout > 0:
            ended = Future()
            for future in futures:
                future.add_both(lambda _: ended.success(None))
            with suppress(errors.KafkaTimeoutError):
                await self._manager.wait_for(ended, timeout * 1000)


class KafkaPythonMember(KafkaPythonReader):
    """Joins in a task of its own, and leaves the consumer alone until that has ended.

    The library's `poll` throws away a join that completes between two calls and starts another,
    so members that poll briefly keep each other rebalancing.
    """

    def __init__(self, options: KafkaPythonOptions, topic: str, terms: GroupTerms) -> None:
        super().__init__(
            options,
            topic,
            group_id=terms.group,
            client_id=terms.client_id,
            session_timeout_ms=round(terms.session_timeout * 1000),
            heartbeat_interval_ms=round(terms.session_timeout * 1000 / 6),
            max_poll_interval_ms=round(terms.max_poll_interval * 1000),
            metadata_max_age_ms=NEW_PARTITIONS_MS,
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
        )
        self._doing = f"read topic {topic!r} in group {terms.group!r}"
        self._coordinator = self._consumer._coordinator
        self._joining: Any = None
        self._unreported: frozenset[int] | None = None
        self.identity = self._consumer.group_metadata()
        """Taken with the assignment, so that no offset is sent under a later generation."""
        with translated(self._connection, self._doing):
            self._consumer.subscribe([topic])

    def rebalanced(self) -> frozenset[int] | None:
        held, self._unreported = self._unreported, None
        return held

    def resume(self, partition: int, offset: int) -> None:
        if self._unreported is None and self._state(partition):
            super().resume(partition, offset)

    def poll(self, timeout: float, limit: int) -> list[Fetched]:
        with translated(self._connection, self._doing):
            self._coordinator.poll_heartbeat()
            if self._joining is None and self._coordinator.need_rejoin():
                self._unreported = None
                self._joining = self._manager.call_soon(self._join)
            if self._joining is not None:
                self._follow_join(timeout)
                return []
        return super().poll(timeout, limit)

    def _state(self, partition: int) -> Any:
        return None if self._joining else super()._state(partition)

    async def _join(self) -> None:
        cluster = self._manager.cluster
        if cluster.partitions_for_topic(self.topic) is None:
            # Else the leader would share out no partitions, and need a second round.
            with suppress(errors.RetriableError):
                await cluster.request_update()
        self._coordinator.request_rejoin()
        await self._coordinator.ensure_active_group_async()

    def _follow_join(self, timeout: float) -> None:
        self._consumer._net.run(self._await_any, [self._joining], timeout)
        if not self._joining.is_done:
            return
        join, self._joining = self._joining, None
        held = self._consumer.assignment()
        self._consumer.pause(*held)
        if join.failed():
            raise join.exception
        self.identity = self._consumer.group_metadata()
        self._unreported = frozenset(place.partition for place in held)
