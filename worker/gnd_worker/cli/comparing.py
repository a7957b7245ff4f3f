"""For `gnd compare`: a recording kept for a second reading, and how the outcomes are shown."""

import tempfile
from collections.abc import Iterable, Iterator

import msgspec

from gnd_worker.cli.tables import Table, number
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
            # A message that could not be decoded is of a subclass of bytes.
            packed = msgspec.msgpack.encode(batch.values, enc_hook=bytes)
            self._sizes.append(self._file.write(packed))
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
                "standby_cost": outcome.end.standby_cost,
                "bill": outcome.bill,
                "mean_bill": outcome.mean_bill,
                "lower_bound": outcome.lower_bound,
                "certified_ratio": outcome.ratio,
                "dual_bound": outcome.dual_bound,
                "guarantee": outcome.guarantee,
                "links_lit": outcome.links_lit,
                "links_on": outcome.end.links_on,
                "peak_load": outcome.peak_load,
                "peak_utilisation": outcome.peak_utilisation,
                "moves": outcome.end.moves,
                "rejected": outcome.rejected,
            }
            for outcome in comparison.outcomes
        ],
        "notes": comparison.notes,
        "recommended": comparison.recommended,
        "recommendation": comparison.recommendation,
    }


def as_text(comparison: Comparison) -> str:
    """A table, with each column that says something of this recording."""
    outcomes, layout = comparison.outcomes, comparison.layout
    total = layout.link_count or len(layout.resource_ids)
    stands_by = any(sample.standby_cost for o in outcomes for sample in o.samples)
    columns = {
        "policy": [o.label for o in outcomes],
        "cost": [number(o.cost) for o in outcomes],
    }
    if stands_by:
        columns["standby"] = [number(o.end.standby_cost) for o in outcomes]
        columns["bill"] = [number(o.bill) for o in outcomes]
    if comparison.has_releases:
        columns["mean bill" if stands_by else "mean cost"] = [number(o.mean_bill) for o in outcomes]
    columns["over bound"] = [f"{o.ratio:.3f}" if o.ratio else "-" for o in outcomes]
    in_use = "links lit" if layout.link_count else "in use"
    columns[in_use] = [f"{o.links_lit:,}/{total:,}" for o in outcomes]
    if any(o.end.links_on > o.links_lit for o in outcomes):
        columns["links on"] = [f"{o.end.links_on:,}/{total:,}" for o in outcomes]
    columns["peak load"] = [number(o.peak_load) for o in outcomes]
    if any(o.peak_utilisation for o in outcomes):
        columns["utilisation"] = [f"{o.peak_utilisation or 0:.1%}" for o in outcomes]
    if any(o.end.moves for o in outcomes):
        columns["moves"] = [f"{o.end.moves:,}" for o in outcomes]
    if any(o.rejected for o in outcomes):
        columns["rejected"] = [f"{o.rejected:,}" for o in outcomes]
    closing = *comparison.notes, _bound_line(outcomes), comparison.recommendation
    return "\n".join([*Table(columns).lines(), "", *closing])


def _bound_line(outcomes: tuple[Outcome, ...]) -> str:
    bounds = [outcome.lower_bound for outcome in outcomes]
    low, high = number(min(bounds)), number(max(bounds))
    if low == high:
        return f"Lower bound: no design for these requests costs less than {low}."
    whole = {number(outcome.lower_bound) for outcome in outcomes if not outcome.splits_requests}
    if whole == {high} and len({outcome.rejected for outcome in outcomes}) == 1:
        return f"Lower bound: {high} for designs that keep requests whole, and {low} for any."
    return f"Lower bound: {low} to {high}, for the requests that each policy served."
