"""Days of requests that come and go, with quiet nights and busy days."""

import heapq
import math
import random
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

DEFAULT_PEAK_ACTIVE = 1000
DEFAULT_NIGHT = 0.25
# Each class's mean hours held, and its share of the active requests: calls, sessions and circuits.
_CLASSES = ((0.75, 0.55), (5.0, 0.33), (36.0, 0.12))
_TURN_AN_HOUR = 2 * math.pi / 24
_FIRST_MIDNIGHT = 1_767_225_600  # 2026-01-01, in UTC
_SECONDS_A_TICK = 300


class TimedMessage(NamedTuple):
    """A request or a release, and the hours from the first midnight to it."""

    hour: float
    message: dict[str, Any]


def live_stream(
    requests: Iterator[dict[str, Any]],
    *,
    peak_active: int = DEFAULT_PEAK_ACTIVE,
    days: float = math.inf,
    night: float = DEFAULT_NIGHT,
    seed: int = 0,
) -> Iterator[TimedMessage]:
    """Give each of `requests` a start and a release, whose id is the request's and `-end`.

    Requests arrive fastest at noon, and at `night` times that rate at midnight. About
    `peak_active` are active at the busiest hour. The stream opens, at hour 0, with those that
    would be active at any midnight, so the first day is like the rest.
    """
    # Not the draws that `Traffic` makes from the same seed.
    chance = random.Random(f"live {seed}")
    endings: list[tuple[float, int, str]] = []
    for number, (hour, held) in enumerate(_arrivals(chance, peak_active, night)):
        while endings and endings[0][0] <= min(hour, 24 * days):
            end, _, name = heapq.heappop(endings)
            yield TimedMessage(end, {"id": f"{name}-end", "kind": "release", "request": name})
        if hour >= 24 * days or (request := next(requests, None)) is None:
            return
        heapq.heappush(endings, (hour + chance.expovariate(1 / held), number, request["id"]))
        yield TimedMessage(hour, request)


def with_ticks(stream: Iterator[TimedMessage], days: float) -> Iterator[dict[str, Any]]:
    """The messages, with a tick every five minutes and one at the end of the last day."""
    from gnd_worker.formats.recordings.tick_times import tick_at

    due, end = 0, days * 86_400
    for hour, message in chain(stream, [(24 * days, None)] if days < math.inf else []):
        while due <= hour * 3600 and due < end:
            yield tick_at(_FIRST_MIDNIGHT + due, None)
            due += _SECONDS_A_TICK
        yield message or tick_at(_FIRST_MIDNIGHT + end, None)


def _arrivals(
    chance: random.Random, peak_active: int, night: float
) -> Iterator[tuple[float, float]]:
    """Each request's hour, and the mean hours that its class is held."""
    busiest = max(
        sum(share * _level(quarter / 4, held, night) for held, share in _CLASSES)
        for quarter in range(96)
    )
    scale = peak_active / busiest
    for held, share in _CLASSES:
        yield from ((0.0, held) for _ in range(round(scale * share * _level(0, held, night))))
    holds = [held for held, _ in _CLASSES]
    noon_rates = [scale * share / held for held, share in _CLASSES]
    hour = 0.0
    while True:
        hour += chance.expovariate(sum(noon_rates))
        if chance.random() < _level(hour, 0, night):
            yield hour, chance.choices(holds, noon_rates)[0]


def _level(hour: float, held: float, night: float) -> float:
    """The active requests of a class, over what an endless noon would give.

    The longer they are held, the more the daily wave is delayed and flattened. With `held` at 0,
    it is the arrival rate itself.
    """
    angle, lag = _TURN_AN_HOUR * hour, _TURN_AN_HOUR * held
    wave = (math.cos(angle) + lag * math.sin(angle)) / (1 + lag**2)
    return night + (1 - night) * (1 - wave) / 2
