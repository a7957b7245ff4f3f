"""The files in deploy/, read the way that their own tools read them."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DASHBOARDS = {
    path.name: json.loads(path.read_bytes())
    for path in sorted((DEPLOY / "grafana/dashboards").iterdir())
}
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_bytes())
MANIFESTS = DEPLOY / "kubernetes/gnd-worker.yaml"
SERVICE, STATEFUL_SET, DISRUPTION_BUDGET = yaml.safe_load_all(MANIFESTS.read_bytes())


def instructions(name):
    """The arguments of each such instruction in the Dockerfile."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{name} (.*)", text, re.MULTILINE)


def image_variables():
    return dict(pair.split("=", 1) for line in instructions("ENV") for pair in shlex.split(line))


def service_variables(name):
    return {key: str(value) for key, value in COMPOSE["services"][name]["environment"].items()}


def environment(**variables):
    """This process's, with this Python's `gnd` first on the PATH."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path} | variables


def queries():
    """Each dashboard query, by where it stands."""
    return {
        f"{name}: {panel['title']}: {target['refId']}": target["expr"]
        for name, dashboard in DASHBOARDS.items()
        for panel in dashboard["panels"]
        for target in panel["targets"]
    }
