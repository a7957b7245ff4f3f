"""The header that marks a request which a worker copied to its network's partition."""

from gnd_worker.kafka.interface import Headers

_NAME = "gnd-forwarded-from"


def forwarded_from(partition: int, offset: int) -> tuple[str, bytes]:
    return _NAME, b"%d:%d" % (partition, offset)


def without_mark(headers: Headers | None) -> Headers:
    """The headers that the request's sender gave it."""
    return [header for header in headers or () if header[0] != _NAME]


def original_of(headers: Headers | None) -> tuple[int, int] | None:
    """The partition and offset that a message was forwarded from, if it was."""
    for name, value in reversed(headers or ()):
        if name == _NAME:
            partition, _, offset = (value or b"")[:40].partition(b":")
            if partition.isdigit() and offset.isdigit():
                return int(partition), int(offset)
    return None
