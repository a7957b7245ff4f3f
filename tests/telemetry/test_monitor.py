import re
import time
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from gnd_worker.stream.observer import Health
from gnd_worker.telemetry import monitor as monitor_module
from gnd_worker.telemetry.catalogue import CATALOGUE
from gnd_worker.telemetry.history import MAX_POINTS
from gnd_worker.telemetry.monitor import Monitor
from tests.support.servers import wait_for
from tests.support.tools import output_of
from tests.support.views import answered, batch, layout_of, reserved, square, view, view_of

AWKWARD = 'a "b"\\\n{c}'


def samples(monitor):
    families = text_string_to_metric_families(generate_latest(monitor).decode())
    return [sample for family in families for sample in family.samples]


def values(monitor, name, *labels):
    found = (sample for sample in samples(monitor) if sample.name == name)
    return {"/".join(sample.labels[label] for label in labels): sample.value for sample in found}


def showing(*views, cap=100):
    monitor = Monitor(cap)
    for shown in views:
        monitor.network_changed(shown)
    return monitor


@pytest.fixture
def busy():
    """A monitor to which everything has happened."""
    layout = layout_of(("a", AWKWARD), name="square", resources=[{"id": "gpu", "capacity": 8}])
    route = {"id": 1, "source": "a", "target": AWKWARD}
    workload = answered(layout.network, [route]).workload()
    monitor = showing(replace(view(layout, (1, 2), plan_stage=2, time=5.0), workload=workload))
    wait_for(lambda: not values(monitor, "gnd_saving_ratio"))
    monitor.held_up(0, 301.0, 7.0)
    monitor.partition_recovered(0, 1.5, "journal")
    monitor.batch_committed(batch())
    monitor.lag(0, 12)
    monitor.checkpoint_written(0, 0.01, 4096)
    monitor.snapshot_written(0)
    monitor.transaction_failed(0)
    return monitor


def test_a_scrape_holds_exactly_the_catalogue(busy):
    busy.network_changed(view_of(reserved()))
    scraped = {
        (re.sub("_(bucket|sum|count)$", "", sample.name), frozenset(sample.labels) - {"le"})
        for sample in samples(busy)
    }
    assert scraped == {(metric.name, frozenset(metric.labels)) for metric in CATALOGUE}


def test_promtool_finds_no_fault(busy):
    assert output_of("promtool", "check", "metrics", input=generate_latest(busy).decode()) == ""


def test_the_docs_list_exactly_the_catalogue():
    text = (Path(__file__).parents[2] / "docs/monitoring.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(gnd_\w+)(?:\{(.*)\})?` \| (\w+) \|", text, re.MULTILINE)
    assert rows == [
        (m.name, ",".join(label for label in m.labels if label != "network"), m.kind)
        for m in CATALOGUE
    ]


def test_members_and_unsafe_failures_are_counted():
    monitor = showing(view_of(reserved()), view())
    assert values(monitor, "gnd_unsafe_failures", "network") == {"safe": 2}
    assert values(monitor, "gnd_members", "state") == {"on": 3, "asleep": 2, "down": 1}
    assert values(monitor, "gnd_link_members_on", "resource") == {"wide": 2}
    assert values(monitor, "gnd_resource_utilisation", "resource")["wide"] == 15 / 20


def test_names_stay_text_in_labels(busy):
    assert values(busy, "gnd_link_up", "source", "target") == {f"a/{AWKWARD}": 1}


def test_the_ratio_comes_from_the_newest_view_alone():
    monitor = showing(view(cost=120, lower_bound=100), view(cost=300, lower_bound=200))
    assert values(monitor, "gnd_cost", "network") == {"square": 300}
    assert values(monitor, "gnd_lower_bound", "network") == {"square": 200}
    assert values(monitor, "gnd_certified_ratio", "network") == {"square": 1.5}


@pytest.mark.parametrize(
    ("change", "gone"),
    [
        ({"dual_bound": None, "guarantee": None}, {"gnd_dual_bound", "gnd_guarantee_ratio"}),
        ({"lower_bound": None}, {"gnd_lower_bound", "gnd_certified_ratio"}),
        ({"lower_bound": 0.0}, {"gnd_certified_ratio"}),
    ],
)
def test_what_no_longer_holds_is_absent(change, gone):
    monitor = showing(view())
    before = {sample.name for sample in samples(monitor)}
    monitor.network_changed(view(**change))
    assert before - {sample.name for sample in samples(monitor)} == gone
    assert not before & {"gnd_plan_stage", "gnd_guard_interventions_total"}


def test_a_dropped_network_and_partition_leave_no_series(busy):
    busy.network_changed(view(square("other")))
    busy.network_dropped("square")
    busy.partition_dropped(0)
    assert {sample.labels.get("network") for sample in samples(busy)} == {None, "other"}
    assert values(busy, "gnd_consumer_lag") == values(busy, "gnd_checkpoint_failing") == {}
    assert values(busy, "gnd_transaction_failures_total") == {"": 1}


