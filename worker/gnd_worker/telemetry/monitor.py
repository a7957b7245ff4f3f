"""What the worker has reported, kept for whoever asks."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric as Family

from gnd_worker.model.errors import ErrorCode
from gnd_worker.stream.observer import BatchReport, Health, NetworkView, Observer, RecoverySource
from gnd_worker.telemetry import catalogue
from gnd_worker.telemetry.catalogue import CATALOGUE, Metric
from gnd_worker.telemetry.histogram import Histogram
from gnd_worker.telemetry.history import History, Point
from gnd_worker.telemetry.series import Series, network_series

STALLED_AFTER_SECONDS = 300

_Values = defaultdict[tuple[Metric, tuple[str, ...]], float]


class Monitor(Observer):
    """The loop's calls only store values. Series are built when scraped, on the scraper's thread.

    Values are filed under their network or partition, so that they go when it does.
    """

    def __init__(self, max_resource_series: int) -> None:
        self._max_resource_series = max_resource_series
        self._lock = threading.Lock()
        self._health = (Health(healthy=True, ready=False, detail="starting"), time.monotonic())
        self._views: dict[str, NetworkView] = {}
        self._histories: dict[str, History] = {}
        self._of_network: defaultdict[str, _Values] = defaultdict(lambda: defaultdict(float))
        self._of_partition: defaultdict[int, dict[Metric, float]] = defaultdict(dict)
        self._histograms = {m: Histogram() for m in CATALOGUE if m.kind == "histogram"}
        # A counter starts at 0, or Prometheus would miss its first increase.
        self._of_worker: _Values = defaultdict(
            float, {(m, ()): 0 for m in CATALOGUE if m.kind == "counter" and not m.labels}
        )
        for source in get_args(RecoverySource):
            self._of_worker[catalogue.RECOVERIES, (source,)] = 0
        self._of_worker[catalogue.BUILD_INFO, (version("gnd-worker"),)] = 1

    def health(self, health: Health) -> None:
        self._health = (health, time.monotonic())

    def network_changed(self, view: NetworkView) -> None:
        with self._lock:
            if view.name not in self._views:
                self._histories[view.name] = History()
                counters = self._of_network[view.name]
                for status in ("assigned", "rejected"):
                    counters[catalogue.REQUESTS, (view.name, "route", status)] += 0
                for code in get_args(ErrorCode):
                    counters[catalogue.REJECTIONS, (view.name, code)] += 0
            self._views[view.name] = view
            self._histories[view.name].add(view)

    def network_dropped(self, name: str) -> None:
        with self._lock:
            self._views.pop(name, None)
            self._histories.pop(name, None)
            self._of_network.pop(name, None)

    def batch_committed(self, report: BatchReport) -> None:
        with self._lock:
            for network, replies in report.replies.items():
                for (kind, status), count in replies.items():
                    self._of_network[network][catalogue.REQUESTS, (network, kind, status)] += count
            for network, errors in report.errors.items():
                for code, count in errors.items():
                    self._of_network[network][catalogue.REJECTIONS, (network, code)] += count
            self._of_worker[catalogue.DEAD_LETTERS, ()] += report.dead_letters
            self._of_worker[catalogue.TOMBSTONES, ()] += report.tombstones
            self._of_worker[catalogue.FORWARDED, ()] += report.forwarded
            self._histograms[catalogue.BATCH_SECONDS].observe(report.seconds)
            for seconds, requests in report.latencies:
                self._histograms[catalogue.LATENCY].observe(seconds, requests)

    def transaction_failed(self, partition: int) -> None:
        with self._lock:
            self._of_worker[catalogue.TRANSACTION_FAILURES, ()] += 1

    def lag(self, partition: int, messages: int) -> None:
        with self._lock:
            self._of_partition[partition][catalogue.LAG] = messages

    def partition_recovered(self, partition: int, seconds: float, source: RecoverySource) -> None:
        with self._lock:
            self._of_partition[partition][catalogue.RECOVERY_SECONDS] = seconds
            self._of_worker[catalogue.RECOVERIES, (source,)] += 1

    def partition_dropped(self, partition: int) -> None:
        with self._lock:
            self._of_partition.pop(partition, None)

    def checkpoint_written(self, partition: int, seconds: float, size_bytes: int) -> None:
        with self._lock:
            self._of_partition[partition] |= {
                catalogue.CHECKPOINT_TIME: time.time(),
                catalogue.CHECKPOINT_SIZE: size_bytes,
                catalogue.CHECKPOINT_FAILING: 0,
            }
            self._histograms[catalogue.CHECKPOINT_SECONDS].observe(seconds)

    def checkpoint_failed(self, partition: int) -> None:
        with self._lock:
            self._of_partition[partition][catalogue.CHECKPOINT_FAILING] = 1
            self._of_worker[catalogue.CHECKPOINT_FAILURES, ()] += 1

    def snapshot_written(self, partition: int) -> None:
        with self._lock:
            self._of_worker[catalogue.SNAPSHOTS, ()] += 1

    def current_health(self) -> Health:
        """The loop's last word, unless the loop has stopped turning."""
        health, reported = self._health
        silence = time.monotonic() - reported
        if silence > STALLED_AFTER_SECONDS:
            return Health(False, False, f"stalled for {silence:.0f} s after: {health.detail}")
        return health

    def watch(self, name: str) -> tuple[list[str], NetworkView | None, list[Point]]:
        """The networks held here, then the view and history of this one, else of the first."""
        with self._lock:
            names = sorted(self._views)
            if not names:
                return [], None, []
            name = name if name in self._views else names[0]
            return names, self._views[name], list(self._histories[name].points)

    def collect(self) -> Iterator[Family]:
        """One scrape, for prometheus-client."""
        health = self.current_health()
        series = [
            Series(catalogue.HEALTHY, (), health.healthy),
            Series(catalogue.READY, (), health.ready),
        ]
        with self._lock:
            views = list(self._views.values())
            stored = [values.copy() for values in (self._of_worker, *self._of_network.values())]
            for partition, gauges in self._of_partition.items():
                series += (Series(m, (str(partition),), value) for m, value in gauges.items())
            histograms = [
                HistogramMetricFamily(m.name, m.help, found.buckets(), found.total_seconds)
                for m, found in self._histograms.items()
            ]
        for values in stored:
            series += (Series(*key, value) for key, value in values.items())
        for view in views:
            series += network_series(view, self._max_resource_series)
        yield from _families(series)
        yield from histograms


def _families(series: list[Series]) -> Iterator[Family]:
    families: dict[Metric, CounterMetricFamily | GaugeMetricFamily] = {}
    for metric, labels, value in series:
        if metric not in families:
            family = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
            families[metric] = family(metric.name, metric.help, labels=metric.labels)
        families[metric].add_metric(labels, float(value))
    return (families[metric] for metric in CATALOGUE if metric in families)
