"""The paper's algorithm on networkx as an exactly-once Quix Streams application.

Loads live in memory only, which favours it: the worker also journals and checkpoints them.
"""

import sys
from pathlib import Path

from quixstreams import Application

from benchmarks.peers.routers import NetworkxRouter
from gnd_worker.model.network import Network


def serve(servers: str, group: str, source: str, target: str, network_file: str) -> None:
    router = NetworkxRouter(Network.model_validate_json(Path(network_file).read_bytes()))
    app = Application(
        broker_address=servers,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=1.0,
        state_dir=str(Path(network_file).with_name("quix-state")),
        loglevel="WARNING",
    )
    requests = app.topic(source, value_deserializer="bytes")
    replies = app.topic(target, value_serializer="bytes")
    app.dataframe(requests).apply(router.answer).to_topic(replies)
    app.run()


if __name__ == "__main__":
    serve(*sys.argv[1:])
