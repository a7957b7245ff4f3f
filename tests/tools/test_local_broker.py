"""`make broker`, and children that do not outlive their parent."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker import JvmBroker, free_port
from tests.support.clusters import real_cluster


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def foreground(port, data):
    command = [
        sys.executable,
        "-m",
        "gnd_worker.tools.local_broker",
        f"--port={port}",
        f"--data={data}",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert b"ready" in process.stdout.readline()
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_it_keeps_its_data_stops_on_sigterm_and_dies_with_its_parent(jvm, tmp_path):
    port, data = free_port(), tmp_path / "d\\é ta"
    with foreground(port, data) as process:
        with real_cluster(f"127.0.0.1:{port}") as bench:
            bench.write(topic := bench.topic(), [b"kept"])
        process.terminate()
        assert process.wait(60) == 0
        assert not is_listening(port)
    with foreground(port, data) as process, real_cluster(f"127.0.0.1:{port}") as bench:
        assert bench.values(topic) == [b"kept"]
        process.kill()
        bench.until(lambda: time.sleep(0.05) or not is_listening(port))


def test_a_port_in_use_is_named(jvm, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(GndError, match="another port"),
    ):
        JvmBroker(tmp_path, taken.getsockname()[1]).start()
