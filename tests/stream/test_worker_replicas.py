"""Three replicated brokers, of which each in turn is killed under load."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from gnd_worker.tools.local_broker import JvmBroker, free_port
from tests.support.clusters import CLIENTS
from tests.support.worker_process import Site
from tests.support.worker_traffic import Unbroken, ring, routes

REPLICATED = {
    "default.replication.factor": "3",
    "min.insync.replicas": "2",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
}
ROUND = 160


@pytest.fixture
def three_brokers(jvm, tmp_path):
    controllers = {str(node): f"127.0.0.1:{free_port()}" for node in (1, 2, 3)}
    voters = ",".join(map("@".join, controllers.items()))
    brokers = [JvmBroker(tmp_path / node, properties=REPLICATED) for node in controllers]
    with ExitStack() as stack:
        for (node, controller), broker in zip(controllers.items(), brokers, strict=True):
            broker.cluster_id = brokers[0].cluster_id
            broker.properties |= {
                "node.id": node,
                "listeners": f"PLAINTEXT://{broker.bootstrap_servers},CONTROLLER://{controller}",
                "controller.quorum.voters": voters,
            }
            stack.push(broker)
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(JvmBroker.start, brokers))
        yield brokers


def all_in_sync(servers):
    topics = AdminClient({"bootstrap.servers": servers}).list_topics(timeout=30).topics.values()
    return all(len(part.isrs) == 3 for topic in topics for part in topic.partitions.values())


def check_the_warning_of_one_replica(site):
    admin = AdminClient({"bootstrap.servers": site.bootstrap_servers})
    lone = f"{site.group}-lone"
    admin.create_topics([NewTopic(f"{lone}-state", 2, 1)])[f"{lone}-state"].result()
    worker = site.start("lone", group=lone)
    worker.says("has one replica, though the cluster has 3 brokers")
    worker.kill()
    admin.delete_topics([f"{lone}-state"])[f"{lone}-state"].result()


def test_replies_go_on_whichever_broker_is_killed(three_brokers, tmp_path):
    servers = ",".join(broker.bootstrap_servers for broker in three_brokers)
    messages = routes(3 * ROUND)
    with ExitStack() as stack:
        sites = []
        for client in CLIENTS:
            (tmp_path / client).mkdir()
            sites.append(stack.enter_context(Site(servers, tmp_path / client, client)))
            check_the_warning_of_one_replica(sites[-1])
        workers = [site.start(batch_size=2, broker_timeout=3, session_timeout=6) for site in sites]
        assert not any("one replica" in worker.ready().log for worker in workers)
        for turn, broker in enumerate(three_brokers):
            if turn:
                three_brokers[turn - 1].start()
            workers[0].until(lambda: all_in_sync(servers))
            for site, worker in zip(sites, workers, strict=True):
                worker.ready()
                site.send(messages[turn * ROUND : (turn + 1) * ROUND])
            for site in sites:
                site.await_replies(turn * ROUND + 1)
            broker.kill()
            for site in sites:
                site.await_replies((turn + 1) * ROUND)
        for site in sites:
            assert site.final_replies(len(messages)) == Unbroken([ring()], messages).replies
        assert any("will be restored" in site.logs() for site in sites), "no kill hit a commit"
