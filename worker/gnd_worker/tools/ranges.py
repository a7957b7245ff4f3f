"""The part of a topic to read, from offsets and times as users write them."""

import re
import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

from gnd_worker.kafka.interface import Cluster, Span
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
# As seconds this is the year 5138, and as milliseconds 1973.
_FIRST_IN_MILLISECONDS = 10**11


@dataclass(frozen=True)
class TopicRange:
    """Each range includes its start and not its end. Offsets apply to every chosen partition."""

    topic: str
    partitions: Collection[int] = ()
    from_offset: int | None = None
    to_offset: int | None = None
    since_ms: int | None = None
    until_ms: int | None = None

    def __post_init__(self) -> None:
        if self.to_offset is not None and self.to_offset < (self.from_offset or 0):
            raise InputError("to-offset is below from-offset; swap them")
        if self.until_ms is not None and self.until_ms < (self.since_ms or 0):
            raise InputError("until is earlier than since; swap them")

    def spans(self, cluster: Cluster) -> tuple[dict[int, Span], str]:
        """What the topic holds of this range now, and in words what was deleted of it, if any."""
        if cluster.topic(self.topic) is None:
            raise InputError(f"there is no topic {quoted(self.topic)}; check its name")
        held = cluster.spans(self.topic, stable=True)
        for partition in set(self.partitions) - held.keys():
            raise InputError(f"{self.topic} has no partition {partition}; use 0 to {len(held) - 1}")
        firsts, lasts = self._at(cluster, self.since_ms), self._at(cluster, self.until_ms)
        spans, deleted = {}, []
        for partition in sorted(self.partitions or held):
            start, end = held[partition]
            first = firsts.get(partition, start)
            if (self.from_offset or 0) < start and (first == start or start == end):
                deleted.append(f"partition {partition}: offsets below {start} were deleted")
            start = max(start, self.from_offset or 0, end if first is None else first)
            end = min(at for at in (end, self.to_offset, lasts.get(partition)) if at is not None)
            if start < end:
                spans[partition] = Span(start, end)
        return spans, f"{self.topic}, {'; '.join(deleted)}" if deleted else ""

    def _at(self, cluster: Cluster, timestamp_ms: int | None) -> dict[int, int | None]:
        return {} if timestamp_ms is None else cluster.offsets_at(self.topic, timestamp_ms)


def parse_time(text: str | None, name: str) -> int | None:
    """Milliseconds since 1970, from ISO 8601 (UTC unless it says), an age, or a Unix time."""
    if text is None:
        return None
    if age := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)([smhd])", text):
        return max(0, round((time.time() - float(age[1]) * _SECONDS[age[2]]) * 1000))
    if re.fullmatch(r"\d{9,15}(\.\d+)?|0", text):
        number = float(text)
        return round(number if number >= _FIRST_IN_MILLISECONDS else number * 1000)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{name}: {quoted(text)} is no time; write 2025-03-01T12:00:00Z, an age such as 15m, "
            "or a Unix time"
        ) from None
    return max(0, round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000))
