"""A real `gnd run` beside a local broker, for the demo, the tests and the benchmarks."""

import os
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from gnd_worker.model.errors import GndError
from gnd_worker.tools.local_broker.child import Child
from gnd_worker.tools.local_broker.properties import LOOPBACK, free_port

# A first start compiles the oracles.
_START_SECONDS = 600


class LocalWorker(Child):
    """Its state and log are in `folder`. Of the `GND_*` variables it gets only `variables`."""

    def __init__(
        self, arguments: Sequence[str], folder: Path, variables: Mapping[str, str] | None = None
    ) -> None:
        self.address = f"{LOOPBACK}:{free_port()}"
        own = ["--listen", self.address, "--state-dir", str(folder / "state")]
        others = {k: v for k, v in os.environ.items() if not k.upper().startswith("GND_")}
        folder.mkdir(parents=True, exist_ok=True)
        super().__init__(
            [sys.executable, "-m", "gnd_worker", "run", *arguments, *own],
            folder / "worker.log",
            environment=others | dict(variables or {}),
        )

    def await_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self.page("/readyz") is None:
            self.check_alive()
            if time.monotonic() > deadline:
                raise GndError(f"the worker did not get ready; it said:\n{self.output()[-2000:]}")
            time.sleep(0.1)

    def check_alive(self) -> None:
        if self.status is not None:
            raise GndError(f"the worker has stopped; it said:\n{self.output()[-2000:]}")

    def page(self, path: str) -> str | None:
        """None unless the answer is 200."""
        try:
            with closing(HTTPConnection(self.address, timeout=5)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.read().decode() if response.status == HTTPStatus.OK else None
        except (OSError, HTTPException):
            return None

    def metrics(self) -> dict[str, list[tuple[dict[str, str], float]]]:
        """Labels and values, by the name of the series."""
        series: dict[str, list[tuple[dict[str, str], float]]] = {}
        for family in text_string_to_metric_families(self.page("/metrics") or ""):
            for sample in family.samples:
                series.setdefault(sample.name, []).append((sample.labels, sample.value))
        return series
