"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnd_worker.cli.connection_options import SchemaRegistry
from gnd_worker.formats.files.hints import Direction
from gnd_worker.model.rules import Survive
from gnd_worker.policies.names import PolicyName

if TYPE_CHECKING:
    from gnd_worker.formats.recordings.batches import MessageBatch
    from gnd_worker.kafka.connection import ConnectionSettings
    from gnd_worker.model.network import Network

_COSTS = "Default cost, for a file that has none"
_FILES = "What a file leaves open"

NetworkArgument = Annotated[
    str,
    typer.Argument(metavar="NETWORK", help="A network file, or such as topohub:sndlib/geant."),
]
RecordingArgument = Annotated[
    str,
    typer.Argument(
        metavar="RECORDING", help="A file of requests, - for standard input, or kafka://HOST/TOPIC."
    ),
]
SigmaOption = Annotated[
    float | None, typer.Option(help="The price of switching a link on.", rich_help_panel=_COSTS)
]
XiOption = Annotated[
    float | None, typer.Option(help="The factor of load^alpha.", rich_help_panel=_COSTS)
]
AlphaOption = Annotated[
    float | None, typer.Option(help="The exponent of the load.", rich_help_panel=_COSTS)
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
MoveBudgetOption = Annotated[
    float,
    typer.Option(
        metavar="SHARE", help="Moves that a policy may make to save, a new request or resize."
    ),
]
SurviveOption = Annotated[
    Survive | None,
    typer.Option(help="Keep enough links on that no one such failure separates a request's ends."),
]
MaxUtilisationOption = Annotated[
    float | None,
    typer.Option(
        metavar="SHARE", help="Fill a link beyond this share only when no reply stays within it."
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FIELD=HEADING",
        help="Read a field from this column or attribute, as in capacity=bw. Repeat it for more.",
        rich_help_panel=_FILES,
    ),
]
DirectionOption = Annotated[
    Direction | None,
    typer.Option(
        help="Whether links are one-way, two-way with one capacity, or have a capacity each way.",
        rich_help_panel=_FILES,
    ),
]
UnitOption = Annotated[
    str | None,
    typer.Option(
        help="The network's unit, such as Gbit/s. Numbers in another unit are converted to it.",
        rich_help_panel=_FILES,
    ),
]
SeriesOption = Annotated[
    bool,
    typer.Option(
        "--series", help="The table is a traffic matrix over time.", rich_help_panel=_FILES
    ),
]


@dataclass(frozen=True)
class Reading:
    """The flags that say how files are read. A command gets them through `reads`."""

    sigma: SigmaOption = None
    xi: XiOption = None
    alpha: AlphaOption = None
    column: ColumnOption = None
    direction: DirectionOption = None
    unit: UnitOption = None
    series: SeriesOption = False
    schema_registry: SchemaRegistry = None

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
        )

    def recording(
        self,
        source: str,
        network: "Network | None" = None,
        connection: "ConnectionSettings | None" = None,
    ) -> Iterator["MessageBatch"]:
        """A file or topic of requests, with demands in the unit of `network`."""
        from gnd_worker.cli.sources import open_recording

        return open_recording(
            source,
            connection,
            columns=self.column or (),
            unit=network.unit if network else self.unit,
            latency_unit=network.latency_unit if network else None,
            series=self.series,
            schema_registry=self.schema_registry,
        )


NETWORK = ("sigma", "xi", "alpha", "column", "direction", "unit")
RECORDING = ("column", "unit", "series", "schema_registry")

Command = Callable[..., None]


def reads(*groups: tuple[str, ...]) -> Callable[[Command], Command]:
    """Gives a command these groups of flags, gathered in its parameter `reading`."""
    flags = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for flag in inspect.signature(Reading).parameters.values()
        if any(flag.name in group for group in groups)
    ]

    def with_flags(command: Command) -> Command:
        @wraps(command)
        def gathering(**given: Any) -> None:
            reading = Reading(**{flag.name: given.pop(flag.name) for flag in flags})
            command(reading=reading, **given)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
        gathering.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        gathering.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
        return gathering

    return with_flags
