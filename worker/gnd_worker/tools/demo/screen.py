"""The demo's live view: a panel on a terminal, and plain lines anywhere else."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgspec
from rich.bar import Bar
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gnd_worker.tools.demo.services import Figures

_REPLIES_SHOWN = 5
_LINKS_SHOWN = 4
_SECONDS_BETWEEN_LINES = 2.0
_BAR_WIDTH = 30


@dataclass
class Scene:
    """How far the stream has come."""

    total: int
    links: int
    sent: int = 0
    answered: int = 0
    seconds: float = 0.0
    figures: Figures = field(default_factory=Figures)
    latest: deque[bytes] = field(default_factory=lambda: deque(maxlen=_REPLIES_SHOWN))


@contextmanager
def live_view() -> Iterator[Callable[[Scene], None]]:
    console = Console(stderr=True, markup=False, highlight=False)
    if not console.is_terminal or console.is_dumb_terminal:
        yield _Lines()
        return
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        yield lambda scene: live.update(_panel(scene), refresh=True)


class _Lines:
    def __init__(self) -> None:
        self._due = 0.0
        self._answered = 0

    def __call__(self, scene: Scene) -> None:
        figures = scene.figures
        if scene.seconds < self._due or scene.answered == self._answered or not figures.requests:
            return
        self._due, self._answered = scene.seconds + _SECONDS_BETWEEN_LINES, scene.answered
        name, path, cost = _reply_cells(scene.latest[-1])
        print(
            f"{figures.requests:>7,} replies  cost {_number(figures.cost)}  "
            f"lower bound {_number(figures.lower_bound)}  "
            f"dual bound {_number(figures.dual_bound)}\n{'':>17}{name}: {path} ({cost})",
            file=sys.stderr,
            flush=True,
        )


def _panel(scene: Scene) -> RenderableType:
    figures = scene.figures
    bars = _grid(15, _BAR_WIDTH, None)
    done = ProgressBar(scene.total, scene.answered, _BAR_WIDTH, complete_style="blue")
    bars.add_row("replies", done, f"{scene.answered:,} of {scene.total:,}")
    for label, value, colour in (
        ("cost", figures.cost, "yellow"),
        ("lower bound", figures.lower_bound, "green"),
        ("dual bound", figures.dual_bound, "cyan"),
    ):
        bars.add_row(label, Bar(figures.cost or 1, 0, value or 0, color=colour), _number(value))
    verdict = _grid(15, None)
    verdict.add_row("certified", _certified(figures))
    verdict.add_row("links lit", _lit(scene))
    busiest = sorted(figures.loads, key=lambda link: -link[1])[:_LINKS_SHOWN]
    links = _grid(15, _BAR_WIDTH, None)
    for name, load in busiest:
        links.add_row(f"{load:,.0f}", Bar(busiest[0][1] or 1, 0, load, color="magenta"), name)
    replies = _grid(7, 7, None)
    for name, path, cost in map(_reply_cells, scene.latest):
        replies.add_row(name, cost, path)
    return Group(
        Text(),
        bars,
        verdict,
        Text("\nBusiest links, by load", style="bold"),
        links,
        Text("\nLatest replies, with their marginal cost", style="bold"),
        replies,
    )


def summary(scene: Scene, latency: float | None) -> str:
    """What the demo prints at its end. `latency` is in seconds."""
    figures = scene.figures
    rows = {
        "requests": f"{scene.sent:,} sent, {scene.answered:,} answered",
        "latency": latency and f"{latency * 1000:.0f} ms from request to committed reply (median)",
        "links lit": _lit(scene),
        "cost": _number(figures.cost),
        "lower bound": f"{_number(figures.lower_bound)}: no design can cost less",
        "certified": _certified(figures),
        "dual bound": f"{_number(figures.dual_bound)}: the algorithm's own, looser bound",
        "guarantee": figures.guarantee
        and f"{_number(figures.guarantee)} times the best possible, in the worst case",
    }
    return "\n".join(f"{label:<12} {text}" for label, text in rows.items() if text)


def _grid(*widths: int | None) -> Table:
    table = Table.grid(padding=(0, 1), expand=True)
    for width in widths:
        table.add_column(width=width, ratio=None if width else 1, no_wrap=True)
    return table


def _certified(figures: Figures) -> str:
    if not figures.lower_bound:
        return "not yet"
    # Rounded up, so that "at most" stays true.
    return f"at most {figures.cost / figures.lower_bound + 0.0005:.3f} times the best possible cost"


def _lit(scene: Scene) -> str:
    return f"{sum(load > 0 for _, load in scene.figures.loads)} of {scene.links}"


def _reply_cells(message: bytes) -> tuple[str, str, str]:
    reply: dict[str, Any] = msgspec.json.decode(message)
    if "path" not in reply:
        return reply["id"], reply["error"]["message"], reply["status"]
    return reply["id"], " > ".join(reply["path"]), f"{reply['marginal_cost']:+,.0f}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}"
