"""What a user says about a file, to settle what the file leaves open."""

from typing import Literal, NamedTuple

Direction = Literal["directed", "undirected", "duplex"]
ColumnChoices = tuple[tuple[str, str], ...]
"""Pairs of a field and the heading to read it from."""


class Hints(NamedTuple):
    """`--column`, `--direction`, `--unit` and `--series`, and the network's unit of latency."""

    columns: ColumnChoices = ()
    direction: Direction | None = None
    unit: str | None = None
    latency_unit: str | None = None
    series: bool = False
