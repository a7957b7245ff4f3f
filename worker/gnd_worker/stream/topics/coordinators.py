"""Why a cluster that answers may still have no coordinator for groups or transactions."""

from gnd_worker.kafka.interface import BrokerError, Cluster

_KAFKAS_REPLICAS = 3


def without_coordinator(cluster: Cluster, topic: str, error: BrokerError) -> BrokerError:
    """The error, with its likely cause. Raises another if the cluster does not answer at all.

    Coordinators live on two internal topics, which Kafka will not make with too few brokers. It
    tells a client only to wait.
    """
    brokers = cluster.replication(topic).brokers
    if brokers >= _KAFKAS_REPLICAS:
        return error
    return BrokerError(
        f"{error}. The cluster answers, but has {brokers} broker(s), and by default Kafka needs "
        f"{_KAFKAS_REPLICAS} for groups and transactions. If this goes on, set the broker's "
        "transaction.state.log.replication.factor, transaction.state.log.min.isr and "
        "offsets.topic.replication.factor to 1"
    )
