"""A store for trying something out."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

from gnd_worker.state.store import FIRST_FINISHED_SLOT, Entry, Store


class TrialStore(Store):
    """Starts with another store's active requests and values, and keeps all changes to itself.

    Finished requests decide nothing, and reading them would be most of a trial's work.
    """

    def __init__(self, base: Store) -> None:
        self._base = base
        self._changed: dict[int, Entry | None] = {}
        self._values = base.read_values()

    def get_each(self, slots: Sequence[int]) -> list[Entry | None]:
        unchanged = [s for s in slots if s < FIRST_FINISHED_SLOT and s not in self._changed]
        inherited = dict(zip(unchanged, self._base.get_each(unchanged), strict=True))
        return [self._changed.get(slot) or inherited.get(slot) for slot in slots]

    def put_each(self, slots: Sequence[int], entries: Sequence[Entry]) -> None:
        self._changed.update(zip(slots, entries, strict=True))

    def delete_each(self, slots: Sequence[int]) -> None:
        self._changed.update(dict.fromkeys(slots))

    def scan(self, after: int, limit: int) -> list[tuple[int, Entry]]:
        changed = sorted(self._changed)
        while True:
            page = [item for item in self._base.scan(after, limit) if item[0] < FIRST_FINISHED_SLOT]
            # Past the page's last slot the base may hold more, so changes there must wait.
            end = bisect_right(changed, page[-1][0]) if page else len(changed)
            later = changed[bisect_right(changed, after) : end]
            merged = {**dict(page), **{slot: self._changed[slot] for slot in later}}
            found = sorted((slot, entry) for slot, entry in merged.items() if entry)
            if found or not page:
                return found[:limit]
            after = page[-1][0]

    def read_values(self) -> dict[str, bytes]:
        return dict(self._values)

    def write_values(self, values: Mapping[str, bytes | None]) -> None:
        merged = {**self._values, **values}
        self._values = {name: value for name, value in merged.items() if value is not None}
