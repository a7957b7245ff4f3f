"""For `gnd compare`: a recording kept for a second reading, and how the outcomes are shown."""

import tempfile
from collections.abc import Callable, Iterable, Iterator

import msgspec

from gnd_worker.cli.planning import number
from gnd_worker.formats.recordings.load import MessageBatch
from gnd_worker.studies.comparison import Comparison, Outcome


class Spool:
    """Messages in a temporary file, since standard input and a live topic can be read only once."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._sizes: list[int] = []

    def keep(self, batches: Iterable[MessageBatch]) -> Iterator[MessageBatch]:
        """Pass the batches on, and keep their messages."""
        for batch in batches:
            self._sizes.append(self._file.write(msgspec.msgpack.encode(batch.values)))
            self.count += len(batch.values)
            yield batch

    def messages(self) -> Iterator[bytes]:
        self._file.seek(0)
        for size in self._sizes:
            yield from msgspec.msgpack.decode(self._file.read(size), type=list[bytes])

    def close(self) -> None:
        self._file.close()


def result_of(comparison: Comparison) -> dict[str, object]:
    """What `gnd compare --json` prints."""
    return {
        "network": comparison.layout.network.name,
        "requests": comparison.messages - comparison.unreadable,
        "invalid": comparison.unreadable,
        "policies": [
            {
                "policy": outcome.policy.value,
                "hindsight": outcome.hindsight,
                "splits_requests": outcome.splits_requests,
                "cost": outcome.cost,
                "mean_cost": outcome.mean_cost,
                "lower_bound": outcome.lower_bound,
                "certified_ratio": outcome.ratio,
                "dual_bound": outcome.dual_bound,
                "guarantee": outcome.guarantee,
                "links_lit": outcome.links_lit,
                "peak_load": outcome.peak_load,
                "rejected": outcome.rejected,
            }
            for outcome in comparison.outcomes
        ],
        "recommended": comparison.recommended.value,
        "recommendation": comparison.recommendation,
    }


def as_text(comparison: Comparison) -> str:
    """A table, with the mean cost and the rejections where they say something."""
    outcomes, layout = comparison.outcomes, comparison.layout
    total = layout.link_count or len(layout.resource_ids)
    columns = {
        "cost": [number(outcome.cost) for outcome in outcomes],
        "mean cost": [number(outcome.mean_cost) for outcome in outcomes],
        "over bound": [f"{o.ratio:.3f}" if o.ratio else "-" for o in outcomes],
        "links lit" if layout.link_count else "in use": [
            f"{outcome.links_lit:,}/{total:,}" for outcome in outcomes
        ],
        "peak load": [number(outcome.peak_load) for outcome in outcomes],
        "rejected": [f"{outcome.rejected:,}" for outcome in outcomes],
    }
    if not comparison.has_releases:
        del columns["mean cost"]
    if not any(outcome.rejected for outcome in outcomes):
        del columns["rejected"]
    lines = _padded(["policy", *(outcome.label for outcome in outcomes)], str.ljust)
    for title, cells in columns.items():
        padded = _padded([title, *cells], str.rjust)
        lines = [f"{line}  {cell}" for line, cell in zip(lines, padded, strict=True)]
    return "\n".join([*lines, "", _bound_line(outcomes), comparison.recommendation])


def _padded(cells: list[str], pad: Callable[[str, int], str]) -> list[str]:
    return [pad(cell, max(map(len, cells))) for cell in cells]


def _bound_line(outcomes: tuple[Outcome, ...]) -> str:
    low, high = (number(pick(o.lower_bound for o in outcomes)) for pick in (min, max))
    if low == high:
        return f"Lower bound: no design for these requests costs less than {low}."
    return f"Lower bound: {low} to {high}, for the requests that each policy served."
