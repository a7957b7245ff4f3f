"""Units of traffic and of time, as operators write them: `Gbit/s`, `mbps`, `10G`, `800 us`."""

import logging
import math
import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

TIME = "s"
RATE = "bit/s"
_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4, "p": 5}
_PREFIX = r"(?P<prefix>kilo|mega|giga|tera|[kmgtp])?(?P<binary>(?<=[kmgtp])i)?"
_TRAFFIC = re.compile(
    rf"(?i){_PREFIX}(?:(?P<base>bits?|bytes?|b)(?P<rate>(?:/|per|p)(?:s|sec|second)|s)?"
    r"|(?<=g)(?:be|e|ig|ige|igs))?"
)
_COUNTED = re.compile(r"(?P<prefix>[kMGT])?(?P<base>W|Wh|pps)")
_TIMES = {
    spelling: (name, Fraction(seconds))
    for name, seconds, spellings in (
        ("ns", "1e-9", "nsec nanosecond"),
        ("us", "1e-6", "μs usec μsec microsecond"),
        ("ms", "1e-3", "msec millis millisecond"),
        ("s", "1", "sec second"),
        ("min", "60", "minute"),
        ("h", "3600", "hr hour"),
        ("d", "86400", "day"),
    )
    for spelling in (name, *spellings.split())
}
_BRACKETS = re.compile(r"\((.*)\)|\[(.*)\]")
_WORD_START = re.compile(r"(?<=[\s_/.,-])\w|(?<=[a-z])[A-Z]")
_SUFFIXED = re.compile(r"(.*[\d.])\s*([^\W\d_][^\d]{0,24})")


class Unit(NamedTuple):
    """`size` times the base unit of `measure`. Only units of one measure convert."""

    name: str
    measure: str
    size: Fraction


@lru_cache(maxsize=1024)
def known_unit(text: str) -> Unit | None:
    """Case tells bytes from bits only where it is mixed: `MB/s` and `MBps`, but not `MBPS`."""
    text = re.sub(r"[\s_()\[\]]", "", text)
    folded = text.casefold()
    if folded not in ("mss", "ds", "hs") and (
        time := _TIMES.get(folded) or _TIMES.get(folded.removesuffix("s"))
    ):
        return Unit(time[0], TIME, time[1])
    if counted := _COUNTED.fullmatch(text):
        return Unit(text, counted["base"], Fraction(1000) ** _POWERS[_initial(counted)])
    match = _TRAFFIC.fullmatch(text)
    if match is None or not (match["prefix"] or match["rate"]):
        return None
    is_bytes = (match["base"] or "").lower().startswith("byte") or (
        match["base"] == "B" and match["rate"] != "PS"
    )
    step = 1024 if match["binary"] else 1000
    size = Fraction(step) ** _POWERS[_initial(match)] * (8 if is_bytes else 1)
    prefix = _initial(match).upper() + "i" if match["binary"] else _initial(match).upper()
    prefix = "k" if prefix == "K" else prefix
    if is_bytes and not match["rate"]:
        return Unit(f"{prefix}B", "B", size)
    return Unit(prefix + ("B/s" if is_bytes else RATE), RATE, size)


def any_unit(text: str) -> Unit:
    """A unit that is not known, such as `pallets`, converts to itself alone."""
    return known_unit(text) or Unit(text, text.casefold(), Fraction(1))


@lru_cache(maxsize=1024)
def split_heading(heading: str) -> tuple[str, Unit | None]:
    """`Capacity (Gbps)` or `capacity_gbps` as the name, and the unit if one is stated."""
    heading = normalize("NFKC", heading[:200])
    if heading == "LinkSpeedRaw":  # The Topology Zoo's.
        return heading, known_unit(RATE)
    if brackets := _BRACKETS.search(heading):
        inner = brackets[1] or brackets[2] or ""
        words = (word for word in (inner, *re.split(r"[\s,;]+", inner)) if word)
        return heading, next(filter(None, map(_unit_in_heading, words)), None)
    for start in (0, *(word.start() for word in _WORD_START.finditer(heading))):
        if unit := _unit_in_heading(heading[start:]):
            return re.sub(r"(?i)[\s_]in[\s_]$", "", heading[:start]), unit
    return heading, None


def split_cell(cell: str) -> tuple[str, Unit | None]:
    """`10G` or `2 Gbit/s` as the number's text, and the unit if one is stated."""
    match = _SUFFIXED.fullmatch(cell) if cell[-1:].isalpha() and len(cell) < 80 else None
    unit = known_unit(match[2]) if match else None
    return (match[1], unit) if match and unit else (cell, None)


class Converter:
    """Brings one quantity's numbers to one unit: the one given, else the first that is stated."""

    def __init__(self, file: str, what: str, unit: str | None, *, is_time: bool = False) -> None:
        self.unit = any_unit(unit) if unit else None
        self._file, self._what, self._is_time = file, what, is_time
        self._stated: set[bool] = set()

    def convert(self, number: float, stated: Unit | None) -> float:
        """Raises ValueError for a unit that measures something else."""
        if number and (stated is not None) not in self._stated:
            self._stated.add(stated is not None)
            if len(self._stated) == 2 and (unit := self.unit or stated):
                text = "%s: only some %s state a unit; the others are taken to be in %s"
                log.warning(text, self._file, self._what, unit.name)
        if stated is None:
            return number
        if (stated.measure == TIME) != self._is_time:
            raise ValueError(f"{quoted(stated.name)} is no unit for {self._what}; correct it")
        unit = self.unit = self.unit or stated
        if stated.measure != unit.measure:
            names = f"{quoted(stated.name)} to {quoted(unit.name)}"
            raise ValueError(f"cannot convert {names}; state both in the same unit")
        if stated.size == unit.size or not math.isfinite(number):
            return number
        try:
            # From the digits as written, so that 0.7 Gbit/s is exactly 700 Mbit/s.
            return float(Fraction(repr(number)) * stated.size / unit.size)
        except OverflowError:
            raise ValueError(f"{number:g} {stated.name} is too large; correct it") from None


def _initial(match: re.Match[str]) -> str:
    return (match["prefix"] or "")[:1].lower()


def _unit_in_heading(text: str) -> Unit | None:
    """A lone letter after a name is more often a note or an index than a unit."""
    return known_unit(text) if len(text) > 1 or text in "sGh" else None
