"""One line of results."""

from collections.abc import Iterable
from typing import NamedTuple

HEADER = "| work | ours | beside | ratio | target | |\n|---|---|---|---|---|---|"


class Row(NamedTuple):
    """`ours` and `beside` are text with units. `value` is held to `at_least` or `at_most`."""

    work: str
    ours: str
    beside: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "×"

    @property
    def is_met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {n:g}{self.unit}" for sign, n in bounds if n is not None)
        verdict = "" if not target else "met" if self.is_met else "**missed**"
        value = f"{self.value:.3g}{self.unit}"
        return f"| {self.work} | {self.ours} | {self.beside} | {value} | {target} | {verdict} |"


def print_rows(rows: Iterable[Row]) -> None:
    """A Markdown table, each row as soon as it is measured."""
    print(HEADER, flush=True)
    for row in rows:
        print(row, flush=True)
