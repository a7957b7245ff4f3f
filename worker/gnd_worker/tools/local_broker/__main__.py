"""`make broker`: one broker in the foreground, until SIGTERM or Ctrl-C."""

import argparse
import logging
import signal
import sys
import time
from pathlib import Path

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.jvm import JvmBroker

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> int:
    parser = argparse.ArgumentParser(description="Run one Apache Kafka broker on loopback.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, required=True, help="made if missing, and kept")
    arguments = parser.parse_args()
    if not 0 < arguments.port < 2**16:
        parser.error("--port must be from 1 to 65535")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    # In our process group, so that whoever signals the group reaches the JVM itself.
    broker = JvmBroker(arguments.data, arguments.port, own_session=False)
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt_once)
    try:
        broker.start()
        print(f"Kafka is ready on {broker.bootstrap_servers}; log: {broker.log_file}", flush=True)
        while broker.pid is not None:
            time.sleep(0.2)
        raise GndError(f"the broker has stopped; see {broker.log_file}")
    except KeyboardInterrupt:
        return 0
    except GndError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    finally:
        broker.stop()


def _interrupt_once(*_: object) -> None:
    # make passes on a signal that the whole group has already had.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


if __name__ == "__main__":
    sys.exit(main())
