"""The options of the commands that talk to Kafka. Passwords have none: `ps` would show them."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gnd_worker.kafka.connection import TopicSettings


def _kafka(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Kafka", **more)


def _security(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Security", **more)


Config = Annotated[
    Path | None, _kafka("The worker's TOML file, for these settings.", envvar="GND_CONFIG")
]
BootstrapServers = Annotated[
    str | None,
    _kafka("HOST:PORT,... Default: localhost:9092.", "--bootstrap-servers", "-b"),
]
Topic = Annotated[str | None, _kafka("Default: gnd-requests.", "--topic", "--requests-topic", "-t")]
RepliesTopic = Annotated[str | None, _kafka("Default: gnd-replies.")]
Group = Annotated[str | None, _kafka("The workers' group. Default: whichever uses the topic.")]
Client = Annotated[str | None, _kafka("kafka-python (the default) or confluent.")]
BrokerTimeout = Annotated[float | None, _kafka("Seconds to wait for an answer. Default: 10.")]
ClientSettings = Annotated[
    list[str] | None,
    _kafka("Another client setting. May be repeated.", "--client-setting", metavar="NAME=VALUE"),
]
SchemaRegistry = Annotated[
    str | None,
    _kafka("Decode Avro and Protobuf requests.", metavar="URL", envvar="GND_SCHEMA_REGISTRY"),
]
SecurityProtocol = Annotated[
    str | None,
    _security("PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL. Default: what the rest need."),
]
SslCaFile = Annotated[Path | None, _security("The brokers' authority, as PEM.")]
SslCertFile = Annotated[Path | None, _security("A PEM certificate, for mutual TLS.")]
SslKeyFile = Annotated[Path | None, _security("Its PEM key.")]
SslKeyPasswordFile = Annotated[Path | None, _security("Or set GND_SSL_KEY_PASSWORD.")]
SaslMechanism = Annotated[
    str | None, _security("PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 (the default) or OAUTHBEARER.")
]
SaslUsername = Annotated[str | None, _security("The user to log in as, or OAuth's client id.")]
SaslTokenUrl = Annotated[str | None, _security("For OAUTHBEARER: the token server.", metavar="URL")]
SaslScope = Annotated[str | None, _security("The scope to ask a token for.")]
SaslExtensions = Annotated[str | None, _security("Sent with the token.", metavar="NAME=VALUE,...")]
SaslPasswordFile = Annotated[Path | None, _security("Or set GND_SASL_PASSWORD.")]


_FLAGS = {
    "bootstrap_servers": BootstrapServers,
    "requests_topic": Topic,
    "group": Group,
    "config": Config,
    "client": Client,
    "broker_timeout": BrokerTimeout,
    "client_settings": ClientSettings,
    "security_protocol": SecurityProtocol,
    "ssl_ca_file": SslCaFile,
    "ssl_cert_file": SslCertFile,
    "ssl_key_file": SslKeyFile,
    "ssl_key_password_file": SslKeyPasswordFile,
    "sasl_mechanism": SaslMechanism,
    "sasl_username": SaslUsername,
    "sasl_password_file": SaslPasswordFile,
    "sasl_token_url": SaslTokenUrl,
    "sasl_scope": SaslScope,
    "sasl_extensions": SaslExtensions,
}


def connects(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags above, gathered in its parameter `settings`.

    Its own parameters count too, where they have a setting's name.
    """

    @wraps(command)
    def gathering(**given: Any) -> None:
        own = {name: value for name, value in given.items() if name not in _FLAGS}
        command(settings=connection_from(given, given["config"]), **own)

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _FLAGS.items()
    ]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathering


def connection_from(parameters: Mapping[str, Any], config: Path | None) -> "TopicSettings":
    """The settings as the worker would read them, so one environment or file serves all."""
    from gnd_worker.kafka.connection import TopicSettings, topic_settings
    from gnd_worker.stream.settings import read_config

    names = TopicSettings.model_fields.keys() & parameters.keys()
    flags = {name: parameters[name] for name in names if parameters[name] not in ((), [])}
    return topic_settings(flags, read_config(config) if config else None)
