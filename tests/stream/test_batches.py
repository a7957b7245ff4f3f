"""The bulk coding of records, held against kafka-python's own."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.errors import CorruptRecordError
from kafka.partitioner.default import murmur2
from kafka.protocol.consumer import IsolationLevel
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder

from gnd_worker.kafka.interface import Outgoing
from gnd_worker.kafka.kafka_python.batches import pack, partitions_of, unpack
from gnd_worker.kafka.kafka_python.reader import _Rows

# Lengths on both sides of each step in a varint's size.
fields = st.none() | st.binary(max_size=5) | st.sampled_from([63, 64, 8191, 8192]).map(bytes)
messages = st.lists(
    st.tuples(
        fields,
        fields,
        st.lists(st.tuples(st.text(max_size=3), fields), max_size=2),
        st.integers(1, 200) | st.integers(1, 2**45),
    ),
    min_size=1,
    max_size=12,
)
codecs = st.integers(0, 4)


@given(messages, codecs, st.sampled_from([100, 9000, 10**6]))
def test_the_library_reads_what_is_packed(rows, codec, batch_bytes):
    read = []
    for builder in pack(Outgoing("t", *zip(*rows, strict=True)), batch_bytes, codec):
        assert builder.size_in_bytes() <= batch_bytes or builder.next_offset() == 1
        builder.close()
        (batch,) = MemoryRecords(builder.buffer())
        assert batch.validate_crc()
        records = list(batch)
        assert [record.offset for record in records] == list(range(batch.last_offset + 1))
        assert batch.max_timestamp == max(record.timestamp for record in records)
        read += [(r.key, r.value, r.headers, r.timestamp) for r in records]
    assert read == rows


@given(messages, codecs, st.sampled_from([0, 60, 8190, 2**21]))
def test_what_the_library_writes_is_unpacked(rows, codec, first_offset):
    builder = MemoryRecordsBuilder(2, codec, 10**7, offset=first_offset)
    for key, value, headers, timestamp in rows:
        builder.append(timestamp, key, value, headers)
    builder.close()
    (batch,) = MemoryRecords(builder.buffer())
    assert unpack(batch) == [
        (offset, key, value, headers or None, timestamp)
        for offset, (key, value, headers, timestamp) in enumerate(rows, first_offset)
    ]


@pytest.mark.parametrize("length", range(10))
def test_many_keys_hash_as_one_does(length):
    keys = [bytes((37 * key + 101 * at) % 256 for at in range(length)) for key in range(50)]
    expected = [(murmur2(key) & 0x7FFFFFFF) % 1009 for key in keys]
    assert partitions_of([None, *keys], 1009, keyless=5).tolist() == [5, *expected]


class _ControlBatchBuilder(DefaultRecordBatchBuilder):
    def _get_attributes(self, include_compression_type=True):
        return self.CONTROL_MASK | self.TRANSACTIONAL_MASK


def _data_at(offset):
    (builder,) = pack(Outgoing("t", [None], [b"request"]), 1000, 0)
    builder.close()
    return offset.to_bytes(8) + builder.buffer()[8:]


def _rows_in(data):
    return _Rows(0, ("t", 0), MemoryRecords(data), isolation_level=IsolationLevel.READ_COMMITTED)


def test_an_empty_control_batch_from_the_log_cleaner_is_passed():
    empty = _ControlBatchBuilder(2, 0, True, 7, 0, -1, 1000).build()
    rows = _rows_in(bytes(empty) + _data_at(1))
    assert [row[2] for row in rows.take(10)] == [b"request"]
    assert rows.next_fetch_offset == 2


def test_a_damaged_batch_raises_and_is_not_spun_on():
    rows = _rows_in(_data_at(0)[:-2] + b"??")
    with pytest.raises(CorruptRecordError):
        rows.take(10)
    assert not rows
    assert rows.next_fetch_offset == 0
