"""The client libraries behind `stream.client`."""

from importlib.util import find_spec

from gnd_worker.model.errors import InputError
from gnd_worker.stream.client import Cluster
from gnd_worker.stream.connection import ConnectionSettings


def connect(connection: ConnectionSettings) -> Cluster:
    """Checks the settings and their files, but does not reach the brokers yet."""
    if connection.client == "kafka-python":
        from gnd_worker.stream.clients.kafka_python.cluster import KafkaPythonCluster

        return KafkaPythonCluster(connection)
    if find_spec("confluent_kafka") is None:
        raise InputError(
            "the confluent client is not installed; install the `fast` extra "
            "(pip install confluent-kafka), or use --client kafka-python"
        )
    from gnd_worker.stream.clients.confluent.cluster import ConfluentCluster

    return ConfluentCluster(connection)
