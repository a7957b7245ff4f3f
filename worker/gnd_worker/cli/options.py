"""Arguments, flags and groups of flags that several commands share.

A command takes a whole group as one parameter, such as `rules: Rules`, and `with_groups` puts the
group's flags in its place. Nothing here may be slow to import, as `--help` needs all of it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, get_args

import typer

from gnd_worker.formats.files.hints import Direction, EarlierTables
from gnd_worker.model.errors import InputError
from gnd_worker.model.rules import OFF, Survive
from gnd_worker.policies.names import PolicyName

if TYPE_CHECKING:
    from gnd_worker.engine.responder import Responder
    from gnd_worker.formats.recordings.batches import MessageBatch
    from gnd_worker.kafka.connection import TopicSettings
    from gnd_worker.model.network import Network
    from gnd_worker.model.snapshot import TopicPlace


class Flag(NamedTuple):
    kind: Any
    default: Any
    names: tuple[str, ...]
    option: dict[str, Any]
    """The keywords for `typer.Option`."""

    def parameter(self, name: str) -> Parameter:
        annotation = Annotated[self.kind, typer.Option(*self.names, **self.option)]  # type: ignore[name-defined]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=self.default, annotation=annotation)


@dataclass(frozen=True, eq=False)
class Group:
    """Flags by their parameters' names. The command gets what `gather` makes of their values."""

    gather: Callable[..., object]
    flags: Mapping[str, Flag]


def flag(kind: Any, text: str, *names: str, default: Any = None, **option: Any) -> Flag:
    return Flag(kind, default, names, option | {"help": text})


