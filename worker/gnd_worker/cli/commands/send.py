"""`gnd send`."""

from typing import Annotated

import typer

from gnd_worker.cli import connection_options as kafka
from gnd_worker.cli.options import RecordingArgument
from gnd_worker.model.errors import GndError, InputError


def send(
    context: typer.Context,
    recording: RecordingArgument,
    speed: Annotated[
        float | None,
        typer.Option(help="Keep the recording's pace (1), or a multiple. Default: all at once."),
    ] = None,
    partition: Annotated[
        int, typer.Option(min=0, max=9999, help="All go to this one, which keeps their order.")
    ] = 0,
    bootstrap_servers: kafka.BootstrapServers = None,
    topic: kafka.Topic = None,
    config: kafka.Config = None,
    client: kafka.Client = None,
    broker_timeout: kafka.BrokerTimeout = None,
    client_settings: kafka.ClientSettings = None,
    security_protocol: kafka.SecurityProtocol = None,
    ssl_ca_file: kafka.SslCaFile = None,
    ssl_cert_file: kafka.SslCertFile = None,
    ssl_key_file: kafka.SslKeyFile = None,
    ssl_key_password_file: kafka.SslKeyPasswordFile = None,
    sasl_mechanism: kafka.SaslMechanism = None,
    sasl_username: kafka.SaslUsername = None,
    sasl_password_file: kafka.SaslPasswordFile = None,
) -> None:
    """Send a recording to a topic, in order, with its keys and headers."""
    from contextlib import closing
    from itertools import chain, islice

    from gnd_worker.cli.progress import progress_bar
    from gnd_worker.cli.sources import open_recording
    from gnd_worker.kafka.interface import BrokerError
    from gnd_worker.tools.player import Pace, Player

    if speed is not None and not speed > 0:
        raise InputError("--speed must be above 0; 2 is twice the recording's pace")
    settings = kafka.connection_from(context.params, config)
    topic = topic or settings.requests_topic
    pace = Pace(speed) if speed else None
    batches = open_recording(recording, settings)
    # A file that cannot be read is refused before any topic is made.
    first = [] if recording == "-" else list(islice(batches, 1))
    with closing(Player(settings, topic, partition)) as player, progress_bar("sending") as update:
        try:
            for batch in chain(first, batches):
                player.play(batch, recording, pace)
                update(batch.progress, f"{player.sent:,} messages")
        except BrokerError as error:
            raise GndError(
                f"{error}. At least the first {player.sent:,} messages arrived; sending them again "
                "is safe, as a repeated id adds no load"
            ) from None
    typer.echo(f"sent {player.sent:,} messages to {topic}")
    if player.too_large:
        raise GndError(f"{player.too_large:,} messages were too large to send; split them")
