import re
from itertools import combinations
from pathlib import Path

import pytest
import yaml

from gnd_worker.telemetry.catalogue import CATALOGUE
from tests.support.deployment import DASHBOARDS, DEPLOY, ROOT, queries
from tests.support.tools import output_of

CASES = Path(__file__).with_name("alerts.test.yml")
GROUPS = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_bytes())["groups"]
ALERTS = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}
METRICS = {m.name + ("_bucket" if m.kind == "histogram" else ""): m for m in CATALOGUE}


def test_prometheus_accepts_its_configuration():
    checked = output_of("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert f"{len(ALERTS)} rules found" in checked


def test_every_alert_fires_on_trouble_and_only_then():
    assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == set(ALERTS)
    assert "SUCCESS" in output_of("promtool", "test", "rules", CASES)


def test_every_alert_has_a_runbook_and_is_in_the_docs():
    assert all(rule["annotations"]["runbook"] for rule in ALERTS.values())
    text = (ROOT / "docs/monitoring.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(Gnd\w+)` \| (\w+) \|", text, re.MULTILINE))
    assert listed == {name: rule["labels"]["severity"] for name, rule in ALERTS.items()}


def test_queries_use_only_the_catalogues_metrics_and_labels():
    for query in [*queries().values(), *(rule["expr"] for rule in ALERTS.values())]:
        for name, selector in re.findall(r"(gnd_\w+)(\{.*?\})?", query):
            assert set(re.findall(r"(\w+)=", selector)) <= {"instance", *METRICS[name].labels}


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_do_not_overlap(name):
    boxes = [panel["gridPos"] for panel in DASHBOARDS[name]["panels"]]
    cells = [
        {(b["x"] + x, b["y"] + y) for x in range(b["w"]) for y in range(b["h"])} for b in boxes
    ]
    assert all(box["x"] + box["w"] <= 24 for box in boxes)
    assert not any(first & second for first, second in combinations(cells, 2))
