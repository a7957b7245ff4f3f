"""`gnd demo` as a user runs it."""

import os
import re
import signal
import socket
import subprocess
import sys

DEMO = [sys.executable, "-m", "gnd_worker", "demo", "--rate", "200"]


def figures_in(summary):
    rows = {line[:12].strip(): line[13:] for line in summary.splitlines()}
    names = ("dual bound", "lower bound", "cost")
    return [int(re.match(r"[\d,]+", rows[name])[0].replace(",", "")) for name in names]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def assert_nothing_is_left(log, temporary):
    ports = [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", log)]
    assert [is_listening(port) for port in ports] == [False, False]
    assert not list(temporary.glob("gnd-*"))


def test_with_and_without_a_broker_it_is_the_same_stream(jvm, tmp_path):
    # The user's own settings are for another cluster, and must not reach the demo's.
    variables = os.environ | {"TMPDIR": str(tmp_path), "GND_SECURITY_PROTOCOL": "SSL"}
    bare = variables | {"PATH": "", "JAVA_HOME": "", "DOCKER_HOST": f"unix://{tmp_path}/none"}
    real, fallback = (
        subprocess.run([*DEMO, "--seconds", "1"], env=each, capture_output=True, text=True)
        for each in (variables, bare)
    )
    for run in (real, fallback):
        assert run.returncode == 0, run.stderr
        assert "cost curves are synthetic" in run.stderr
        assert "200 sent, 200 answered" in run.stdout
        dual_bound, lower_bound, cost = figures_in(run.stdout)
        assert 0 < dual_bound < lower_bound <= cost
    assert figures_in(real.stdout)[2] == figures_in(fallback.stdout)[2]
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
        while "replies  cost" not in log and (line := demo.stderr.readline()):
            log += line
        os.killpg(demo.pid, signal.SIGINT)
        summary, rest = demo.communicate(timeout=60)
    assert (demo.returncode, "Traceback" in rest) == (130, False), log + rest
    assert figures_in(summary)[2] > 0
    assert_nothing_is_left(log, tmp_path)
