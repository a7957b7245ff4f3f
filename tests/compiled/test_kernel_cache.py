import os
import subprocess
import sys

CALLEE = """
from gnd_worker.compiled.kernels import inlined

@inlined
def answer():
    return {}
"""
CALLER = """
from gnd_worker.compiled.kernels import compiled
from kernels.callee import answer

@compiled
def ask():
    return answer()
"""
PROGRAM = "from kernels.caller import ask; print(ask(), len(ask.stats.cache_hits))"


def test_an_entry_is_reused_until_a_callee_changes_or_it_is_damaged(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(answer):
        (package / "callee.py").write_text(CALLEE.format(answer))
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert [run(1), run(1), run(2)] == ["1 0", "1 1", "2 0"]
    for entry in (tmp_path / "cache").rglob("*.nb?"):
        entry.write_bytes(entry.read_bytes()[:40])
    assert [run(2), run(2)] == ["2 0", "2 1"]
