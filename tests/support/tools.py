"""Programs that tests drive. Where one is missing, tests skip, but in CI they fail."""

import shutil
import subprocess

from tests.support.broker import unavailable


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not on PATH")


def output_of(name, *arguments, **options):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
