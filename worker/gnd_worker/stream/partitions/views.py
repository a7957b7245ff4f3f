"""Showing the observer each network's committed state, for a bounded share of the loop's time."""

import logging
from collections.abc import Iterable

from gnd_worker.bound.keeper import BoundKeeper
from gnd_worker.bound.lower_bound import certified_bound
from gnd_worker.model.explain import quoted
from gnd_worker.stream.observer import Members, NetworkView, Observer
from gnd_worker.stream.pacing import TimeShare
from gnd_worker.stream.partitions.partition import Partition
from gnd_worker.stream.runtime import Runtime

_log = logging.getLogger(__name__)

_SHARE = 0.03
_BURST_SECONDS = 0.1
# Behind a backlog, time is saved up, so that the last batch shows at once.
_SECONDS_BETWEEN_UNDER_LOAD = 0.5
_SECONDS_BETWEEN_NEWS = 0.2


class Views:
    """Call `publish` only between batches, when responders hold just what is committed."""

    def __init__(self, observer: Observer, keeper: BoundKeeper | None, runtime: Runtime) -> None:
        self._observer, self._keeper, self._now = observer, keeper, runtime.now
        self._partition_of: dict[str, Partition] = {}
        self._shown: dict[int, list[str]] = {}
        self._outdated: dict[str, None] = {}
        self._latest: dict[str, NetworkView] = {}
        self._reasons: dict[str, str | None] = {}
        self._time = TimeShare(_SHARE, _BURST_SECONDS, self._now)
        self._news_at = self._now()

    def add(self, partition: Partition) -> None:
        """Shown at once, so that a worker that is ready has all its series."""
        self._shown[partition.number] = list(partition.responders)
        for name in partition.responders:
            self._partition_of[name] = partition
            self._show(name)

    def freeze(self, number: int) -> None:
        """A partition's responders are no longer to be read. Its last views stand."""
        for name in self._shown.get(number, ()):
            self._partition_of.pop(name, None)
            self._outdated.pop(name, None)
            self._latest.pop(name, None)

    def drop(self, number: int) -> None:
        """Another worker may be speaking for a partition now."""
        self.freeze(number)
        for name in self._shown.pop(number, ()):
            self._observer.network_dropped(name)
            if self._keeper:
                self._keeper.drop(name)

    def changed(self, names: Iterable[str]) -> None:
        self._outdated.update(dict.fromkeys(names))

    def publish(self, *, backlog: bool, idle: bool) -> None:
        """The longest outdated go first. Once the input is `idle`, each turn has a full burst."""
        now = self._now()
        if self._keeper and now - self._news_at >= _SECONDS_BETWEEN_NEWS:
            self._news_at = now
            self.changed(filter(self._keeper.has_news, self._partition_of))
        since = now - self._time.used_at
        if not self._outdated or (backlog and since < _SECONDS_BETWEEN_UNDER_LOAD):
            return
        with self._time.turn(idle=idle) as has_time:
            while self._outdated and has_time():
                self._show(next(iter(self._outdated)))

    def _show(self, name: str) -> None:
        self._outdated.pop(name, None)
        partition = self._partition_of[name]
        responder, view = partition.responders[name], self._latest.get(name)
        summary = responder.summary()
        has_news = self._keeper and self._keeper.has_news(name)
        bound, workload = summary.dual_bound, None
        if view and not has_news and view.summary.sequence == summary.sequence:
            # A tick with no replies moves no load, though it may let members sleep.
            bound, workload = view.lower_bound, view.workload
        elif self._keeper:
            workload = responder.workload()
            bound = certified_bound(self._keeper.bound_for(name, workload), bound)
        if summary.no_guarantee_reason not in (None, self._reasons.get(name)):
            self._reasons[name] = summary.no_guarantee_reason
            _log.info("network %s has no guarantee: %s", quoted(name), summary.no_guarantee_reason)
        utilisation = None if summary.peak_utilisation is None else responder.utilisation()
        loads, down = responder.loads(), responder.down()
        members = Members(responder.members_up(), responder.members_on())
        self._latest[name] = NetworkView(
            name,
            partition.number,
            responder.layout,
            summary,
            loads,
            down,
            bound,
            workload,
            responder.link_states(),
            utilisation,
            members if responder.layout.bill.has_bundles else None,
        )
        self._observer.network_changed(self._latest[name])
