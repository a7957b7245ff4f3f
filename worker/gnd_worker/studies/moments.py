"""A recording up to a time, or up to its peak."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from copy import copy

from gnd_worker.engine.clock import Clock
from gnd_worker.engine.reading.parsing import UnreadableError, network_named
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.model.ticks import TICK, iso_time, seconds_of
from gnd_worker.state.scratch import scratch_copy
from gnd_worker.state.store import Store
from gnd_worker.studies.peak import PeakFinder


def until_time(
    batches: Iterable[MessageBatch], network: Network, time: float, name: str, start: Clock
) -> Iterator[MessageBatch]:
    """All before the first tick that takes the network's clock past `time`."""
    clock = copy(start)
    if clock.now is not None and time < clock.now:
        raise InputError(f"--at: the snapshot is of {iso_time(clock.now)}; give no earlier time")
    for batch in batches:
        for index, now in _ticks(batch, network, clock):
            if now > time and not clock.meter.seconds:
                raise InputError(f"--at: {name} starts at {iso_time(now)}; give no earlier time")
            if now > time:
                yield batch.first(index)
                return
        yield batch
    if clock.now is None:
        raise InputError(
            f"--at: {name} has no ticks, so it has no times; add them, or use --at peak"
        )
    if clock.now < time:
        raise InputError(f"--at: {name} ends at {iso_time(clock.now)}; give no later time")


def _ticks(batch: MessageBatch, network: Network, clock: Clock) -> Iterator[tuple[int, float]]:
    """The index and the time of each tick that the engine will believe."""
    for index, fields in batch.objects_with(TICK):
        if fields.get("kind") == TICK and network_named(fields.get("network"), [network.name]):
            # The replay reports one that is faulty or doubted.
            with suppress(ValueError, UnreadableError):
                if (step := clock.step_to(now := seconds_of(fields.get("time")))) is not None:
                    clock.now, clock.meter = now, clock.meter.after(max(step, 0), 0, 0)
                    yield index, now


def messages_to_peak(batches: Iterable[MessageBatch], network: Network, start: Store) -> int:
    """After how many the total active demand is first at its highest."""
    with closing(scratch_copy(start)) as store:
        finder = PeakFinder(network, store)
        for batch in batches:
            finder.answer(batch.values)
        finder.forecast()
    return finder.messages_to_peak


def first_messages(batches: Iterable[MessageBatch], count: int) -> Iterator[MessageBatch]:
    for batch in batches:
        yield batch.first(count)
        if (count := count - len(batch.values)) <= 0:
            return
