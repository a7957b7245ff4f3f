"""A recording's mean bills: over its ticks, else over Kafka's timestamps, else over messages."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate

from gnd_worker.engine.clock import Meter
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.recordings.batches import MessageBatch


class _Spacing:
    """Where to read the bills, as a reading costs as much as hundreds of messages.

    The first `exact` readings miss no step. Later ones are at least 1/`parts` of the way so far
    apart, since the stream's length is not known.
    """

    def __init__(self, exact: int, parts: int) -> None:
        self._exact, self._parts = exact, parts
        self.last = self._first = -1

    def among(self, places: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Each index that has a reading, and the way since the last. Places never fall."""
        if self._first < 0:
            self.last = self._first = places[0]
        while True:
            step = 1 if self._exact > 0 else max((self.last - self._first) // self._parts, 1)
            if (index := bisect_left(places, self.last + step)) == len(places):
                return
            yield index, places[index] - self.last
            self.last, self._exact = places[index], self._exact - 1


class Timestamps:
    """Turns Kafka's timestamps into weights. One that is missing or goes back takes no time."""

    def __init__(self) -> None:
        self._spacing, self._latest = _Spacing(exact=500, parts=200), -1

    def weights(self, batch: MessageBatch) -> dict[int, float]:
        """The seconds for which the bills count, by the index of the message that ends them."""
        times = batch.timestamps()
        first = next((time for time in times if time is not None), None)
        if first is None:
            return {}
        start = first if self._latest < 0 else self._latest
        _, *places = accumulate((time or 0 for time in times), max, initial=start)
        self._latest = places[-1]
        return {index: way / 1000 for index, way in self._spacing.among(places)}

    @property
    def rest(self) -> float:
        """The seconds that are left for the last bills."""
        return (self._latest - self._spacing.last) / 1000


def figures_of(
    responder: Responder, by_ticks: Meter, by_timestamps: Meter, by_messages: Meter
) -> dict[str, float | None]:
    """As `Meter.figures`, from the best meter that has run. Energy is None without time."""
    timed = by_ticks if by_ticks.seconds else by_timestamps
    figures: dict[str, float | None] = {**timed.figures(responder.layout.network.cost_unit)}
    if timed.seconds:
        return figures
    means = by_messages.figures(None)
    over_messages = {name: means.get(name) for name in ("mean_bill", "mean_all_on")}
    return dict.fromkeys(figures) | {"seconds": 0.0} | over_messages


class Means:
    """Reads a responder's bills while a recording of unknown length passes through it."""

    def __init__(self, responder: Responder) -> None:
        self._responder, self._timestamps = responder, Timestamps()
        self._spacing, self._offered = _Spacing(exact=60, parts=20), 0
        self._by_timestamps = self._by_messages = Meter()
        self._bills = 0.0, 0.0

    def stops(self, batch: MessageBatch) -> dict[int, float]:
        """Before which messages to call `read`, and with how many seconds."""
        if self._responder.summary().meter.seconds:
            return {}
        places = range(self._offered, self._offered + len(batch.values) + 1)
        self._offered = places[-1]
        stops = {index: 0.0 for index, _ in self._spacing.among(places)}
        return stops | self._timestamps.weights(batch)

    def read(self, messages: int, seconds: float) -> None:
        """After so many messages in all, not counting ticks."""
        if self._responder.summary().meter.seconds:
            return
        before, self._bills = self._bills, self._responder.bills()
        self._by_timestamps = self._by_timestamps.after(seconds, *self._bills)
        if count := messages - self._by_messages.seconds:
            # Between two readings, the bills are taken to change evenly.
            meter = self._by_messages.after((count - 1) / 2, *before)
            self._by_messages = meter.after((count + 1) / 2, *self._bills)

    def figures(self, messages: int) -> dict[str, float | None]:
        """At the end."""
        self.read(messages, self._timestamps.rest)
        by_ticks = self._responder.summary().meter
        return figures_of(self._responder, by_ticks, self._by_timestamps, self._by_messages)
