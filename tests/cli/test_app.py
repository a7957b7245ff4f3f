"""The entry point: its help, its version, and a platform that it cannot run on."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer import rich_utils
from typer.main import get_command
from typer.testing import CliRunner

from gnd_worker.cli.app import COMMANDS, build_app

ROOT = Path(__file__).parents[2]


def test_every_version_is_that_of_pyproject():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert CliRunner().invoke(build_app(()), ["--version"]).stdout == f"gnd-worker {version}\n"
    for name in "asyncapi", "openapi":
        assert json.loads((ROOT / f"schemas/{name}.json").read_text())["info"]["version"] == version
    for name in "deploy/Dockerfile", "deploy/kubernetes/gnd-worker.yaml", "docs/deploy.md":
        assert set(re.findall(r"gnd-worker:([\d.]+)", (ROOT / name).read_text())) == {version}


@pytest.mark.parametrize("command", COMMANDS)
def test_no_flag_is_cut_at_80_columns(command, monkeypatch):
    monkeypatch.setattr(rich_utils, "MAX_WIDTH", 80)
    monkeypatch.setattr(rich_utils, "FORCE_TERMINAL", False)
    app = build_app((command,))
    shown = CliRunner().invoke(app, [command, "--help"]).stdout
    options = [each for each in get_command(app).commands[command].params if not each.hidden]
    flags = {flag for each in options for flag in each.opts + each.secondary_opts if flag[0] == "-"}
    assert flags <= set(shown.replace(",", " ").split())
    assert "…" not in shown


def test_without_fcntl_one_line_names_the_platforms(tmp_path):
    script = "import sys; sys.modules['fcntl'] = None; import gnd_worker.__main__"
    command = [sys.executable, "-c", script, "inspect", "."]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1 and "Linux or macOS" in done.stderr
