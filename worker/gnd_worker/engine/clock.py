"""A network's clock, which only ticks move, and the bills summed over its time."""

import msgspec

from gnd_worker.engine.reading.parsing import UnreadableError
from gnd_worker.model.network import WATTS
from gnd_worker.model.ticks import iso_time

_DAY = 86_400
LONGEST_STEP = 45 * _DAY
"""A tick that is further ahead counts only once the next one has confirmed it."""
_JOULES_A_KWH = 3.6e6


class Meter(msgspec.Struct, frozen=True):
    """Integrals over time."""

    seconds: float = 0.0
    bill_seconds: float = 0.0
    all_on_seconds: float = 0.0

    def after(self, seconds: float, bill: float, all_on: float) -> "Meter":
        sums = self.bill_seconds + bill * seconds, self.all_on_seconds + all_on * seconds
        return Meter(self.seconds + seconds, *sums)

    def figures(self, cost_unit: str | None) -> dict[str, float]:
        """The means need some time to have passed, and energy needs watts."""
        figures = {"seconds": self.seconds}
        if self.seconds:
            figures["mean_bill"] = self.bill_seconds / self.seconds
            figures["mean_all_on"] = self.all_on_seconds / self.seconds
        if cost_unit == WATTS:
            figures["kwh"] = self.bill_seconds / _JOULES_A_KWH
            figures["kwh_saved"] = (self.all_on_seconds - self.bill_seconds) / _JOULES_A_KWH
        return figures


class Clock(msgspec.Struct, omit_defaults=True):
    """It is stored as it is."""

    now: float | None = None
    doubted: float | None = None
    """The latest tick, if it was too far from `now` to be believed."""
    meter: Meter = Meter()
    is_expiring: bool = False
    """Whether the latest tick's replies are still being written."""

    def step_to(self, time: float) -> float | None:
        """The seconds by which a tick moves the clock, or None if it changes nothing.

        The clock goes back only if it has had a single tick, which two more contradict. Raises
        `UnreadableError` for a tick that is doubted.
        """
        if self.now is None:
            return 0.0
        step, doubted = time - self.now, self.doubted
        if step > LONGEST_STEP or (step < -LONGEST_STEP and not self.meter.seconds):
            self.doubted = time
            if doubted is None or time <= doubted or (doubted > self.now) != (step > 0):
                raise UnreadableError(
                    f"a tick for {iso_time(time)} is {abs(step) / _DAY:,.0f} days from the "
                    f"network's clock, {iso_time(self.now)}; if it is right, send a later one"
                )
        elif step <= 0:
            return None
        self.doubted = None
        return step
