"""The demo's live view: a panel on a terminal, and plain lines anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import fmean, median

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from gnd_worker.tools.demo.watcher import Sample, Watcher

_NEWS_SHOWN = 4
_HOURS_BETWEEN_LINES = 2
_CURVE_WIDTH = 48
_BARS = "▁▂▃▄▅▆▇█"
_LOOKS = {
    "carrying": ("█", "green"),
    "standing by": ("▒", "yellow"),
    "asleep": ("·", "bright_black"),
    "down": ("X", "bold red"),
}
_NEWS = {"on": "wakes", "asleep": "sleeps", "down": "fails"}


@contextmanager
def live_view() -> Iterator[Callable[[Watcher], None]]:
    console = Console(stderr=True, markup=False, highlight=False)
    if not console.is_terminal or console.is_dumb_terminal:
        yield _Lines()
        return
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        yield lambda watcher: live.update(_panel(watcher), refresh=True)


def summary(watcher: Watcher, failed: str | None, bound: float | None, has_broker: bool) -> str:
    """What the demo prints at its end. `bound` is for the requests that are then active."""
    samples, statuses = watcher.samples(), watcher.statuses
    bill, baseline = _means(samples)
    least, most = (extreme(sample.links_on for sample in samples) for extreme in (min, max))
    latency = median(watcher.latencies) * 1000
    energy = watcher.energy()
    rows = {
        "messages": f"{watcher.sent:,} sent, {watcher.answered:,} answered",
        "latency": has_broker and f"{latency:.0f} ms from request to committed reply (median)",
        "links on": f"{least} to {most} of {len(watcher.states)}; {watcher.switchings['on']} woke"
        f" and {watcher.switchings['asleep']} went to sleep",
        "moves": f"{statuses['saving']:,} to save, for {statuses['assigned']:,} requests",
        "failure": failed and f"{failed} failed: {_outcome(watcher)}",
        "mean bill": f"{bill:,.0f} W, with the links that stand by",
        "shortest": f"{baseline:,.0f} W on shortest paths, whose spare links sleep too",
        "saving": _saving(samples)
        + ("; a plan needs more requests, so raise --seconds" if bill > baseline else ""),
        "lower bound": bound
        and f"{bound:,.0f} at the day's end, when our bill is {samples[-1].bill:,.0f}",
        "energy": "{kwh:,.1f} kWh used, and {kwh_saved:,.1f} kWh saved against all links on".format(
            **energy
        ),
    }
    return "\n".join(f"{label:<12} {text}" for label, text in rows.items() if text)


class _Lines:
    def __init__(self) -> None:
        self._due = 0.0
        self._down: str | None = None

    def __call__(self, watcher: Watcher) -> None:
        samples, lines = watcher.samples(), []
        if samples and samples[-1].hour >= self._due:
            hour, requests, links_on, bill, baseline = samples[-1]
            self._due = (hour // _HOURS_BETWEEN_LINES + 1) * _HOURS_BETWEEN_LINES
            lines.append(
                f"{_clock(hour)} {requests:>6,} requests {links_on:>4} links on"
                f"  bill {bill:>11,.0f}  shortest paths {baseline:>11,.0f}"
            )
        down = next((link for link, state in watcher.states.items() if state == "down"), None)
        if down != self._down:
            news = f"{down} fails" if down else f"{self._down} is mended"
            lines.append(f"{_clock(watcher.hour)} {news}")
            self._down = down
        for line in lines:
            print(line, file=sys.stderr, flush=True)


def _panel(watcher: Watcher) -> RenderableType:
    samples = watcher.samples()
    if not samples:
        return Text("\nRouting the requests that are active at midnight.")
    _, requests, links_on, bill, baseline = map(list, zip(*samples, strict=True))
    curves = Table.grid(padding=(0, 1))
    for width in (14, _CURVE_WIDTH, None):
        curves.add_column(width=width, no_wrap=True)
    hours = "".join(f"{_clock(hour):<{_CURVE_WIDTH // 4}}" for hour in (0, 6, 12, 18))
    curves.add_row(Text(_clock(watcher.hour), "bold"), Text(hours, "bright_black"))
    top = max(*bill, *baseline)
    for label, values, low, high, colour in (
        ("requests", requests, 0, max(requests), "blue"),
        ("links on", links_on, min(links_on) - 1, max(links_on), "green"),
        ("shortest paths", baseline, 0, top, "red"),
        ("our bill", bill, 0, top, "yellow"),
    ):
        curves.add_row(label, Text(_curve(values, low, high), colour), f"{values[-1]:,.0f}")
    curves.add_row("saving so far", Text(_saving(samples), "bold"))
    looks = [_look(watcher, link) for link in watcher.states]
    legend = ((f"{mark} {looks.count(look)} {look}   ", s) for look, (mark, s) in _LOOKS.items())
    news = [f"{_clock(hour)} {link} {_NEWS[state]}" for hour, link, state in watcher.news]
    outage = _outcome(watcher) if watcher.statuses["applied"] else ""
    return Group(
        Text(),
        curves,
        Text("\nLinks", "bold"),
        Text.assemble(*(_LOOKS[look] for look in looks), overflow="fold"),
        Text.assemble(*legend),
        Text(),
        *(Text(line, no_wrap=True) for line in [*[""] * _NEWS_SHOWN, *news][-_NEWS_SHOWN:]),
        Text(outage and f"When the busiest link failed, {outage}.", "bold"),
    )


def _look(watcher: Watcher, link: str) -> str:
    state = watcher.states[link]
    return state if state != "on" else "carrying" if watcher.carried[link] > 0 else "standing by"


def _curve(values: list[float], low: float, high: float) -> str:
    """A mark for every other sample, which is half an hour."""
    shares = ((value - low) / (high - low or 1) for value in values[::2][:_CURVE_WIDTH])
    return "".join(_BARS[max(0, round(share * (len(_BARS) - 1)))] for share in shares)


def _outcome(watcher: Watcher) -> str:
    moved, dropped = watcher.statuses["rerouted"], watcher.statuses["dropped"]
    return f"{moved:,} requests moved and {dropped:,} were dropped"


def _means(samples: list[Sample]) -> tuple[float, float]:
    return fmean(s.bill for s in samples), fmean(s.baseline_bill for s in samples)


def _saving(samples: list[Sample]) -> str:
    bill, baseline = _means(samples)
    share = 1 - bill / baseline if baseline else 0.0
    return f"{share:.1%}" if share >= 0 else f"none: {-share:.1%} more"


def _clock(hour: float) -> str:
    return f"{int(hour) % 24:02}:{int(hour % 1 * 60):02}"
