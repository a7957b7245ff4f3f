"""The `gnd` command, as a process of its own."""

import subprocess
import sys


def gnd(*arguments, python=(), **options):
    command = [sys.executable, *python, "-m", "gnd_worker", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)
