"""`gnd export`."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from gnd_worker.cli import options
from gnd_worker.cli.options import flag, panel
from gnd_worker.model.explain import quoted

_log = logging.getLogger(__name__)

# So that a worker's own flags can be pasted. The journal says all that they would.
_UNUSED = ("replies_topic", "dead_letter_topic", "links_topic", *options.COSTS)
_SETTINGS = {
    "network": flag(
        list[str], "Its name or its file. Default: the journal's only one.", metavar="NETWORK"
    ),
    **{name: options.FILE_HINTS[name] for name in ("column", "unit")},
    **panel(
        "Kafka",
        **options.SERVERS,
        group=flag(str, "The workers' group. Default: gnd."),
        requests_topic=flag(str, "If given, the group must answer this topic."),
        **options.CLIENT,
        **options.CLIENT_TUNING,
    ),
    **options.SECURITY,
    **{name: flag(str, "", hidden=True) for name in _UNUSED},
}


def export(
    *,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Gzipped if it ends in .gz; - is standard output.",
        ),
    ],
    config: Annotated[
        Path | None, typer.Option(help="The worker's TOML file.", envvar="GND_CONFIG")
    ] = None,
    flags: Annotated[dict[str, Any], options.Group(dict, _SETTINGS)],
) -> None:
    """Write a network's state to a snapshot, from the journal. The worker may be up or down."""
    from gnd_worker.kafka.connect import connect
    from gnd_worker.stream.settings import ExportSettings, read_config
    from gnd_worker.tools.exporter import export_network

    given = {name: value for name, value in flags.items() if name not in _UNUSED}
    settings = ExportSettings.load(given, read_config(config))
    with closing(connect(settings)) as cluster:
        totals, place = export_network(cluster, settings, output)
    _log.info(
        "exported %s with %s active requests, up to sequence %d and offset %d of %s",
        *(quoted(totals.network), f"{totals.active_requests:,}", totals.sequence),
        *(place.offset, place.topic),
    )
