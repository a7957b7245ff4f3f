"""What the adaptive policy saves. benchmarks/live_cost.py has the full figures."""

import csv
import json
import re
import subprocess
import sys
from statistics import fmean

import pytest

from benchmarks.cost_cases import make_case
from benchmarks.live_cost import bills, live_day, over_the_simple_policies
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import load_network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.live import planner
from tests.support.reference_cases import reference_cases  # noqa: F401


@pytest.mark.parametrize("is_estimated", [False, True])
def test_a_live_day_costs_less_than_under_any_other_policy(is_estimated, monkeypatch):
    if is_estimated:
        monkeypatch.setattr(planner, "LIVE", planner.LIVE._replace(sweeps_a_round=10**9))
    network, hours = live_day("sndlib/polska", alpha=2, break_even=2, peak_active=300)
    others = ("primal-dual", "greedy", "shortest-path")
    best = min(fmean(bills(Responder(network, policy=name), hours)[24:]) for name in others)
    assert fmean(bills(Responder(network, policy="adaptive"), hours)[24:]) < 0.97 * best


def test_few_requests_cost_no_more_than_under_the_simple_policies():
    assert over_the_simple_policies(*live_day("sndlib/polska", 3, 3, peak_active=25)) <= 1.01


def test_a_stream_that_only_grows_costs_no_more_than_the_papers(reference_cases):  # noqa: F811
    ratios = []
    for case in reference_cases[:8]:
        responder = Responder(case.network, policy="adaptive")
        responder.answer_all(case.today)
        ratios.append(responder.summary().cost / case.expected["primal_dual"])
    assert fmean(ratios) <= 1
    assert max(ratios) <= 1.15


def test_a_plan_with_many_dark_links_grows_with_the_traffic():
    case = make_case("sndlib/germany50", alpha=2, break_even=1, requests=1000)
    ours, papers = (
        bills(Responder(case.network, policy=policy), [case.today])[0]
        for policy in ("adaptive", "primal-dual")
    )
    assert ours <= 1.15 * papers


def made(shared, script, folder):
    subprocess.run([sys.executable, "-B", shared / "cases" / script, folder], check=True)


def expected(shared, name):
    return list(csv.DictReader((shared / "cases" / name).read_text().splitlines()))


def test_two_live_days_come_close_to_the_best_known_design(shared, tmp_path):
    made(shared, "make_live.py", tmp_path)
    row = expected(shared, "expected_live.csv")[1]
    responder = Responder(load_network(tmp_path / f"{row['case']}.json"), policy="adaptive")
    messages = (tmp_path / "abilene.live.jsonl").read_bytes().splitlines()
    marks = json.loads((tmp_path / "abilene.marks.json").read_text())
    parts = [messages[start:end] for start, end in zip([0, *marks], marks, strict=False)]
    assert fmean(bills(responder, parts)) <= 1.015 * float(row["best_known"])


def test_a_quiet_network_keeps_on_the_cheapest_links_that_survive(shared, tmp_path):
    made(shared, "make_quiet.py", tmp_path)
    row = expected(shared, "expected_quiet.csv")[1]
    network = load_network(tmp_path / f"{row['topology']}-quiet.json")
    responder = Responder(network, policy="adaptive", rules=OperatingRules(survive="link"))
    messages = (tmp_path / f"{row['topology']}-quiet.jsonl").read_bytes().splitlines()
    assert bills(responder, [messages[:2000]])[0] <= 1.02 * float(row["least_cost"])


def test_a_measured_week_sleeps_links_safely_near_the_least_power(shared, tmp_path):
    cases, replies, events = shared / "cases", tmp_path / "replies.jsonl", tmp_path / "links.jsonl"
    subprocess.run([sys.executable, "-B", cases / "make_abilene.py", tmp_path, "4"], check=True)
    files = [tmp_path / "abilene.json", tmp_path / "abilene.week.jsonl"]
    flags = ["--policy=adaptive", "--survive=link", "--max-utilisation=0.8"]
    flags += [f"--replies={replies}", f"--link-events={events}"]
    subprocess.run([sys.executable, "-m", "gnd_worker", "replay", *files, *flags], check=True)
    scorer = [sys.executable, "-B", cases / "score_abilene.py", "4", replies, events]
    fields = re.findall(r"(\w+)=([\d.e-]+)", subprocess.check_output(scorer, text=True))
    score = {name: float(value) for name, value in fields}
    assert score["mean_watts"] <= 1.015 * 38.385
    assert score["peak_utilisation"] <= 0.8
    assert score["unsafe_intervals"] == 0
    assert score["switchings_per_link_day"] <= 1
