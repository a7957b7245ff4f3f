"""`gnd run`: the worker."""

import gc
import logging
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnd_worker.cli import connection_options as kafka
from gnd_worker.cli import options
from gnd_worker.cli.stderr import configure_logging

if TYPE_CHECKING:
    from gnd_worker.stream.settings import WorkerSettings
    from gnd_worker.stream.worker import Worker

_log = logging.getLogger(__name__)

# The Kafka client's thread and the loop hand work to each other; Python's 5 ms would delay each.
_THREAD_SWITCH_SECONDS = 0.001


def _option(panel: str | None, text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, **more)


def run(
    network: Annotated[
        list[str] | None,
        _option(
            None, "One or more network files, or such as topohub:sndlib/geant.", metavar="FILE..."
        ),
    ] = None,
    more_networks: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
    config: Annotated[
        Path | None, _option(None, "A TOML file of these settings.", envvar="GND_CONFIG")
    ] = None,
    policy: options.PolicyOption = None,
    plan: Annotated[
        list[Path] | None,
        _option(None, "A file from `gnd plan`. Repeat it for more networks.", metavar="PLAN"),
    ] = None,
    tau: Annotated[
        float | None, _option(None, "The slack allowed for inexact searches. Default: 1.")
    ] = None,
    retry_window: Annotated[
        int | None, _option(None, "How many finished ids a network remembers. Default: 100,000.")
    ] = None,
    move_budget: Annotated[
        float | None,
        _option(
            None, "Moves made to save, a new request or resize. Default: 0.05.", metavar="SHARE"
        ),
    ] = None,
    survive: options.SurviveOption = None,
    max_utilisation: options.MaxUtilisationOption = None,
    sigma: options.SigmaOption = None,
    xi: options.XiOption = None,
    alpha: options.AlphaOption = None,
    column: options.ColumnOption = None,
    direction: options.DirectionOption = None,
    unit: options.UnitOption = None,
    bootstrap_servers: kafka.BootstrapServers = None,
    group: Annotated[str | None, _option("Kafka", "Shared by all workers. Default: gnd.")] = None,
    requests_topic: Annotated[str | None, _option("Kafka", "Default: gnd-requests.")] = None,
    replies_topic: Annotated[str | None, _option("Kafka", "Default: gnd-replies.")] = None,
    dead_letter_topic: Annotated[
        str | None, _option("Kafka", "Default: the requests topic and -dead-letters.")
    ] = None,
    links_topic: Annotated[
        str | None, _option("Kafka", "Where link events go. Default: nowhere.", metavar="TOPIC")
    ] = None,
    partitions: Annotated[
        int | None, _option("Kafka", "For a new requests topic. Default: one a network, up to 12.")
    ] = None,
    client: kafka.Client = None,
    batch_size: Annotated[
        int | None, _option("Kafka", "The most requests in a transaction. Default: 10,000.")
    ] = None,
    session_timeout: Annotated[
        float | None, _option("Kafka", "Seconds until a silent worker is replaced. Default: 6.")
    ] = None,
    max_poll_interval: Annotated[
        float | None, _option("Kafka", "Seconds until a hung worker is replaced. Default: 300.")
    ] = None,
    broker_timeout: kafka.BrokerTimeout = None,
    client_settings: kafka.ClientSettings = None,
    schema_registry: kafka.SchemaRegistry = None,
    state_dir: Annotated[
        Path | None, _option("State", "This worker's checkpoints. Default: gnd-state.")
    ] = None,
    journal_slack_bytes: Annotated[
        int | None, _option("State", "How far the journal may outgrow the state. Default: 4 MiB.")
    ] = None,
    accept_data_loss: Annotated[
        bool | None,
        typer.Option(
            "--accept-data-loss",
            help="Go on without what the worker has reported missing.",
            rich_help_panel="State",
        ),
    ] = None,
    listen: Annotated[
        str | None, _option("Monitoring", "For metrics and probes. Default: 127.0.0.1:9464.")
    ] = None,
    api_token: Annotated[
        str | None,
        _option(
            "Monitoring",
            "The bearer token for the page and /v1. GND_API_TOKEN keeps it out of `ps`.",
            metavar="TOKEN",
        ),
    ] = None,
    api_token_file: Annotated[Path | None, _option("Monitoring", "A file that holds it.")] = None,
    max_resource_series: Annotated[
        int | None, _option("Monitoring", "The most load series a network. Default: 1,000.")
    ] = None,
    bound_cpu_share: Annotated[
        float | None, _option("Monitoring", "Of one core, for the lower bound. Default: 0.1.")
    ] = None,
    log_level: Annotated[
        str | None, _option("Monitoring", "debug, info (the default), warning or error.")
    ] = None,
    log_format: Annotated[str | None, _option("Monitoring", "text (the default) or json.")] = None,
    security_protocol: kafka.SecurityProtocol = None,
    ssl_ca_file: kafka.SslCaFile = None,
    ssl_cert_file: kafka.SslCertFile = None,
    ssl_key_file: kafka.SslKeyFile = None,
    ssl_key_password_file: kafka.SslKeyPasswordFile = None,
    sasl_mechanism: kafka.SaslMechanism = None,
    sasl_username: kafka.SaslUsername = None,
    sasl_password_file: kafka.SaslPasswordFile = None,
    sasl_token_url: kafka.SaslTokenUrl = None,
    sasl_scope: kafka.SaslScope = None,
    sasl_extensions: kafka.SaslExtensions = None,
) -> None:
    """Answer the requests on a Kafka topic, each exactly once.

    Every option is also a GND_* variable, such as GND_STATE_DIR, and a key in the --config file.
    """
    flags = {name: value for name, value in locals().items() if value not in ([], ())}
    flags["network"] = [*(network or ()), *(more_networks or ())] or None
    stop = _StopSignal()

    from gnd_worker.stream.settings import WorkerSettings, load_settings

    known = flags.keys() & WorkerSettings.model_fields.keys()
    settings = load_settings({name: flags[name] for name in known}, config)
    configure_logging(settings.log_level, settings.log_format == "json", with_time=True)
    sys.setswitchinterval(_THREAD_SWITCH_SECONDS)
    _work(settings, stop)
    _log.info("stopped")


