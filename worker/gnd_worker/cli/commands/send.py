"""`gnd send`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import GndError, InputError

if TYPE_CHECKING:
    from gnd_worker.kafka.connection import TopicSettings


def send(
    *,
    recording: options.RecordingArgument,
    speed: Annotated[
        float | None,
        typer.Option(help="Keep the recording's pace (1), or a multiple. Default: all at once."),
    ] = None,
    partition: Annotated[
        int | None,
        typer.Option(min=0, max=9999, help="Send all to this one. Default: each to its network's."),
    ] = None,
    network: Annotated[
        str | None, typer.Option(metavar="NAME", help="For requests and ticks that name none.")
    ] = None,
    reading: options.ReadsRecording,
    settings: Annotated["TopicSettings", options.connection({})],
) -> None:
    """Send a recording to a topic, in order, with its keys and headers."""
    from contextlib import closing
    from itertools import chain, islice

    from gnd_worker.cli.stderr import progress_bar
    from gnd_worker.formats.recordings.batches import addressed
    from gnd_worker.kafka.interface import BrokerError
    from gnd_worker.tools.player import Pace, Player

    if speed is not None and not speed > 0:
        raise InputError("--speed must be above 0; 2 is twice the recording's pace")
    pace = Pace(speed) if speed else None
    batches = reading.recording(recording, settings=settings)
    # A file that cannot be read is refused before any topic is made.
    first = [] if recording == "-" else list(islice(batches, 1))
    with closing(Player(settings, partition)) as player, progress_bar("sending") as update:
        try:
            for batch in chain(first, batches):
                player.play(addressed(batch, network) if network else batch, recording, pace)
                update(batch.progress, f"{player.sent:,} messages")
        except BrokerError as error:
            raise GndError(
                f"{error}. At least the first {player.sent:,} messages arrived; sending them again "
                "is safe, as a repeated id adds no load"
            ) from None
    typer.echo(f"sent {player.sent:,} messages to {settings.requests_topic}")
    if player.too_large:
        raise GndError(f"{player.too_large:,} messages were too large to send; split them")
