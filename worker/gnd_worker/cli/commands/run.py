"""`gnd run`: the worker."""

import gc
import logging
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnd_worker.cli import options
from gnd_worker.cli.options import flag, panel
from gnd_worker.cli.stderr import configure_logging

if TYPE_CHECKING:
    from gnd_worker.stream.settings import WorkerSettings
    from gnd_worker.stream.worker import Worker

_log = logging.getLogger(__name__)

# The Kafka client's thread and the loop hand work to each other; Python's 5 ms would delay each.
_THREAD_SWITCH_SECONDS = 0.001


# Each is the setting of its name in `WorkerSettings`, which has the default and the checks.
_SETTINGS = {
    "plan": flag(
        list[Path], "A file from `gnd plan`. Repeat it for more networks.", metavar="PLAN"
    ),
    "tau": flag(float, "The slack allowed for inexact searches. Default: 1."),
    "retry_window": flag(int, "How many finished ids a network remembers. Default: 100,000."),
    **options.RULES,
    **options.COSTS,
    **options.FILE_HINTS,
    **panel(
        "Kafka",
        **options.SERVERS,
        group=flag(str, "Shared by all workers. Default: gnd."),
        requests_topic=flag(str, "Default: gnd-requests."),
        **options.REPLIES_TOPIC,
        dead_letter_topic=flag(str, "Default: the requests topic and -dead-letters."),
        links_topic=flag(str, "Where link events go. Default: nowhere.", metavar="TOPIC"),
        partitions=flag(int, "For a new requests topic. Default: one a network, up to 12."),
        tick_interval=flag(float, "Seconds between its own ticks; 0 writes none. Default: 10."),
        **options.CLIENT,
        batch_size=flag(int, "The most requests in a transaction. Default: 10,000."),
        session_timeout=flag(float, "Seconds until a silent worker is replaced. Default: 6."),
        max_poll_interval=flag(float, "Seconds until a hung worker is replaced. Default: 300."),
        **options.CLIENT_TUNING,
        **options.REGISTRY,
    ),
    **panel(
        "State",
        state_dir=flag(Path, "This worker's checkpoints. Default: gnd-state."),
        from_=flag(
            list[Path],
            "A snapshot, for its network if that has no state. Repeat it for more networks.",
            "--from",
            metavar="FILE",
        ),
        journal_slack_bytes=flag(int, "How far the journal may outgrow the state. Default: 4 MiB."),
        accept_data_loss=flag(
            bool, "Go on without what the worker has reported missing.", "--accept-data-loss"
        ),
    ),
    **panel(
        "Monitoring",
        listen=flag(str, "For metrics and probes. Default: 127.0.0.1:9464."),
        api_token=flag(
            str,
            "The bearer token for the page and /v1. GND_API_TOKEN keeps it out of `ps`.",
            metavar="TOKEN",
        ),
        api_token_file=flag(Path, "A file that holds it."),
        max_resource_series=flag(int, "The most load series a network. Default: 1,000."),
        bound_cpu_share=flag(float, "Of one core, for the lower bound. Default: 0.1."),
        log_level=flag(str, "debug, info (the default), warning or error."),
        log_format=flag(str, "text (the default) or json."),
    ),
    **options.SECURITY,
}


def run(
    *,
    network: Annotated[
        list[str] | None,
        typer.Option(
            help="One or more network files, or such as topohub:sndlib/geant.", metavar="FILE..."
        ),
    ] = None,
    more_networks: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
    config: Annotated[
        Path | None, typer.Option(help="A TOML file of these settings.", envvar="GND_CONFIG")
    ] = None,
    policy: options.PolicyOption = None,
    flags: Annotated[dict[str, Any], options.Group(dict, _SETTINGS)],
) -> None:
    """Answer the requests on a Kafka topic, each exactly once.

    Every option is also a GND_* variable, such as GND_STATE_DIR, and a key in the --config file.
    """
    flags |= {"network": [*(network or ()), *(more_networks or ())] or None, "policy": policy}
    flags["from"] = flags.pop("from_")
    stop = _StopSignal()

    from gnd_worker.stream.settings import WorkerSettings, read_config

    settings = WorkerSettings.load(flags, read_config(config))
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
        served.warm_up()
        gc.freeze()  # Else each full collection would walk every network again.
        stop.worker.run(lambda: stop.received)
