import re
from itertools import combinations
from pathlib import Path

import pytest
import yaml

from gnd_worker.telemetry.catalogue import CATALOGUE
from tests.support.deployment import DASHBOARDS, DEPLOY, ROOT, queries
from tests.support.grafana import table, transformed
from tests.support.tools import output_of

CASES = Path(__file__).with_name("alerts.test.yml")
GROUPS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_bytes())["groups"]
RULES = [rule for group in GROUPS for rule in group["rules"]]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}
METRICS = {
    metric.name + suffix: metric
    for metric in CATALOGUE
    for suffix in (["_bucket", "_count"] if metric.kind == "histogram" else [""])
}


def test_prometheus_accepts_its_configuration():
    checked = output_of("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert f"{len(RULES)} rules found" in checked


def test_every_alert_fires_on_trouble_and_only_then():
    assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == set(ALERTS)
    assert "SUCCESS" in output_of("promtool", "test", "rules", CASES)


def test_no_rule_merges_jobs_or_namespaces():
    kept = [labels for rule in RULES for labels in re.findall(r" by \((.*?)\)", rule["expr"])]
    assert kept and all(labels.startswith("job, namespace") for labels in kept)


def test_every_alert_has_a_runbook_and_is_in_the_docs():
    assert all(rule["annotations"]["runbook"] for rule in ALERTS.values())
    text = (ROOT / "docs/monitoring.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(Gnd\w+)` \| (\w+) \|", text, re.MULTILINE))
    assert listed == {name: rule["labels"]["severity"] for name, rule in ALERTS.items()}


def test_queries_use_only_the_catalogues_metrics_and_labels():
    for query in [*queries().values(), *(rule["expr"] for rule in RULES)]:
        for name, selector in re.findall(r"(?<!:)\b(gnd_\w+)(\{.*?\})?", query):
            assert set(re.findall(r"(\w+)=", selector)) <= {"instance", *METRICS[name].labels}


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_do_not_overlap(name):
    boxes = [panel["gridPos"] for panel in DASHBOARDS[name]["panels"]]
    cells = [
        {(b["x"] + x, b["y"] + y) for x in range(b["w"]) for y in range(b["h"])} for b in boxes
    ]
    assert all(box["x"] + box["w"] <= 24 for box in boxes)
    assert not any(first & second for first, second in combinations(cells, 2))


def test_with_no_series_the_topology_gets_no_frame():
    """Grafana says "No data" for no frames, but throws on a frame that has no id field."""
    assert transformed([table("nodes", []), {"refId": "edges", "fields": []}]) == {}
