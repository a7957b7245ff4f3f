"""The commands of the tutorial and of the page on costs give the output that they show."""

import re
import subprocess
import time
from contextlib import ExitStack

from gnd_worker.tools.local_broker.properties import free_port
from tests.test_docs import ROOT, in_its_own_terminal, shell  # noqa: F401

_PATIENCE_SECONDS = 120


def steps(page):
    """Each command, with the output that is shown for it. A whole `sh` block is one command."""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        assert language in ("sh", "console")
        if language == "sh":
            yield f"set -e\n{block}", ""
        else:
            yield from re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE)


def check(command, shown, terminal):
    """`...` stands for any lines if it is alone on its own, and else for any text on a line."""
    pattern = "".join(
        r"(?s:.*)" if line == "..." else re.escape(line).replace(r"\.\.\.", ".*") + "\n"
        for line in shown.splitlines()
    )
    # Only what asks the worker may have to wait for it.
    deadline = time.monotonic() + _PATIENCE_SECONDS * command.startswith("curl")
    while True:
        done = subprocess.run(f"set -o pipefail; {command}", capture_output=True, **terminal)
        if done.returncode == 0 and re.fullmatch(pattern, done.stdout):
            assert "warning" not in done.stderr.lower(), done.stderr
            return
        assert time.monotonic() < deadline, f"{command}\n{done.stdout}{done.stderr}"
        time.sleep(0.3)


def test_the_tutorial(jvm, shell, tmp_path):  # noqa: F811
    # It must need nothing from a checkout.
    (tmp_path / "examples").unlink()
    kafka, listen = free_port(), f"127.0.0.1:{free_port()}"
    shell["env"] |= {"GND_BOOTSTRAP_SERVERS": f"127.0.0.1:{kafka}", "GND_LISTEN": listen}
    page = (ROOT / "docs/tutorial.md").read_text().replace("localhost:9464", listen)
    page = page.replace("localhost:9092", f"127.0.0.1:{kafka}").replace("9092 ", f"{kafka} ")
    with ExitStack() as terminals:
        for command, shown in steps(page):
            if "local_broker" in command:
                terminal = in_its_own_terminal(command, shell | {"stdout": subprocess.PIPE})
                assert "ready" in terminals.enter_context(terminal).stdout.readline()
            elif command.endswith("# keeps running"):
                terminals.enter_context(in_its_own_terminal(command, shell))
            else:
                check(command, shown, shell)
    for example in (ROOT / "examples/tutorial").glob("*.csv"):
        assert (tmp_path / example.name).read_text() == example.read_text()
    assert (tmp_path / "paths.csv").read_text().startswith("id,network,")


def test_the_worked_numbers_on_costs(shell):  # noqa: F811
    commands = list(steps((ROOT / "docs/choosing.md").read_text()))
    assert len(commands) == 5
    for command, shown in commands:
        check(command, shown, shell)