@pytest.mark.parametrize(
    ("cap", "loads"),
    [(0, {}), (2, {"c-d": 9, "a-b": 3}), (3, {"c-d": 9, "a-b": 3, "d-a": 0})],
)
def test_the_cap_keeps_the_busiest_and_then_failed_links(cap, loads):
    monitor = showing(view(loads=(3, 0, 9, 0), down=["d-a"]), cap=cap)
    assert values(monitor, "gnd_resource_load", "resource") == loads
    assert values(monitor, "gnd_link_up", "resource") == {name: name != "d-a" for name in loads}
    assert values(monitor, "gnd_resources", "state") == {"lit": 2, "dark": 1, "down": 1}


def test_counts_add_up_and_start_at_zero():
    monitor = showing(view())
    assert values(monitor, "gnd_requests_total", "status") == {"assigned": 0, "rejected": 0}
    monitor.batch_committed(batch())
    monitor.batch_committed(batch())
    assert values(monitor, "gnd_requests_total", "status") == {"assigned": 10, "rejected": 2}
    assert values(monitor, "gnd_rejections_total", "code")["unknown_node"] == 2
    moves = values(monitor, "gnd_moves_total", "reason")
    assert moves == {
        "saving": 4,
        "failure": 2,
        "drain": 0,
        "capacity": 0,
        "stretch": 0,
        "reserve": 0,
    }
    for name, total in {"dead_letters": 2, "tombstones": 4, "forwarded": 6}.items():
        assert values(monitor, f"gnd_{name}_total") == {"": total}


def test_a_latency_sample_counts_for_the_requests_that_it_stands_for():
    monitor = Monitor(0)
    monitor.batch_committed(batch(latencies=[(-3.0, 1), (0.05, 90), (4000.0, 9)]))
    buckets = values(monitor, "gnd_end_to_end_latency_seconds_bucket", "le")
    assert [buckets[bound] for bound in ("0.025", "0.05", "300.0", "+Inf")] == [1, 91, 91, 100]
    assert values(monitor, "gnd_end_to_end_latency_seconds_sum") == {"": 36004.5}


def test_a_failed_checkpoint_shows_until_one_is_written(busy):
    written = values(busy, "gnd_last_checkpoint_timestamp_seconds")
    assert written[""] == pytest.approx(time.time(), abs=60)
    busy.checkpoint_failed(0)
    assert values(busy, "gnd_checkpoint_failing") == {"": 1}
    assert values(busy, "gnd_last_checkpoint_timestamp_seconds") == written
    busy.checkpoint_written(0, 0.01, 1)
    assert values(busy, "gnd_checkpoint_failing") == {"": 0}
    assert values(busy, "gnd_checkpoint_failures_total") == {"": 1}


def test_a_loop_that_has_gone_silent_is_not_healthy(monkeypatch):
    monitor = Monitor(0)
    monitor.health(Health(True, True, "serving"))
    assert monitor.current_health().ready
    monkeypatch.setattr(monitor_module, "STALLED_AFTER_SECONDS", -1)
    assert values(monitor, "gnd_healthy") == values(monitor, "gnd_ready") == {"": 0}
    assert "stalled" in monitor.current_health().detail


def test_history_is_bounded_and_spans_the_stream():
    layout = square()
    monitor = showing(*(view(layout, sequence=3 * n, cost=n) for n in range(5001)))
    monitor.network_changed(view(layout, sequence=15000, cost=5000, lower_bound=4000))
    points = monitor.watch("square")[1].history.points
    sequences = [point[0] for point in points]
    assert MAX_POINTS / 2 <= len(points) <= MAX_POINTS
    assert sequences == sorted(set(sequences))
    assert (sequences[0], points[-1]) == (0, (15000, 5000, 10, 4000, 3, 0))
    assert sequences[len(points) // 2] == pytest.approx(7500, rel=0.1)


def test_the_ratio_and_the_links_count_what_stands_by():
    shown = view(loads=(3, 0, 0, 0), down=["d-a"], standing_by=["b-c"], standby_cost=30.0)
    monitor = showing(shown)
    assert values(monitor, "gnd_cost") == {"": 120}
    assert values(monitor, "gnd_standby_cost") == {"": 30}
    assert values(monitor, "gnd_certified_ratio") == {"": 1.5}
    states = {"a-b/on", "b-c/standing_by", "c-d/asleep", "d-a/down"}
    assert set(values(monitor, "gnd_link_state", "resource", "state")) == states
    assert values(monitor, "gnd_links", "state") == {state[4:]: 1 for state in states}


@pytest.mark.parametrize(("duplex", "share"), [(False, 1.0), (True, 0.75)])
def test_a_full_small_link_shows_though_it_is_not_among_the_busiest(duplex, share):
    links = [{"source": "a", "target": "b", "capacity": 4}, {"source": "c", "target": "d"}]
    demands = [("a", "b", 3), ("b", "a", 1), ("c", "d", 50)]
    routes = [{"id": s, "source": s, "target": t, "demand": demand} for s, t, demand in demands]
    monitor = showing(view_of(answered({"links": links, "duplex": duplex}, routes)), cap=1)
    assert values(monitor, "gnd_resource_load", "resource") == {"c-d": 50}
    assert values(monitor, "gnd_peak_utilisation") == {"": share}
    assert values(monitor, "gnd_resource_utilisation", "resource") == {"a-b": share}


def test_a_partition_says_how_long_it_is_held_up(busy):
    assert values(busy, "gnd_waiting_seconds", "partition") == {"0": 301}
    assert values(busy, "gnd_open_transaction_seconds", "partition") == {"0": 7}
