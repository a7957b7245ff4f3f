"""The settings of `gnd run`: a flag wins over a `GND_*` variable, and that over the config file."""

import json
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    FilePath,
    SecretStr,
    create_model,
    field_validator,
    model_validator,
)
from pydantic_settings import NoDecode

from gnd_worker.formats.files.hints import Direction
from gnd_worker.kafka.connection import TopicSettings, checked_topic_name, read_secret
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.limits import RETRY_WINDOW
from gnd_worker.model.rules import OFF, OperatingRules
from gnd_worker.policies.names import PolicyName

_BEARER_TOKEN = re.compile(r"[!-~]+")


def _one_or_more(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given.lstrip().startswith("["):
        return json.loads(given)
    return [part.strip() for part in given.split(",") if part.strip()]


_LIST = BeforeValidator(_one_or_more)


class ExportSettings(TopicSettings):
    """Those of a worker's settings that find its journal, and a network's name in its file."""

    network: Annotated[list[str], NoDecode, _LIST] = Field(default_factory=list)
    column: Annotated[list[str], NoDecode, _LIST] = Field(default_factory=list)
    unit: str | None = None


if TYPE_CHECKING:
    _WithRules = ExportSettings
else:
    _RULES = {rule.name: (rule.type, rule.default) for rule in fields(OperatingRules)}
    # A keyword of Python cannot name a field in a class's body.
    _FROM = {"from": (Annotated[list[Path], NoDecode, _LIST], Field(default_factory=list))}
    _WithRules = create_model("_WithRules", __base__=ExportSettings, **_RULES, **_FROM)


class WorkerSettings(_WithRules):
    """docs/configuration.md describes each. Each operating rule is one too. Times are seconds."""

    policy: PolicyName | None = None
    plan: Annotated[list[Path], NoDecode, _LIST] = Field(default_factory=list)
    tau: float = 1.0
    retry_window: int = Field(RETRY_WINDOW, ge=1)
    sigma: float | None = None
    xi: float | None = None
    alpha: float | None = None
    direction: Direction | None = None
    cost_unit: str | None = None
    bundle: bool = False

    dead_letter_topic: str | None = None
    links_topic: str | None = None
    partitions: int | None = Field(None, ge=1, le=10_000)
    tick_interval: float = Field(10.0, ge=0, le=86_400)

    state_dir: Path = Path("gnd-state")
    accept_data_loss: bool = False
    journal_slack_bytes: int = Field(4 << 20, ge=0)

    batch_size: int = Field(10_000, ge=1, le=1_000_000)
    session_timeout: float = Field(6.0, ge=1, le=1800)
    max_poll_interval: float = Field(300.0, ge=1, le=86_400)

    listen: str = "127.0.0.1:9464"
    api_token: SecretStr | None = None
    api_token_file: FilePath | None = None
    max_resource_series: int = Field(1000, ge=0)
    bound_cpu_share: float = Field(0.1, ge=0, le=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or f"{self.requests_topic}-dead-letters"

    @property
    def seed_files(self) -> list[Path]:
        """The setting `from`."""
        return list(getattr(self, "from"))

    @property
    def given_rules(self) -> dict[str, Any]:
        """Those that override each network's own."""
        names = (rule.name for rule in fields(OperatingRules))
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}

    def api_secret(self) -> str | None:
        """The bearer token, if one is set. Raises `InputError`."""
        token = read_secret(self.api_token, self.api_token_file)
        if token is not None and not _BEARER_TOKEN.fullmatch(token):
            raise InputError(
                "the API token is empty, or holds a space or a character that a header cannot "
                "carry; make one with `openssl rand -hex 32`"
            )
        return token

    @field_validator("log_level", "log_format", "survive", mode="before")
    @classmethod
    def _lower_case(cls, given: Any) -> Any:
        return given.lower() if isinstance(given, str) else given

    @field_validator("survive", "max_utilisation", "max_stretch", mode="before")
    @classmethod
    def _off(cls, given: Any) -> Any:
        return None if str(given).lower() == OFF else given

    @field_validator("dead_letter_topic", "links_topic")
    @classmethod
    def _topic_if_given(cls, name: str | None) -> str | None:
        return None if name is None else checked_topic_name(name)

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if not self.network:
            raise ValueError("no network is given; add --network FILE, or set GND_NETWORK")
        topics = [self.requests_topic, self.replies_topic, self.dead_letters, self.journal]
        topics += [self.links_topic] if self.links_topic else []
        for topic in topics:
            if topics.count(topic) > 1:
                raise ValueError(
                    f"{quoted(topic)} is named twice; requests, replies, dead letters, link events "
                    "and the journal (<group>-state) each need a topic of their own"
                )
        if self.api_token and self.api_token_file:
            raise ValueError("api_token and api_token_file are both set; keep one")
        if self.max_poll_interval < self.session_timeout:
            raise ValueError("max_poll_interval is below session_timeout; raise it")
        return self


def read_config(path: Path | None) -> dict[str, Any]:
    """The settings in a TOML file, which serves the worker and every other command."""
    if path is None:
        return {}
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the config file {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"the config file {path} is not valid TOML: {error}") from None
    settings = {key.replace("-", "_"): value for key, value in table.items()}
    for key in sorted(settings.keys() - WorkerSettings.model_fields.keys()):
        mend = did_you_mean(key, WorkerSettings.model_fields, "; see `gnd run --help`")
        raise InputError(f"{path}: unknown setting {quoted(key)}{mend}")
    return settings