def panel(title: str, **flags: Flag) -> dict[str, Flag]:
    """The flags, under a heading of their own in the help."""
    heading = {"rich_help_panel": title}
    return {name: each._replace(option=each.option | heading) for name, each in flags.items()}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer is to see it."""
    groups: dict[str, Group] = {}
    parameters = []
    for name, parameter in signature(command).parameters.items():
        if isinstance(group := (None, *get_args(parameter.annotation))[-1], Group):
            groups[name] = group
            parameters += [each.parameter(key) for key, each in group.flags.items()]
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))

    @wraps(command)
    def gathering(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group.gather(**{key: _given(given.pop(key)) for key in group.flags})
        command(**given)

    vars(gathering)["__signature__"] = Signature(parameters)
    gathering.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathering


def _given(value: Any) -> Any:
    """Some releases of Typer give an empty list for a flag that was left out."""
    return None if value in ((), []) else value


NetworkArgument = Annotated[
    str, typer.Argument(metavar="NETWORK", help="A network file, or such as topohub:sndlib/geant.")
]
RecordingArgument = Annotated[
    str,
    typer.Argument(
        metavar="RECORDING", help="A file of requests, - for standard input, or kafka://HOST/TOPIC."
    ),
]
LaterRecordingArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="[RECORDING]",
        help="A file of requests, - or kafka://HOST/TOPIC. Optional with --from.",
    ),
]
FromOption = Annotated[
    Path | None, typer.Option("--from", metavar="FILE", help="Start from this snapshot.")
]
PolicyOption = Annotated[
    PolicyName | None,
    typer.Option(help="How replies are chosen. Default: primal-dual, or planned with --plan."),
]
PlanOption = Annotated[Path | None, typer.Option(help="A file from `gnd plan`.")]
TauOption = Annotated[
    float, typer.Option(help="The oracle ratio that prices allow for; at least 1.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
AcceptLossOption = Annotated[
    bool, typer.Option("--accept-data-loss", help="Use a topic that has lost messages.")
]


def require_input(recording: str | None, snapshot: Path | None) -> None:
    if recording is None and snapshot is None:
        raise InputError("Missing argument 'RECORDING'; give one, a snapshot with --from, or both")


def _number_or_off(text: str) -> float | str:
    try:
        return OFF if text.lower() == OFF else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no number; give one, or {OFF}") from None


def _limit(text: str, metavar: str) -> Flag:
    return flag(str, text, metavar=f"{metavar}|{OFF}", parser=_number_or_off)


def given_rules(**flags: Any) -> dict[str, Any]:
    """For `Network.operating_rules`."""
    return {name: value for name, value in flags.items() if value is not None}


_Failure = StrEnum("_Failure", [*Survive, OFF])  # type: ignore[misc]
# None has a default, which would win over the network's file, a variable or the config file.
RULES = panel(
    "Rules, which override those in the network's file",
    move_budget=flag(
        float, "Moves made to save, a new request or resize. Default: 0.05.", metavar="SHARE"
    ),
    survive=flag(
        _Failure, "Keep enough links on that no one such failure separates a request's ends."
    ),
    max_utilisation=_limit(
        "Fill a link beyond this share only when no reply stays within it.", "SHARE"
    ),
    hold=flag(
        float, "Keep a link that wakes on for this long, by the network's clock.", metavar="SECONDS"
    ),
    reserve=flag(
        bool | None,
        "With --survive: also keep room on those links for what a failure cuts.",
        "--reserve/--no-reserve",
    ),
    max_stretch=_limit("Keep a route's latency within this many times the least.", "FACTOR"),
    stretch_slack=flag(
        float, "Allow this much latency on top of --max-stretch.", metavar="LATENCY"
    ),
)
Rules = Annotated[dict[str, Any], Group(given_rules, RULES)]

COSTS = panel(
    "Default cost, for a file that has none",
    sigma=flag(float, "The price of switching a link on."),
    xi=flag(float, "The factor of load^alpha."),
    alpha=flag(float, "The exponent of the load."),
)
_FILES = "What a file leaves open"
FILE_HINTS = panel(
    _FILES,
    column=flag(
        list[str],
        "Read a field from this column or attribute, as in capacity=bw. Repeat it for more.",
        metavar="FIELD=HEADING",
    ),
    direction=flag(
        Direction,
        "Whether links are one-way, two-way with one capacity, or have a capacity each way.",
    ),
    unit=flag(
        str, "The network's unit, such as Gbit/s. Numbers in another unit are converted to it."
    ),
    cost_unit=flag(str, "What costs are in. With W, for watts, energy is shown."),
    bundle=flag(bool, "Read equal parallel links as one link with members.", "--bundle"),
)
_SERIES = panel(
    _FILES, series=flag(bool, "The table is a traffic matrix over time.", "--series", default=False)
)
REGISTRY = panel(
    "Kafka",
    schema_registry=flag(
        str, "Decode Avro and Protobuf requests.", metavar="URL", envvar="GND_SCHEMA_REGISTRY"
    ),
)
SERVERS = panel(
    "Kafka",
    bootstrap_servers=flag(
        str, "HOST:PORT,... Default: localhost:9092.", "--bootstrap-servers", "-b"
    ),
)
REPLIES_TOPIC = panel("Kafka", replies_topic=flag(str, "Default: gnd-replies."))
CLIENT = panel("Kafka", client=flag(str, "kafka-python (the default) or confluent."))
CLIENT_TUNING = panel(
    "Kafka",
    broker_timeout=flag(float, "Seconds to wait for an answer. Default: 10."),
    client_settings=flag(
        list[str],
        "Another client setting. May be repeated.",
        "--client-setting",
        metavar="NAME=VALUE",
    ),
)
# Passwords have no flag, as `ps` would show them.
SECURITY = panel(
    "Security",
    security_protocol=flag(
        str, "PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL. Default: what the rest need."
    ),
    ssl_ca_file=flag(Path, "The brokers' authority, as PEM."),
    ssl_cert_file=flag(Path, "A PEM certificate, for mutual TLS."),
    ssl_key_file=flag(Path, "Its PEM key."),
    ssl_key_password_file=flag(Path, "Or set GND_SSL_KEY_PASSWORD."),
    sasl_mechanism=flag(str, "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 (the default) or OAUTHBEARER."),
    sasl_username=flag(str, "The user to log in as, or OAuth's client id."),
    sasl_password_file=flag(Path, "Or set GND_SASL_PASSWORD."),
    sasl_token_url=flag(str, "For OAUTHBEARER: the token server.", metavar="URL"),
    sasl_scope=flag(str, "The scope to ask a token for."),
    sasl_extensions=flag(str, "Sent with the token.", metavar="NAME=VALUE,..."),
)
_TOPIC = panel(
    "Kafka",
    requests_topic=flag(str, "Default: gnd-requests.", "--topic", "--requests-topic", "-t"),
    group=flag(str, "The workers' group. Default: whichever uses the topic."),
    config=flag(Path, "The worker's TOML file, for these settings.", envvar="GND_CONFIG"),
)


def connection(more: Mapping[str, Flag]) -> Group:
    """The flags of a command that talks to Kafka, gathered as `TopicSettings`."""

    def gather(config: Path | None, **given: Any) -> "TopicSettings":
        from gnd_worker.kafka.connection import TopicSettings
        from gnd_worker.stream.settings import read_config

        return TopicSettings.load(given, read_config(config))

    return Group(gather, {**more, **SERVERS, **_TOPIC, **CLIENT, **CLIENT_TUNING, **SECURITY})


@dataclass(frozen=True)
class Reading:
    """What the flags say of how files are read."""

    sigma: float | None = None
    xi: float | None = None
    alpha: float | None = None
    column: list[str] | None = None
    direction: Direction | None = None
    unit: str | None = None
    cost_unit: str | None = None
    bundle: bool | None = None
    series: bool = False
    schema_registry: str | None = None

    def network(self, source: str) -> "Network":
        """A network file or topology."""
        from gnd_worker.formats.networks.load import load_network

        return load_network(
            source,
            sigma=self.sigma,
            xi=self.xi,
            alpha=self.alpha,
            columns=self.column or (),
            direction=self.direction,
            unit=self.unit,
            cost_unit=self.cost_unit,
            bundle=bool(self.bundle),
        )

    def recording(
        self,
        source: str,
        network: "Network | None" = None,
        settings: "TopicSettings | None" = None,
        *,
        place: "TopicPlace | None" = None,
        earlier: EarlierTables | None = None,
        clock: float | None = None,
    ) -> Iterator["MessageBatch"]:
        """A path, `-` or `kafka://HOST:PORT/TOPIC`, with demands in the unit of `network`.

        Security settings come from `settings`, or else from the `GND_*` variables. The keywords
        are those of the snapshot that the recording follows.
        """
        from gnd_worker.cli import sources
        from gnd_worker.formats.recordings.load import read_recording

        if source.startswith(sources.SCHEME):
            return sources.from_url(source, settings, self.schema_registry, place)
        batches = read_recording(
            source,
            columns=self.column or (),
            unit=network.unit if network else self.unit,
            latency_unit=network.latency_unit if network else None,
            series=self.series,
            network=network,
            earlier=earlier,
            clock=clock,
        )
        return sources.with_registry(batches, settings, self.schema_registry)

    @property
    def engine(self) -> type["Responder"]:
        """The class that answers such a recording."""
        from gnd_worker.engine.responder import Responder
        from gnd_worker.studies.series_responder import SeriesResponder

        return SeriesResponder if self.series else Responder


_RECORDING_HINTS = {name: FILE_HINTS[name] for name in ("column", "unit")}
ReadsHints = Annotated[Reading, Group(Reading, FILE_HINTS)]
ReadsNetwork = Annotated[Reading, Group(Reading, COSTS | FILE_HINTS)]
ReadsRecording = Annotated[Reading, Group(Reading, _RECORDING_HINTS | _SERIES | REGISTRY)]
ReadsBoth = Annotated[Reading, Group(Reading, COSTS | FILE_HINTS | _SERIES | REGISTRY)]
