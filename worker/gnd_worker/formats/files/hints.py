"""What a user says about a file, to settle what the file leaves open."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from gnd_worker.model.network import Network

Direction = Literal["directed", "undirected", "duplex"]
ColumnChoices = tuple[tuple[str, str], ...]
"""Pairs of a field and the heading to read it from."""


@dataclass
class EarlierTables:
    """How far the tables before this one came, so that its ids go on from theirs.

    The readers keep it up to date, and a snapshot holds it.
    """

    rows: int = 0
    steps: int = 0
    """The times of a series."""
    pairs: list[tuple[tuple[str | None, str, str], tuple[str, float]]] = field(default_factory=list)
    """Each active pair of a series, with its route's id and demand."""


class Hints(NamedTuple):
    """`--column`, `--direction`, `--unit` and `--series`, and what a recording is read for."""

    columns: ColumnChoices = ()
    direction: Direction | None = None
    unit: str | None = None
    latency_unit: str | None = None
    series: bool = False
    network: "Network | None" = None
    earlier: EarlierTables | None = None
    clock: float | None = None
    """The network's, in the snapshot that the recording follows."""
