"""`gnd demo` as a user runs it."""

import os
import re
import signal
import socket
import subprocess
import sys

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.tools.demo.services import POLICY, RULES
from gnd_worker.tools.demo.show import Day
from gnd_worker.tools.demo.watcher import Watcher

DEMO = [sys.executable, "-m", "gnd_worker", "demo", "--topology", "sndlib/geant", "--rate", "1500"]


def rows_in(summary):
    return {line[:12].strip(): line[13:] for line in summary.splitlines() if line}


def numbers_in(row):
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,]*(?:\.\d+)?", row)]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def assert_nothing_is_left(log, temporary):
    ports = [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", log)]
    assert [is_listening(port) for port in ports] == [False, False]
    assert not list(temporary.glob("gnd-*"))


def test_with_and_without_a_broker_it_is_the_same_day(jvm, tmp_path):
    # The user's own settings are for another cluster, and must not reach the demo's.
    variables = os.environ | {"TMPDIR": str(tmp_path), "GND_SECURITY_PROTOCOL": "SSL"}
    bare = variables | {"PATH": "", "JAVA_HOME": "", "DOCKER_HOST": f"unix://{tmp_path}/none"}
    real, fallback = (
        subprocess.run([*DEMO, "--seconds", "1"], env=each, capture_output=True, text=True)
        for each in (variables, bare)
    )
    for run in (real, fallback):
        assert run.returncode == 0, run.stderr
        assert "Real: SNDlib's geant" in run.stderr
        assert "Made up: the day's traffic" in run.stderr
    rows = rows_in(real.stdout)
    del rows["latency"]
    assert rows == rows_in(fallback.stdout)
    assert rows["messages"] == "1,500 sent, 1,500 answered"
    least, most, links, woke, slept = numbers_in(rows["links on"])
    assert 0 < least < most <= links
    assert min(woke, slept) > 0
    assert re.search(r"failed: [1-9]\d* requests moved and 0 were dropped", rows["failure"])
    (bill,), (shortest,) = numbers_in(rows["mean bill"]), numbers_in(rows["shortest"])
    assert numbers_in(rows["saving"]) == [pytest.approx(100 * abs(1 - bill / shortest), abs=0.1)]
    assert rows["saving"].startswith("none") == (bill > shortest)
    bound, last_bill = numbers_in(rows["lower bound"])
    assert 0 < bound <= last_bill
    used, saved = numbers_in(rows["energy"])
    assert used == pytest.approx(24 * bill / 1000, rel=0.15)
    assert saved > 0
    assert "without a broker" in fallback.stderr
    assert "without a broker" not in real.stderr
    assert_nothing_is_left(real.stderr, tmp_path)


def test_ctrl_c_ends_with_a_summary_and_stops_everything(jvm, tmp_path):
    with subprocess.Popen(
        [*DEMO, "--seconds", "200"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as demo:
        log = ""
        while "links on  bill" not in log and (line := demo.stderr.readline()):
            log += line
        os.killpg(demo.pid, signal.SIGINT)
        summary, rest = demo.communicate(timeout=60)
    assert (demo.returncode, "Traceback" in rest) == (130, False), log + rest
    assert numbers_in(rows_in(summary)["mean bill"])[0] > 0
    assert_nothing_is_left(log, tmp_path)


def test_the_bill_that_is_shown_is_the_engines_with_its_standby_cost():
    day = Day("sndlib/geant", 300)
    responder = Responder(day.network, policy=POLICY, rules=RULES, link_events=True)
    watcher = Watcher(day.network)
    answers = responder.answer_all(watcher.sending(day.traffic(200)))
    watcher.take(answers.replies, [event for _, event in answers.link_events])
    watcher.sample()
    totals = responder.summary()
    assert totals.standby_cost > 0
    assert watcher.samples()[-1].bill == pytest.approx(totals.cost + totals.standby_cost)
