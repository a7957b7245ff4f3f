import json

import pytest

from gnd_worker.formats.recordings.load import read_recording


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes to a file whose name says nothing of its form."""

    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def requests_from(file):
    """The requests in a recording with this content, without its ticks."""

    def read(content, **hints):
        batches = read_recording(file(content, "recording"), **hints)
        values = (value for batch in batches for value in batch.values)
        return [json.loads(value) for value in values if not value.startswith(b'{"kind":"tick"')]

    return read
