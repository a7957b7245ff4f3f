"""Choosing the adapter that the setting `client` names. The other one is not imported."""

from importlib.util import find_spec

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import Cluster
from gnd_worker.model.errors import InputError


def connect(connection: ConnectionSettings) -> Cluster:
    """Checks the settings and their files, but does not reach the brokers yet."""
    if connection.client == "kafka-python":
        from gnd_worker.kafka.kafka_python.cluster import KafkaPythonCluster

        return KafkaPythonCluster(connection)
    if find_spec("confluent_kafka") is None:
        raise InputError(
            "the confluent client is not installed; install the `fast` extra "
            "(pip install confluent-kafka), or use --client kafka-python"
        )
    from gnd_worker.kafka.confluent.cluster import ConfluentCluster

    return ConfluentCluster(connection)
