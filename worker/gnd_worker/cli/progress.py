"""A progress bar on standard error, where that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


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
