"""Where no fault is involved, replies stay the same, byte for byte."""

import hashlib
import json

import pytest

from tests.promises.release import RELEASES, packed_lines
from tests.promises.replies import replay

CASES = [
    pytest.param(release / "replies", case, arguments, id=f"{release.name}-{case}")
    for release in RELEASES
    for case, arguments in json.loads((release / "replies/cases.json").read_bytes()).items()
]

LESS_SOLVER = "the solver's work between two messages is bounded, so adaptive plans otherwise"
NEW_PAIR = "a protected route whose path has no backup takes a new pair, if there is one"
CORRECTED = {
    "plain-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "7330d5e5b94659de"),
    "priced-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "fa067483ddfd8bf3"),
    "duplex-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "655a14bd0d3091e2"),
    "arcs-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "5bc2b897a05ac9a8"),
    "tight-squeezed-adaptive+link": (273, NEW_PAIR, "c149665660ecd959"),
    "narrow-squeezed-greedy+node+limit": (463, NEW_PAIR, "ea0132578d56eee3"),
}
"""By case: how many replies stay as released, why the next does not, and a digest of the output."""


@pytest.mark.parametrize(("folder", "case", "arguments"), CASES)
def test_a_stream_gets_the_released_replies(gnd, folder, case, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    outputs = [name for name in ("replies", "events") if (folder / f"{case}.{name}.gz").exists()]
    gnd(*replay(arguments, *(tmp_path / name for name in outputs)))
    if case in CORRECTED:
        kept, _, digest = CORRECTED[case]
        released = packed_lines(folder / f"{case}.replies.gz")
        assert (tmp_path / "replies").read_text().splitlines()[:kept] == released[:kept]
        written = b"".join((tmp_path / name).read_bytes() for name in outputs)
        assert hashlib.sha256(written).hexdigest()[:16] == digest
        return
    for name in outputs:
        lines = (tmp_path / name).read_text().splitlines()
        for now, then in zip(lines, packed_lines(folder / f"{case}.{name}.gz"), strict=True):
            assert now == then


def test_a_released_recording_replays_to_its_workers_replies(gnd, release, tmp_path, monkeypatch):
    monkeypatch.chdir(release / "state/fractional")
    gnd(*replay(["../mesh.json", "recording.jsonl.gz", "--policy", "fractional"], tmp_path / "out"))
    stretches = (release / f"state/fractional/{name}.replies.gz" for name in ("earlier", "next"))
    replies = [reply for stretch in stretches for reply in packed_lines(stretch)]
    assert (tmp_path / "out").read_text().splitlines() == replies
