"""The folders in releases/, and the `gnd` command of the commit that one is made from."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).with_name("releases")
RELEASES = sorted(FOLDER.glob("*/"))
# Help is laid out for the terminal, which must be wide enough for each flag's whole name.
TERMINAL = {"COLUMNS": "300", "TERMINAL_WIDTH": "300", "NO_COLOR": "1", "TERM": "dumb"}
# With AVX-512, numpy rounds some powers another way, which can break a tie between two paths.
SAME_ROUNDING = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}


class Checkout:
    """A commit's files, run as a user would, with the libraries that are installed here."""

    def __init__(self, root):
        self.root = root
        path = filter(None, [str(root / "worker"), os.environ.get("PYTHONPATH")])
        self.environment = os.environ | TERMINAL | SAME_ROUNDING
        self.environment["PYTHONPATH"] = os.pathsep.join(path)

    def python(self, *arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=self.environment, capture_output=True, **options)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    def gnd(self, *arguments, **options):
        return self.python("-m", "gnd_worker", *arguments, **options)


def write_packed(path, text):
    path.write_bytes(gzip.compress(text.encode(), mtime=0))


def packed_lines(path):
    return gzip.decompress(path.read_bytes()).decode().splitlines()
