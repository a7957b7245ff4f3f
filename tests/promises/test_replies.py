"""Where no fault is involved, replies stay the same, byte for byte."""

import json

import pytest

from tests.promises.release import RELEASES, packed_lines
from tests.promises.replies import replay

CASES = [
    pytest.param(release / "replies", case, arguments, id=f"{release.name}-{case}")
    for release in RELEASES
    for case, arguments in json.loads((release / "replies/cases.json").read_bytes()).items()
]


@pytest.mark.parametrize(("folder", "case", "arguments"), CASES)
def test_a_stream_gets_the_released_replies(gnd, folder, case, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    outputs = [name for name in ("replies", "events") if (folder / f"{case}.{name}.gz").exists()]
    gnd(*replay(arguments, *(tmp_path / name for name in outputs)))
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
