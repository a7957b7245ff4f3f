"""The names that a worker and its clients must agree on."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError, field_validator
from pydantic_settings import EnvSettingsSource

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import explain, quoted

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,230}")


class TopicSettings(ConnectionSettings):
    group: str = "gnd"
    requests_topic: str = "gnd-requests"
    replies_topic: str = "gnd-replies"

    @property
    def journal(self) -> str:
        return journal_of(self.group)

    @property
    def named_group(self) -> str | None:
        """None if `group` is only the default, which the workers may not have."""
        return self.group if "group" in self.model_fields_set else None

    @field_validator("group", "requests_topic", "replies_topic")
    @classmethod
    def _fit_for_a_topic(cls, name: str) -> str:
        return checked_topic_name(name)


def topic_settings(
    given: Mapping[str, Any], from_file: Mapping[str, Any] | None = None
) -> TopicSettings:
    """What is given wins over a `GND_*` variable, and that over the file. None is not given.

    The settings that only a worker has are not looked at. Raises `InputError`.
    """
    known = TopicSettings.model_fields
    values = {name: value for name, value in (from_file or {}).items() if name in known}
    values |= EnvSettingsSource(TopicSettings)()
    values |= {name: value for name, value in given.items() if value is not None}
    try:
        return TopicSettings(**values)
    except ValidationError as error:
        raise InputError(f"settings: {explain(error, known)}") from None


def journal_of(group: str) -> str:
    return f"{group}-state"


def checked_topic_name(name: str) -> str:
    if not _TOPIC_NAME.fullmatch(name) or name in (".", ".."):
        raise ValueError(f"{quoted(name)} cannot name a topic; use up to 230 of a-z A-Z 0-9 . _ -")
    return name
