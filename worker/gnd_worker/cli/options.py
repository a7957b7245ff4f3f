"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.model.rules import Survive
from gnd_worker.policies.names import PolicyName

_COSTS = "Default cost, for a file that has none"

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
