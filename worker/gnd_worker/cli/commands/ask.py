"""`gnd ask`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import GndError, InputError

if TYPE_CHECKING:
    from gnd_worker.kafka.connection import TopicSettings


def ask(
    *,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The node to start from.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="The node to reach.")],
    demand: Annotated[float, typer.Option(help="The load to put on each link.")] = 1,
    network: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if several are served.")
    ] = None,
    request_id: Annotated[
        str | None, typer.Option("--id", help="A repeated id adds no load. Default: a new one.")
    ] = None,
    ttl: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End by itself after this long.")
    ] = None,
    start_on: Annotated[
        list[str] | None,
        typer.Option(metavar="ID,...", help="The links or nodes of a circuit that exists already."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Quote the reply, and change nothing.")
    ] = False,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the reply.")] = 30,
    settings: Annotated["TopicSettings", options.connection(options.REPLIES_TOPIC)],
) -> None:
    """Ask a running worker for a route, and print its reply as JSON, even a rejection."""
    if ttl is not None and not 0 < ttl < math.inf:
        raise InputError(f"--ttl is {ttl:g}; give seconds above 0, such as 3600")

    from gnd_worker.client.calls import NoReplyError
    from gnd_worker.client.client import Client
    from gnd_worker.formats.files.cells import split_items

    given = settings.model_dump(exclude_unset=True)
    options: dict[str, Any] = {"dry_run": True} if dry_run else {}
    options |= {} if ttl is None else {"ttl": ttl}
    if start_on:
        options["start_on"] = start_on if len(start_on) > 1 else split_items(start_on[0], "|;,>")
    with Client(**given, network=network, timeout=timeout) as client:
        try:
            reply = client.route(source, target, demand, id=request_id, **options)
        except NoReplyError as error:
            raise GndError(
                f"{error}. To ask again with no second load, add --id {error.id}"
            ) from None
    typer.echo(reply.model_dump_json(exclude_unset=True))