class _StopSignal:
    """SIGTERM or Ctrl-C lets the batch finish. A second one does not wait, which is safe too."""

    def __init__(self) -> None:
        self.received = False
        self.worker: Worker | None = None
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._receive)

    def _receive(self, number: int, _: object) -> None:
        self.received = True
        signal.signal(number, signal.SIG_DFL)
        if self.worker is None or not self.worker.joined:
            sys.exit(0)


def _work(settings: "WorkerSettings", stop: _StopSignal) -> None:
    from gnd_worker.kafka.connect import connect
    from gnd_worker.state.checkpoint import StateFolder
    from gnd_worker.stream.observer import Health
    from gnd_worker.stream.runtime import Runtime
    from gnd_worker.stream.served import Served
    from gnd_worker.stream.worker import Worker
    from gnd_worker.telemetry.monitor import Monitor
    from gnd_worker.telemetry.server import serve

    served = Served.load(settings)
    folder, monitor = StateFolder(settings.state_dir), Monitor(settings.max_resource_series)
    with ExitStack() as stack:
        cluster = stack.enter_context(closing(connect(settings)))
        folder.lock()
        stack.callback(folder.unlock)
        monitor.health(Health(True, False, "starting"))
        stop.worker = Worker(settings, served, cluster, folder, monitor, Runtime())
        lookups, token = stop.worker.lookups, settings.api_secret()
        stack.enter_context(serve(monitor, settings.listen, lookups, token))
        served.rehearse()
        gc.freeze()  # Else each full collection would walk every network again.
        stop.worker.run(lambda: stop.received)
