"""The settings of every command that talks to Kafka: brokers, security and topic names."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict

from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import explain, quoted

ClientName = Literal["kafka-python", "confluent"]
SecurityProtocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]
Role = Literal["producer", "consumer", "admin"]

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(\d{1,5}))?")
_DEFAULT_PORT = 9092
_TOKEN_URL = re.compile(r"https?://(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?(/[!-~]*)?", re.IGNORECASE)
_EXTENSION = re.compile(r"([A-Za-z]+)=([ -~]+)")
IDLE_MS = 180_000
"""Event Hubs drops a connection that is idle for 240 s, without a word. Ours are renewed sooner."""
# Client settings that the exactly-once argument rests on, in both clients' spellings.
_RESERVED = frozenset(
    {
        "acks",
        "allow.auto.create.topics",
        "auto.offset.reset",
        "bootstrap.servers",
        "delivery.report.only.error",
        "enable.auto.commit",
        "enable.auto.offset.store",
        "enable.idempotence",
        "group.id",
        "group.protocol",
        "isolation.level",
        "key.deserializer",
        "key.serializer",
        "metadata.broker.list",
        "partition.assignment.strategy",
        "partitioner",
        "request.required.acks",
        "transactional.id",
        "value.deserializer",
        "value.serializer",
    }
)

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,230}")


class ConnectionSettings(BaseSettings):
    """docs/configuration.md describes each. Secrets never show in a repr or an error."""

    model_config = SettingsConfigDict(
        env_prefix="GND_", env_ignore_empty=True, extra="forbid", hide_input_in_errors=True
    )

    bootstrap_servers: str = "localhost:9092"
    client: ClientName = "kafka-python"
    broker_timeout: float = Field(10.0, ge=1, le=3600)
    security_protocol: SecurityProtocol | None = None
    ssl_ca_file: FilePath | None = None
    ssl_cert_file: FilePath | None = None
    ssl_key_file: FilePath | None = None
    ssl_key_password: SecretStr | None = None
    ssl_key_password_file: FilePath | None = None
    sasl_mechanism: SaslMechanism = "SCRAM-SHA-512"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    sasl_password_file: FilePath | None = None
    sasl_token_url: str | None = None
    sasl_scope: str | None = None
    sasl_extensions: str | None = None
    schema_registry: str | None = Field(None, repr=False)
    client_settings: Annotated[dict[str, SecretStr], NoDecode] = Field(default_factory=dict)

    @classmethod
    def load(cls, given: Mapping[str, Any], from_file: Mapping[str, Any] | None = None) -> Self:
        """What is given wins over a `GND_*` variable, and that over the file. None is not given.

        The file may also hold another class's settings. Raises `InputError`.
        """
        known = cls.model_fields
        values = {name: value for name, value in (from_file or {}).items() if name in known}
        values |= EnvSettingsSource(cls)()
        values |= {name: value for name, value in given.items() if value is not None}
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError(f"settings: {explain(error, known)}") from None

    @property
    def timeout_ms(self) -> int:
        return round(self.broker_timeout * 1000)

    @property
    def idle_ms(self) -> int:
        """After so long without use, a connection is closed."""
        return max(IDLE_MS, 2 * self.timeout_ms)

    @property
    def protocol(self) -> SecurityProtocol:
        """A password crosses the network in the clear only if that was asked for by name."""
        if self.security_protocol:
            return self.security_protocol
        if self.sasl_username:
            return "SASL_SSL"
        return "SSL" if self.ssl_ca_file or self.ssl_cert_file else "PLAINTEXT"

    def sasl_secret(self) -> str | None:
        return read_secret(self.sasl_password, self.sasl_password_file)

    def key_secret(self) -> str | None:
        return read_secret(self.ssl_key_password, self.ssl_key_password_file)

    def extensions(self) -> dict[str, str]:
        """What goes to the broker with an OAuth token."""
        return _extensions(self.sasl_extensions)

    def with_batches_of(self, size: int) -> Self:
        """For a producer whose topic refuses a larger batch."""
        settings = {"batch.size": SecretStr(str(size))} | self.client_settings
        return self.model_copy(update={"client_settings": settings})

    def client_id(self, role: Role, own: str | None) -> str:
        """The user's is only a prefix to a worker's own, by which workers compare their files."""
        return "-".join(filter(None, (self.passed_to(role).get("client.id"), own))) or "gnd"

    def passed_to(self, role: Role) -> dict[str, str]:
        """The client settings for one role, by dotted name. One that names the role wins."""
        values = {name: value.get_secret_value() for name, value in self.client_settings.items()}
        shared = {name: value for name, value in values.items() if _without_role(name) == name}
        own = {_without_role(n): v for n, v in values.items() if n.startswith(f"{role}.")}
        return shared | own

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _addresses(cls, given: Any) -> str:
        text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        if "@" in text:
            raise ValueError("an address holds no login; set sasl_username and sasl_password")
        addresses = []
        for address in text.split(","):
            match = _ADDRESS.fullmatch(address.strip().rpartition("://")[2])
            if not match or not 0 < (port := int(match[2] or _DEFAULT_PORT)) < 2**16:
                raise ValueError(f"{quoted(address)} is no address; write HOST:PORT,HOST:PORT")
            addresses.append(f"{match[1]}:{port}")
        return ",".join(addresses)

    @field_validator("security_protocol", "sasl_mechanism", mode="before")
    @classmethod
    def _any_case(cls, given: Any) -> Any:
        return given.upper() if isinstance(given, str) else given

    @field_validator("sasl_password", "ssl_key_password", mode="before")
    @classmethod
    def _text_only(cls, given: Any) -> Any:
        # pydantic's own complaint about a type would carry the value.
        if given is not None and not isinstance(given, str | SecretStr):
            raise ValueError("should be text; put it in quotes")
        return given

    @field_validator("sasl_token_url")
    @classmethod
    def _web_address(cls, given: str | None) -> str | None:
        if given is not None and not _TOKEN_URL.fullmatch(given):
            raise ValueError("should be https://HOST/PATH, with no login in it")
        return given

    @field_validator("sasl_extensions")
    @classmethod
    def _named_values(cls, given: str | None) -> str | None:
        _extensions(given)
        return given

    @field_validator("client_settings", mode="before")
    @classmethod
    def _pairs(cls, given: Any) -> dict[str, SecretStr]:
        pairs = _as_pairs(given)
        for name in pairs:
            if _without_role(name) in _RESERVED:
                raise ValueError(f"{quoted(name)} is fixed, as exactly-once rests on it; remove it")
        return pairs

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for secret in ("sasl_password", "ssl_key_password"):
            if getattr(self, secret) and getattr(self, f"{secret}_file"):
                raise ValueError(f"{secret} and {secret}_file are both set; keep one")
        if self.sasl_token_url and "sasl_mechanism" not in self.model_fields_set:
            self.sasl_mechanism = "OAUTHBEARER"
        if self.sasl_mechanism == "OAUTHBEARER":
            if not (self.sasl_token_url and self.sasl_username):
                raise ValueError(
                    "OAUTHBEARER needs sasl_token_url, the client id in sasl_username, and its "
                    "secret in GND_SASL_PASSWORD or sasl_password_file"
                )
        elif self.sasl_token_url or self.sasl_scope or self.sasl_extensions:
            raise ValueError(
                f"{self.sasl_mechanism} takes no token settings; set sasl_mechanism to OAUTHBEARER"
            )
        has_password = bool(self.sasl_password or self.sasl_password_file)
        if self.sasl_username and not has_password:
            raise ValueError("sasl_username needs GND_SASL_PASSWORD or sasl_password_file; set one")
        if has_password and not self.sasl_username:
            raise ValueError("a SASL password is set without sasl_username; add it")
        if self.sasl_username and not self.protocol.startswith("SASL"):
            raise ValueError(f"{self.protocol} has no login; set security_protocol to SASL_SSL")
        own_login = any("sasl." in name for name in self.client_settings)
        if self.protocol.startswith("SASL") and not (self.sasl_username or own_login):
            raise ValueError(f"{self.protocol} needs a login; set sasl_username and a password")
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("ssl_key_file is set without ssl_cert_file; add it")
        if (self.ssl_ca_file or self.ssl_cert_file) and not self.protocol.endswith("SSL"):
            raise ValueError(f"{self.protocol} ignores TLS files; use SSL or SASL_SSL")
        return self


def _extensions(text: str | None) -> dict[str, str]:
    matches = [_EXTENSION.fullmatch(pair.strip()) for pair in text.split(",")] if text else []
    if not all(match and match[1] != "auth" for match in matches):
        raise ValueError("should be NAME=VALUE,NAME=VALUE, such as logicalCluster=lkc-123")
    return {match[1]: match[2] for match in matches if match}


def _without_role(name: str) -> str:
    role, _, rest = name.partition(".")
    return rest if role in get_args(Role) else name


def _as_pairs(given: Any, prefix: str = "") -> dict[str, SecretStr]:
    """From a table (TOML nests dotted names), a JSON object, a list of NAME=VALUE, or a=1,b=2."""
    if isinstance(given, str) and given.lstrip().startswith("{"):
        try:
            given = json.loads(given)
        except ValueError:
            raise ValueError("is not valid JSON; write NAME=VALUE,NAME=VALUE") from None
    elif isinstance(given, str):
        given = re.split(r",(?=\s*[\w.]+=)", given)
    if isinstance(given, list | tuple) and all("=" in str(item) for item in given):
        given = dict(str(item).split("=", 1) for item in given)
    if not isinstance(given, dict):
        raise ValueError("each should be NAME=VALUE, such as client.rack=zone-a")
    pairs: dict[str, SecretStr] = {}
    for key, value in given.items():
        name = prefix + str(key).strip().lower().replace("_", ".")
        if isinstance(value, dict):
            pairs |= _as_pairs(value, f"{name}.")
        elif isinstance(value, SecretStr):
            pairs[name] = value
        else:
            pairs[name] = SecretStr(str(value).lower() if isinstance(value, bool) else str(value))
    return pairs


def read_secret(value: SecretStr | None, file: Path | None) -> str | None:
    if file is None:
        return value.get_secret_value() if value else None
    try:
        return file.read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"cannot read the password in {file}: {cause}") from None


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


def journal_of(group: str) -> str:
    return f"{group}-state"


def checked_topic_name(name: str) -> str:
    if not _TOPIC_NAME.fullmatch(name) or name in (".", ".."):
        raise ValueError(f"{quoted(name)} cannot name a topic; use up to 230 of a-z A-Z 0-9 . _ -")
    return name
