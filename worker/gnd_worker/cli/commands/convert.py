"""`gnd convert`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options

log = logging.getLogger(__name__)


def convert(
    *,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A table, a workbook or a graph file, or such as topohub:sndlib/geant.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="NETWORK",
            help="A table if it ends in .csv. Default: standard output.",
        ),
    ] = None,
    reading: options.ReadsNetwork,
) -> None:
    """Write a network of any form as our JSON or as a table, to check it or to edit its costs."""
    from gnd_worker.formats.files.documents import document_text
    from gnd_worker.formats.networks.load import write_network
    from gnd_worker.formats.networks.network_json import network_document

    network = reading.network(file)
    if output is None or str(output) == "-":
        sys.stdout.buffer.write(document_text(network_document(network)).encode())
        return
    write_network(network, output)
    kind = "directed" if network.directed else "duplex" if network.duplex else "undirected"
    resources = f", {len(network.resources)} resources" if network.resources else ""
    nodes, links = len(network.node_ids()), len(network.links)
    log.info("wrote %s: %d nodes, %d %s links%s", output, nodes, links, kind, resources)
