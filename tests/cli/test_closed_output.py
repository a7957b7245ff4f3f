import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("command", [["compare"], ["whatif", "--each-link"]])
def test_the_page_is_written_though_nobody_reads_the_output(command, tmp_path):
    page = tmp_path / "page.html"
    files = [EXAMPLES / "europe.json", EXAMPLES / "routes.jsonl"]
    reader, writer = os.pipe()
    os.close(reader)
    # Unbuffered, so that even a short output meets the closed pipe at once.
    gnd = [sys.executable, "-u", "-m", "gnd_worker"]
    done = subprocess.run(
        [*gnd, *command, *files, "--html", page], stdout=writer, stderr=subprocess.PIPE, text=True
    )
    os.close(writer)
    assert "Traceback" not in done.stderr
    assert page.read_text().rstrip().endswith("</html>")
