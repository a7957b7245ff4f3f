"""What goes to standard error: logs, as readable lines or JSON, and a progress bar."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Protocol

# Users' text in a message must not move the cursor or forge a line.
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if code != ord("\t")}


class _Readable(logging.Formatter):
    def __init__(self, with_time: bool) -> None:
        super().__init__()
        self._with_time = with_time

    def format(self, record: logging.LogRecord) -> str:
        lines = record.getMessage().split("\n")
        text = "\n  ".join(line.translate(_ESCAPES) for line in lines)
        if record.levelno != logging.INFO:
            text = f"{record.levelname.lower()}: {text}"
        if self._with_time:
            text = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {text}"
        if record.exc_info:
            text += "\n" + self.formatException(record.exc_info)
        return text


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, as a progress bar replaces it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except (OSError, ValueError, TypeError):
            self.handleError(record)


def configure_logging(
    level: str = "info", json_lines: bool = False, with_time: bool = False
) -> None:
    """The level applies to this package. Libraries log their warnings and errors only."""
    handler = _ToStandardError()
    handler.setFormatter(_Json() if json_lines else _Readable(with_time))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("gnd_worker").setLevel(level.upper())


class Update(Protocol):
    def __call__(self, share: float | None, note: str = "") -> None:
        """Show the share done, or None if the end is not known."""


@contextmanager
def progress_bar(description: str) -> Iterator[Update]:
    """The bar is cleared at the end."""
    if not sys.stderr.isatty():
        yield lambda share, note="": None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=None, note="")

        def update(share: float | None, note: str = "") -> None:
            progress.update(task, total=None if share is None else 1, completed=share, note=note)

        yield update
