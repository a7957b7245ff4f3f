"""The headers that mark what a worker wrote to the requests topic: a copy, or a tick."""

from gnd_worker.kafka.interface import Headers

_FROM, _BY = "gnd-forwarded-from", "gnd-forwarded-by"
_TICK_BY = "gnd-tick-by"


def mark(group: str, partition: int, offset: int) -> Headers:
    return (_BY, group.encode()), (_FROM, b"%d:%d" % (partition, offset))


def tick_mark(group: str) -> Headers:
    return ((_TICK_BY, group.encode()),)


def is_tick_of_another(group: str, headers: Headers) -> bool:
    """Such a tick may lie on another partition than our network, and a copy would come late."""
    return headers[0][0] == _TICK_BY and headers[0][1] != group.encode()


def without_mark(headers: Headers | None) -> Headers:
    """The headers that the request's sender gave it."""
    return [header for header in headers or () if header[0] not in (_FROM, _BY)]


def original_of(headers: Headers | None) -> tuple[int, int] | None:
    """The partition and offset that a message was forwarded from, if it was."""
    for name, value in reversed(headers or ()):
        if name == _FROM:
            partition, _, offset = (value or b"")[:40].partition(b":")
            if partition.isdigit() and offset.isdigit():
                return int(partition), int(offset)
    return None


def forwarded_by(headers: Headers | None) -> str | None:
    """The group that made a copy. Those of the first release name none."""
    for name, value in reversed(headers or ()):
        if name == _BY:
            return (value or b"").decode(errors="replace")
    return None


def is_copy_of_a_copy(headers: Headers | None) -> bool:
    """The first release forwarded other groups' copies too, and added a mark each time."""
    return sum(name == _FROM for name, _ in headers or ()) > 1
