"""What the worker has reported, kept for whoever asks, and the metrics that it gives."""

import threading
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version
from itertools import accumulate
from typing import NamedTuple, get_args

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric as Family

from gnd_worker.model.errors import ErrorCode
from gnd_worker.stream.observer import BatchReport, Health, NetworkView, Observer, RecoverySource
from gnd_worker.telemetry import catalogue
from gnd_worker.telemetry.catalogue import CATALOGUE, Metric
from gnd_worker.telemetry.history import NetworkRecord, Saving
from gnd_worker.telemetry.shortest_paths import Costs, ShortestPathEstimator

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)

_FULLEST = 10
_STATE_LABELS = {"on": "on", "standing by": "standing_by", "asleep": "asleep", "down": "down"}

STALLED_AFTER_SECONDS = 300

_Values = defaultdict[tuple[Metric, tuple[str, ...]], float]


class Histogram:
    """Of durations. It takes weighted samples, unlike prometheus-client's. For one thread."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_BOUNDS) + 1)
        self.total_seconds = 0.0

    def observe(self, seconds: float, times: int = 1) -> None:
        # A producer's clock may be ahead of ours.
        seconds = max(seconds, 0.0)
        self._counts[bisect_left(_BOUNDS, seconds)] += times
        self.total_seconds += seconds * times

    def buckets(self) -> list[tuple[str, float]]:
        """Each upper bound, with the number of samples up to it."""
        bounds = [*(str(float(bound)) for bound in _BOUNDS), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True))


class Series(NamedTuple):
    """One value of a gauge or counter. The labels' values are in the catalogue's order."""

    metric: Metric
    labels: tuple[str, ...]
    value: float


def network_series(record: NetworkRecord, max_resources: int) -> Iterator[Series]:
    """Everything that holds now. What does not hold has no series."""
    view, saving = record.view, record.saving
    summary, bound = view.summary, view.lower_bound
    planned = summary.plan_stage is not None
    has_clock = summary.time is not None
    totals = {
        catalogue.COST: summary.cost,
        catalogue.STANDBY_COST: summary.standby_cost,
        catalogue.SHORTEST_PATH_COST: saving.shortest_paths if saving else None,
        catalogue.SAVING: saving.share if saving else None,
        catalogue.ALL_ON_COST: record.all_on,
        catalogue.BILL_SECONDS: summary.meter.bill_seconds if has_clock else None,
        catalogue.ALL_ON_SECONDS: summary.meter.all_on_seconds if has_clock else None,
        catalogue.CLOCK: summary.time,
        catalogue.PEAK_UTILISATION: summary.peak_utilisation,
        catalogue.UNSAFE_FAILURES: summary.unsafe_failures,
        catalogue.DUAL_BOUND: summary.dual_bound,
        catalogue.LOWER_BOUND: bound,
        catalogue.CERTIFIED_RATIO: summary.bill / bound if bound else None,
        catalogue.GUARANTEE: summary.guarantee,
        catalogue.ORACLE_RATIO: summary.oracle_ratio,
        catalogue.ACTIVE_REQUESTS: summary.active_requests,
        catalogue.ACTIVE_DEMAND: summary.active_demand,
        catalogue.PLAN_STAGE: summary.plan_stage,
        catalogue.GUARD_INTERVENTIONS: summary.guard_interventions if planned else None,
    }
    for metric, value in totals.items():
        if value is not None:
            yield Series(metric, (view.name,), value)
    yield Series(catalogue.NETWORK_INFO, (view.name, str(summary.policy), str(view.partition)), 1)
    for reason, count in record.moves.items():
        yield Series(catalogue.MOVES, (view.name, reason), count)
    yield from _states(view)
    yield from _busiest(view, max_resources)
    yield from _fullest(view, min(max_resources, _FULLEST))


def _states(view: NetworkView) -> Iterator[Series]:
    links = view.layout.link_count
    for state, label in _STATE_LABELS.items() if links else ():
        yield Series(catalogue.LINKS, (view.name, label), view.link_states.count(state))
    if view.members:
        total, up, on = (int(n[:links].sum()) for n in (view.layout.bill.members, *view.members))
        for state, count in {"on": on, "asleep": up - on, "down": total - up}.items():
            yield Series(catalogue.MEMBERS, (view.name, state), count)
    others = len(view.loads) - len(view.layout.network.resources)
    spans = {"link": slice(links), "node": slice(links, others), "other": slice(others, None)}
    for kind, span in spans.items():
        down, loaded = view.down[span], view.loads[span] > 0
        if down.size:
            states = {"lit": loaded & ~down, "dark": ~loaded & ~down, "down": down}
            for state, members in states.items():
                yield Series(catalogue.RESOURCES, (view.name, kind, state), int(members.sum()))


def _busiest(view: NetworkView, limit: int) -> Iterator[Series]:
    layout = view.layout
    # Among the unloaded, links that are down come first: they are what an operator looks for.
    for index in np.lexsort((~view.down, -view.loads))[:limit].tolist():
        labels = (view.name, layout.resource_ids[index])
        yield Series(catalogue.RESOURCE_LOAD, labels, view.loads[index])
        if layout.capacity[index] < np.inf:
            yield Series(catalogue.RESOURCE_CAPACITY, labels, layout.capacity[index])
        if index < layout.link_count:
            link = layout.network.links[index]
            up = int(not view.down[index])
            yield Series(catalogue.LINK_UP, (*labels, link.source, link.target), up)
            yield Series(catalogue.LINK_STATE, (*labels, _STATE_LABELS[view.link_states[index]]), 1)
            if view.members and link.members > 1:
                yield Series(catalogue.LINK_MEMBERS_ON, labels, view.members.on[index])


def _fullest(view: NetworkView, limit: int) -> Iterator[Series]:
    """Apart from the busiest, as a small link can be full with little load."""
    if (shares := view.utilisation) is not None:
        limited = np.flatnonzero(view.layout.capacity < np.inf)
        for index in limited[np.argsort(-shares[limited], kind="stable")[:limit]].tolist():
            labels = (view.name, view.layout.resource_ids[index])
            yield Series(catalogue.RESOURCE_UTILISATION, labels, shares[index])


class Monitor(Observer):
    """The loop's calls only store values. Series are built when scraped, on the scraper's thread.

    Values are filed under their network or partition, so that they go when it does.
    """

    def __init__(self, max_resource_series: int) -> None:
        self._max_resource_series = max_resource_series
        self._lock = threading.Lock()
        self._health = (Health(healthy=True, ready=False, detail="starting"), time.monotonic())
        self._records: dict[str, NetworkRecord] = {}
        self._shortest_paths = ShortestPathEstimator(self._estimated)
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
            last = self._records[view.name].view if view.name in self._records else None
            if last is None:
                self._records[view.name] = NetworkRecord(view)
                counters = self._of_network[view.name]
                for status in ("assigned", "rejected"):
                    counters[catalogue.REQUESTS, (view.name, "route", status)] += 0
                for code in get_args(ErrorCode):
                    counters[catalogue.REJECTIONS, (view.name, code)] += 0
            self._records[view.name].show(view)
        is_same = last and last.workload is view.workload and last.summary.bill == view.summary.bill
        if view.workload is not None and not is_same:
            self._shortest_paths.offer(view, view.workload)

    def _estimated(self, view: NetworkView, costs: Costs) -> None:
        with self._lock:
            if record := self._records.get(view.name):
                record.all_on = costs.all_on
                if (cost := costs.asleep) is not None:
                    record.savings.add(Saving(view.summary.sequence, cost, view.summary.bill))

    def network_dropped(self, name: str) -> None:
        with self._lock:
            self._records.pop(name, None)
            self._of_network.pop(name, None)

    def batch_committed(self, report: BatchReport) -> None:
        with self._lock:
            for network, replies in report.replies.items():
                for (kind, status), count in replies.items():
                    self._of_network[network][catalogue.REQUESTS, (network, kind, status)] += count
            for network, errors in report.errors.items():
                for code, count in errors.items():
                    self._of_network[network][catalogue.REJECTIONS, (network, code)] += count
            for network in report.moves.keys() & self._records.keys():
                self._records[network].moves.update(report.moves[network])
            self._of_worker[catalogue.DEAD_LETTERS, ()] += report.dead_letters
            self._of_worker[catalogue.TOMBSTONES, ()] += report.tombstones
            self._of_worker[catalogue.FORWARDED, ()] += report.forwarded
            if not report.only_ticks:
                self._histograms[catalogue.BATCH_SECONDS].observe(report.seconds)
            for seconds, requests in report.latencies:
                self._histograms[catalogue.LATENCY].observe(seconds, requests)

    def transaction_failed(self, partition: int) -> None:
        with self._lock:
            self._of_worker[catalogue.TRANSACTION_FAILURES, ()] += 1

    def lag(self, partition: int, messages: int) -> None:
        with self._lock:
            self._of_partition[partition][catalogue.LAG] = messages

    def held_up(self, partition: int, waiting: float, upstream: float) -> None:
        with self._lock:
            self._of_partition[partition] |= {
                catalogue.WAITING_SECONDS: waiting,
                catalogue.UPSTREAM_SECONDS: upstream,
            }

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
        """What the loop last reported, unless that was too long ago."""
        health, reported = self._health
        silence = time.monotonic() - reported
        if silence > STALLED_AFTER_SECONDS:
            return Health(False, False, f"stalled for {silence:.0f} s after: {health.detail}")
        return health

    def views(self) -> list[NetworkView]:
        """Of the networks held here, by name."""
        with self._lock:
            return [self._records[name].view for name in sorted(self._records)]

    def watch(self, name: str) -> tuple[list[str], NetworkRecord | None]:
        """The networks held here, and a copy of this one's record, else of the first one's."""
        with self._lock:
            names = sorted(self._records)
            if not names:
                return [], None
            return names, self._records[name if name in self._records else names[0]].copy()

    def collect(self) -> Iterator[Family]:
        """One scrape, for prometheus-client."""
        health = self.current_health()
        series = [
            Series(catalogue.HEALTHY, (), health.healthy),
            Series(catalogue.READY, (), health.ready),
        ]
        with self._lock:
            records = [record.copy() for record in self._records.values()]
            stored = [values.copy() for values in (self._of_worker, *self._of_network.values())]
            for partition, gauges in self._of_partition.items():
                series += (Series(m, (str(partition),), value) for m, value in gauges.items())
            histograms = [
                HistogramMetricFamily(m.name, m.help, found.buckets(), found.total_seconds)
                for m, found in self._histograms.items()
            ]
        for values in stored:
            series += (Series(*key, value) for key, value in values.items())
        for record in records:
            series += network_series(record, self._max_resource_series)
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
