"""The real worker among other programs: Kafka's Java tools, kcat, and compressing producers."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from gnd_worker.cli.options import Reading
from gnd_worker.tools.local_broker import run_tool
from tests.support.clusters import CLIENTS, plain, real_cluster
from tests.support.tools import program
from tests.support.worker_process import Site
from tests.support.worker_traffic import Unbroken, mixed, ring, routes

CODECS = ["gzip", "snappy", "lz4", "zstd"]


def console_producer(site, lines, *options):
    arguments = ["--bootstrap-server", site.bootstrap_servers, "--topic", site.requests, *options]
    run_tool("org.apache.kafka.tools.ConsoleProducer", arguments, stdin=b"\n".join(lines) + b"\n")


def console_consumer(site, topic, count, *columns):
    arguments = ["--bootstrap-server", site.bootstrap_servers, "--topic", topic]
    arguments += ["--from-beginning", "--isolation-level", "read_committed"]
    arguments += ["--max-messages", str(count), *(f"--property=print.{c}=true" for c in columns)]
    return run_tool("org.apache.kafka.tools.consumer.ConsoleConsumer", arguments)


def kcat(site, *options, stdin=None):
    command = [program("kcat"), "-b", site.bootstrap_servers, "-t", site.requests, "-q", *options]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def replayed(source):
    values = [value for batch in Reading().recording(str(source)) for value in batch.values]
    return Unbroken([ring()], values).replies


def test_java_tools_and_every_codec_talk_to_the_worker(broker, jvm, tmp_path):
    with Site(broker.bootstrap_servers, tmp_path) as site:
        site.cluster.create_topic(site.requests, 1, {})
        sent = []
        for codec in ["none", *CODECS]:
            sent += (lines := routes(200, prefix=f"java-{codec}"))
            console_producer(site, lines, "--compression-codec", codec)
        for codec in CODECS:
            for client in CLIENTS:
                sent += (lines := routes(200, prefix=f"{client}-{codec}"))
                compressing = {"client_settings": {"compression.type": codec}}
                with real_cluster(site.bootstrap_servers, client, **compressing) as bench:
                    producer = bench.producer()
                    producer.send(plain(site.requests, lines))
                    producer.flush()
        site.start()
        expected = Unbroken([ring()], sent).replies
        assert console_consumer(site, site.replies, len(sent)).splitlines() == expected
        with real_cluster(site.bootstrap_servers, "confluent") as bench:
            assert bench.values(site.requests) == sent


@pytest.fixture(scope="module")
def answered(broker, tmp_path_factory):
    """A topic of good and bad messages, some from kcat, and the worker's replies to them."""
    with Site(broker.bootstrap_servers, tmp_path_factory.mktemp("dumps")) as site:
        messages = mixed(120)
        messages += [b"\0\0\0\0\n" + framed for framed in routes(3, prefix="framed")]
        messages.append(json.dumps({"id": "é\t", "source": "n0", "target": "n1"}).encode())
        keys = [b"key %d" % n if n % 2 else None for n in range(len(messages))]
        headers = [[("traceparent", b"00-ab")] if n % 3 else None for n in range(len(messages))]
        site.send(messages, keys=keys, headers=headers)
        kcat(site, "-P", "-z", "zstd", stdin=b"\n".join(lines := routes(20, prefix="kcat")))
        messages += lines
        site.start()
        count = len(Unbroken([ring()], messages).replies)
        yield site, len(messages), site.final_replies(count)


@pytest.mark.parametrize("options", [["-J"], []], ids=["json", "values"])
def test_a_dump_by_kcat_replays_to_the_workers_replies(answered, tmp_path, options):
    site, _, replies = answered
    (tmp_path / "dump").write_bytes(kcat(site, "-C", "-e", *options))
    assert replayed(tmp_path / "dump") == replies


def test_dumps_by_the_console_consumer_replay_to_the_workers_replies(jvm, answered, tmp_path):
    site, count, replies = answered
    layouts = [(), ("key",), ("timestamp", "partition", "offset", "headers", "key")]
    with ThreadPoolExecutor() as pool:
        dumps = pool.map(lambda c: console_consumer(site, site.requests, count, *c), layouts)
        for dump in dumps:
            (tmp_path / "dump").write_bytes(dump)
            assert replayed(tmp_path / "dump") == replies
