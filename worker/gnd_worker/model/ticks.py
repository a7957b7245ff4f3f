"""Ticks, which set a network's clock, and the two ways to write a time."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from gnd_worker.model.explain import quoted
from gnd_worker.model.fields import Id, Model

TICK = "tick"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_END_OF_9999 = 253_402_300_799


def seconds_of(time: object) -> float:
    """Since 1970. A time without a zone is in UTC. Raises `ValueError` with the mend."""
    seconds: float | None = None
    try:
        if isinstance(time, str) and not time.strip().replace(".", "", 1).isdecimal():
            time = datetime.fromisoformat(time.strip().upper())
        if isinstance(time, datetime):
            seconds = (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH).total_seconds()
        elif isinstance(time, int | float | str) and not isinstance(time, bool):
            seconds = float(time)
    except (ValueError, OverflowError):
        pass
    if seconds is None or not seconds >= 0:
        mend = "write it as 2026-03-02T08:00:00Z, or as seconds since 1970"
        raise ValueError(f"{quoted(time)} is not a time from 1970 on; {mend}")
    if seconds > _END_OF_9999:
        raise ValueError(f"{quoted(time)} is after the year 9999; give seconds, not milliseconds")
    return seconds


def iso_time(seconds: float) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


_TIME_SCHEMA = {"anyOf": [{"type": "string"}, {"type": "number", "minimum": 0}]}


class Tick(Model):
    """Sets the network's clock. It has no id and no reply."""

    kind: Literal["tick"]
    time: Annotated[float, BeforeValidator(seconds_of), WithJsonSchema(_TIME_SCHEMA)] = Field(
        description="ISO 8601, or seconds since 1970."
    )
    network: Id | None = Field(default=None, description="Default: the only network served.")
