"""What a test's worker process runs. It is forked from a server that has imported this module."""

import os
import resource
import signal
import sys
import time
from importlib import import_module
from pkgutil import resolve_name

from gnd_worker.cli.app import main
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import WorkerSettings
from tests.support.worker_traffic import ring

for _module in (
    "cli.commands.run",
    "stream.worker",
    "kafka.kafka_python.cluster",
    "telemetry.server",
):
    import_module(f"gnd_worker.{_module}")
Served(WorkerSettings.model_construct(), [ring()]).warm_up()


def run(arguments, log, traps, largest_file):
    with open(log, "ab") as file:  # noqa: PTH123
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, resource.RLIM_INFINITY))
    for trap in traps:
        _set(*trap)
    sys.argv = ["gnd", "run", *arguments]
    main()


def _set(target, moment, call, action):
    """At the nth call of `module:Class.method`: "kill", "freeze", or sleep for some seconds."""
    owner_name, _, name = target.rpartition(".")
    owner = resolve_name(owner_name)
    original, calls = getattr(owner, name), 0

    def spring(now):
        if now == moment and calls == call:
            print(f"trap: {action} {moment} {name}", file=sys.stderr, flush=True)
            if isinstance(action, str):
                os.kill(os.getpid(), {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action])
            else:
                time.sleep(action)

    def trapped(*arguments, **named):
        nonlocal calls
        calls += 1
        spring("before")
        result = original(*arguments, **named)
        spring("after")
        return result

    setattr(owner, name, trapped)
