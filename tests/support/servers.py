"""Servers that a test starts, on loopback."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(nothing_missing, *processes, seconds=200):
    """Until the function gives an empty value. A cold numba cache takes most of the time."""
    deadline = time.monotonic() + seconds
    while missing := nothing_missing():
        assert time.monotonic() < deadline, missing
        assert all(process.poll() is None for process in processes), "a process has ended"
        time.sleep(0.3)
