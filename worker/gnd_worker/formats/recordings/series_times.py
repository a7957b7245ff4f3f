"""When each row of a series is, where its cell leaves out the date or the zone."""

import logging
from itertools import pairwise

from gnd_worker.formats.recordings.timeline import Timeline
from gnd_worker.formats.tables.times import DAY, is_time_of_day, may_come_twice
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)


def series_times(timeline: Timeline, file: str) -> dict[str, float]:
    """Seconds by cell. Labels such as `morning` or `t1` keep the order in which they appear."""

    def refusal(time: str, cause: str) -> InputError:
        return InputError(f"{file}, line {timeline.times[time]}: {quoted(time)} {cause}")

    seconds = timeline.seconds(file)
    if not seconds:
        return {label: float(at) for at, label in enumerate(timeline.times)}
    if wrong := [time for time in timeline.times if time not in seconds]:
        raise refusal(wrong[0], "is no time; write it as 2026-03-31 08:00")
    repeats = timeline.repeats()
    if all(map(is_time_of_day, seconds)):
        seconds = _across_midnight(seconds, file)
        for before, time in timeline.steps() if repeats else ():
            if time in repeats and seconds[before] - seconds[time] > DAY / 2:
                raise refusal(time, "comes again on another day; add the dates")
    # A table may have several rows for a pair at every time, such as one for each service.
    doubtful = [time for time in repeats if may_come_twice(time, seconds[time])]
    usual = max((repeats[time] for time in repeats.keys() - doubtful), default=1)
    if twice := [time for time in doubtful if repeats[time] > usual]:
        mend = "give the times their zone, as in 02:00+02:00 and 02:00+01:00, or write them in UTC"
        raise refusal(twice[0], f"comes twice, as when summer time ends; {mend}")
    return seconds


def _across_midnight(seconds: dict[str, float], file: str) -> dict[str, float]:
    """Times of day cross midnight if they run one way, but for one short step over it."""
    for order in (list(seconds), list(reversed(seconds))):
        falls = [(a, b) for a, b in pairwise(order) if seconds[b] < seconds[a]]
        if not falls:
            break
        last, first = falls[0]
        step = seconds[first] + DAY - seconds[last]
        uncovered = seconds[order[0]] - seconds[order[-1]]
        if len(falls) == 1 and uncovered > 0 and step <= max(uncovered, DAY / 4):
            log.warning("%s: %s is taken as the day after %s", file, quoted(first), quoted(last))
            return seconds | {time: seconds[time] + DAY for time in order[order.index(first) :]}
    return seconds
