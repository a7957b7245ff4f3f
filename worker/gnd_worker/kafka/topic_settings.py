"""The names that a worker and its clients must agree on."""

import re

from pydantic import field_validator

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.model.explain import quoted

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,230}")


class TopicSettings(ConnectionSettings):
    group: str = "gnd"
    requests_topic: str = "gnd-requests"
    replies_topic: str = "gnd-replies"

    @property
    def journal(self) -> str:
        return f"{self.group}-state"

    @field_validator("group", "requests_topic", "replies_topic")
    @classmethod
    def _fit_for_a_topic(cls, name: str) -> str:
        return checked_topic_name(name)


def checked_topic_name(name: str) -> str:
    if not _TOPIC_NAME.fullmatch(name) or name in (".", ".."):
        raise ValueError(f"{quoted(name)} cannot name a topic; use up to 230 of a-z A-Z 0-9 . _ -")
    return name
