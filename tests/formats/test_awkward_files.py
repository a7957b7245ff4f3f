"""The pairs of awkward files in ../shared, through `gnd replay`."""

import json

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app


@pytest.mark.parametrize(
    ("call", "cost", "warning"),
    [
        ("gigabits.csv megabits.csv", 13, ""),
        ("suffixed-links.csv suffixed-demands.csv", 13, ""),
        ("both-ways.csv two.jsonl", 9, "--direction"),
        ("both-ways.csv two.jsonl --direction duplex", 13, ""),
        ("speeds.csv two.jsonl", 13, "--column capacity=bw"),
        ("speeds.csv two.jsonl --column capacity=bw", 8, "no_capacity"),
        ("gigabits.csv rates.csv", 5, "--column demand=rate_mbps"),
        ("gigabits.csv rates.csv --column demand=rate_mbps", 13, ""),
        ("line.csv gaps.csv", 13, "line 4"),
        ("line.csv matrix.csv", 13, ""),
        ("adjacency.csv two.jsonl", 13, ""),
        ("megabits.csv two.jsonl", 5, "table of demands"),
        ("line.csv bookings.csv", 13, ""),
        ("line.csv series.csv", 185, "--series"),
        ("line.csv series.csv --series", 13, ""),
        ("drawn.graphml two.jsonl", 0, "--direction"),
        ("drawn.graphml two.jsonl --direction undirected", 13, ""),
        ("unknown-capacity.gml two.jsonl", 13, ""),
        ("numbered.gml two.jsonl", 13, ""),
        ("line.edgelist two.jsonl", 13, ""),
        ("line.dot two.jsonl", 13, ""),
        ("line.ietf.json two.jsonl", 9, ""),
        ("line.ietf.json two.jsonl --direction duplex", 13, ""),
        ("cables.csv two.jsonl", 13, "planned"),
        ("workbook.xlsx workbook.xlsx", 13, ""),
    ],
)
def test_each_pair_has_its_cost(call, cost, warning, shared, caplog, monkeypatch):
    monkeypatch.chdir(shared / "inputs/awkward")
    arguments = f"replay {call} --json --no-lower-bound --sigma 0 --xi 1 --alpha 2".split()
    result = CliRunner().invoke(build_app(("replay",)), arguments, catch_exceptions=False)
    assert json.loads(result.stdout)["cost"] == cost
    said = "\n".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")
    assert warning in said if warning else not said
