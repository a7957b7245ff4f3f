"""The README's commands give the output that it shows, and the docs' examples and links work."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from gnd_worker.tools.local_broker.properties import free_port

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# The environment that runs the tests stands in for the one that make would install.
MAKE = f"make --no-print-directory -C '{ROOT}' -o .venv/installed BIN='{BIN}'"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    variables = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return {"shell": True, "executable": "bash", "cwd": tmp_path, "env": variables, "text": True}


@contextmanager
def in_its_own_terminal(command, shell):
    with subprocess.Popen(f"exec {command}", start_new_session=True, **shell) as process:
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGINT)


def check_output(command, shown, shell, patience):
    pattern = re.escape(shown).replace(re.escape("...\n"), "(?:.*\n)*")
    deadline = time.monotonic() + patience
    while True:
        done = subprocess.run(f"set -o pipefail; {command}", capture_output=True, **shell)
        if done.returncode == 0 and re.fullmatch(pattern, done.stdout):
            return
        assert time.monotonic() < deadline, f"{command}\n{done.stdout}{done.stderr}"
        time.sleep(0.3)


def test_the_walk_through(jvm, shell, tmp_path):
    kafka, listen = free_port(), free_port()
    shell["env"] |= {
        "GND_BOOTSTRAP_SERVERS": f"127.0.0.1:{kafka}",
        "GND_LISTEN": f"127.0.0.1:{listen}",
    }
    script = "".join(blocks(ROOT / "README.md", "console"))
    script = script.replace("PORT=9092", f"PORT={kafka} DATA='{tmp_path}/broker'")
    script = script.replace("localhost:9464", f"127.0.0.1:{listen}").replace("$ make", f"$ {MAKE}")
    steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", script, re.MULTILINE)
    assert len(steps) > 10
    with ExitStack() as broker, ExitStack() as worker:
        for command, shown in steps:
            if command.startswith("make"):
                terminal = in_its_own_terminal(command, shell | {"stdout": subprocess.PIPE})
                assert "ready" in broker.enter_context(terminal).stdout.readline()
            elif command.endswith("# keeps running"):
                worker.close()
                worker.enter_context(in_its_own_terminal(command, shell))
            else:
                check_output(command, shown, shell, patience=90 * command.startswith("curl"))
    assert "<html" in (tmp_path / "report.html").read_text()


def test_the_first_commands(jvm, shell):
    (block,) = blocks(ROOT / "README.md", "sh")
    commands = [line.partition("#")[0].strip() for line in block.splitlines()]
    # `make test` is what runs this, in the environment that the last line activates.
    assert commands == ["make demo", "make test", "make install", ". .venv/bin/activate"]
    done = subprocess.run(f"{MAKE} install demo", capture_output=True, check=True, **shell)
    assert re.search(r"([\d,]+) sent, \1 answered", done.stdout)
    assert re.search(r"saving +\d", done.stdout)


def test_the_examples_of_each_kind(shell):
    (block,) = blocks(ROOT / "docs/messages.md", "sh")
    for command in block.splitlines():
        done = subprocess.run(command, capture_output=True, check=True, **shell)
        assert '"status":"assigned"' in done.stdout


def test_the_plan_that_the_docs_show(shell, tmp_path):
    page = ROOT / "docs/planning.md"
    subprocess.run(f"set -e\n{blocks(page, 'sh')[0]}", capture_output=True, check=True, **shell)
    assert blocks(page, "json") == [(tmp_path / "plan.json").read_text()]


# Those that need a worker are run by tests/client/test_examples.py.
@pytest.mark.parametrize(
    "code", sorted({c for p in PAGES for c in blocks(p, "python") if "Client(" not in c}), ids=len
)
def test_python_examples_run(code, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code, {})
    assert capsys.readouterr().out.startswith("['")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
