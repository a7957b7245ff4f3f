"""A forwarded request is on its topic more than once. A recording takes it once."""

from collections import defaultdict
from collections.abc import Mapping

from gnd_worker.formats.recordings.batches import Record
from gnd_worker.kafka.interface import Fetched, Span
from gnd_worker.stream.topics.forwarding import (
    forwarded_by,
    is_copy_of_a_copy,
    original_of,
    without_mark,
)


class _Places:
    """A set of partitions and offsets, as one bit for each."""

    def __init__(self) -> None:
        self._pages: dict[tuple[int, int], int] = {}

    def add(self, place: tuple[int, int]) -> None:
        page, bit = divmod(place[1], 1024)
        self._pages[place[0], page] = self._pages.get((place[0], page), 0) | 1 << bit

    def __contains__(self, place: tuple[int, int]) -> bool:
        page, bit = divmod(place[1], 1024)
        return bool(self._pages.get((place[0], page), 0) >> bit & 1)


class Copies:
    """Keeps a request where one group decided it: this group, or else the first by name.

    Copies that name no group are the first release's, and count for every group.
    """

    def __init__(self, spans: Mapping[int, Span], group: str | None) -> None:
        self._spans, self._group = spans, group
        self._originals: dict[str | None, _Places] = defaultdict(_Places)
        self._taken = _Places()

    def note(self, fetched: Fetched) -> None:
        """With several partitions, all their messages must pass here before any is kept."""
        for headers in filter(None, fetched.headers):
            original = original_of(headers)
            if original and original[0] != fetched.partition and not is_copy_of_a_copy(headers):
                start, end = self._spans.get(original[0], (0, 0))
                if start <= original[1] < end:
                    self._originals[forwarded_by(headers)].add(original)

    def kept(self, records: list[Record]) -> list[Record]:
        """Those that count, without the marks of forwarding."""
        if not self._originals and not any(record.headers for record in records):
            return records
        group = self._group or min(filter(None, self._originals), default=None)
        copied = [self._originals[name] for name in {group, None} & self._originals.keys()]
        kept = []
        for record in records:
            original = original_of(record.headers)
            if original is None or original[0] == record.partition:
                place = record.partition or 0, record.offset or 0
                counts = not any(place in places for places in copied)
            else:
                is_ours = group is None or forwarded_by(record.headers) in (None, group)
                is_first = not (original in self._taken or is_copy_of_a_copy(record.headers))
                if counts := is_ours and is_first:
                    self._taken.add(original)
            if counts:
                own = tuple(without_mark(record.headers))
                kept.append(record._replace(headers=own) if record.headers else record)
        return kept
