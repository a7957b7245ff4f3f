"""Any recording that users bring, told apart by content. docs/formats.md lists the forms."""

from collections.abc import Iterator
from pathlib import Path

from gnd_worker.formats.batches import Batch, Record, batch_of
from gnd_worker.formats.envelopes import record_in, record_line
from gnd_worker.formats.lines import filled_lines
from gnd_worker.formats.source import open_source

__all__ = ["Batch", "Record", "batch_of", "read_recording", "record_line"]


def read_recording(source: str | Path) -> Iterator[Batch]:
    """Stream a file, or standard input for `-`. Raises `InputError` if it cannot be read at all."""
    with open_source(source) as file:
        is_dump = file.peek(bool).startswith(b'{"gnd_record"')
        for lines, numbers in filled_lines(file):
            if is_dump:
                yield batch_of([record_in(x, file.name) for x in lines], file.progress, numbers)
            else:
                yield Batch(lines, numbers, "line", file.progress)
