"""Programs that tests drive. Where one is missing, tests skip, but in CI they fail."""

import os
import shutil
import subprocess
from pathlib import Path

from tests.support.broker import unavailable

# What .ci/install-tools fills.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gnd-worker/tools")


def program(name):
    found = shutil.which(name, path=CACHE / "conda/bin") or shutil.which(name)
    return found or unavailable(f"{name} is not on PATH; `make tools` installs it where it can")


def node_modules():
    if not (CACHE / "node/installed").exists():
        unavailable("@grafana/data is not installed; `make tools` installs it with npm")
    return CACHE / "node/node_modules"


def output_of(name, *arguments, **options):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
