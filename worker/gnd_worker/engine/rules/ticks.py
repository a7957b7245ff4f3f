"""A tick: the time since the last is paid for, new leases start, and those that are due end."""

from collections.abc import Callable

from gnd_worker.engine.clock import Clock
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.records import Change


class TickRule:
    """`bills` gives the bill and the all-on bill at present."""

    def __init__(self, ledger: Ledger, bills: Callable[[], tuple[float, float]]) -> None:
        self._ledger, self._bills = ledger, bills
        self.clock = Clock()
        self._due: list[int] | None = None

    def tick(self, time: float, sequence: int) -> bool:
        """Returns whether the clock moved. Raises `UnreadableError` if the tick is doubted."""
        clock, leases = self.clock, self._ledger.leases
        if (step := clock.step_to(time)) is None:
            return False
        if step > 0:
            clock.meter = clock.meter.after(step, *self._bills())
        elif clock.now is not None:
            leases.set_back(clock.now, time)
        leases.start(time, sequence)
        clock.now, clock.is_expiring, self._due = time, True, None
        return True

    def due(self) -> list[int]:
        """The slots that have still to expire, the next one last."""
        if self._due is None:
            assert self.clock.now is not None
            self._due = self._ledger.leases.take_due(self.clock.now)
        return self._due

    def expire_next(self) -> Change | None:
        if not (due := self.due()):
            return None
        active = self._ledger.read(due.pop())
        self._ledger.occupancy.withdraw_proof("a lease expired")
        return Change("expired", active, self._ledger.end(active))
