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
MAKES_ROOM = "adaptive moves other requests aside before it refuses one"
FEW_REQUESTS = "with few requests, adaptive leaves its plan where that is cheaper"
CORRECTED = {
    "plain-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "c1496d4bea77f403"),
    "priced-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "fe741d4984c959e4"),
    "duplex-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "655a14bd0d3091e2"),
    "arcs-mixed-adaptive+link+limit+budget": (2, LESS_SOLVER, "efb1882a4d0536b7"),
    "plain-common-adaptive+quiet": (9, FEW_REQUESTS, "b09cc5c8c091e541"),
    "priced-common-adaptive+quiet": (9, FEW_REQUESTS, "30e12cd156adbc12"),
    "duplex-common-adaptive+quiet": (9, FEW_REQUESTS, "36d57364b09c9aba"),
    "arcs-common-adaptive+quiet": (12, FEW_REQUESTS, "fb78c1c8d41e97e7"),
    "grid-live-adaptive": (1, FEW_REQUESTS, "41816476a59b8bed"),
    "arcs-protected-adaptive+link": (62, MAKES_ROOM, "f5710ca9a62ddcf7"),
    "tight-squeezed-adaptive+link": (46, MAKES_ROOM, "425db01a0a5ec3f2"),
    "narrow-squeezed-adaptive+link": (153, MAKES_ROOM, "1f1a4b48e2632532"),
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
