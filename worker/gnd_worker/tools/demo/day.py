"""The demo's made-up day on a real topology."""

from collections.abc import Iterator
from itertools import count, islice

import networkx as nx

from gnd_worker.formats.networks.load import load_with_demands
from gnd_worker.formats.networks.topologies import TOPOHUB, topohub_demands
from gnd_worker.model.errors import InputError
from gnd_worker.studies.live_traffic import TimedMessage, live_stream
from gnd_worker.studies.traffic import MEAN_DEMAND, Traffic, with_synthetic_costs

_PILOT_PEAK = 200
# As with real ports, being on is most of the bill: load matches it at twice the mean peak load.
_BREAK_EVEN = 2.0
# When a link fails and when it is mended, as shares of the day's messages.
_OUTAGE = {0.45: False, 0.7: True}
_LEAST_MESSAGES_FOR_AN_OUTAGE = 20


class Day:
    """`total` messages that last about 24 hours: routes, their releases, and one outage."""

    def __init__(self, topology: str, total: int) -> None:
        source = TOPOHUB + topology.removeprefix(TOPOHUB)
        if not topohub_demands(source):
            raise InputError(
                f"{topology} has no demand matrix; use one of SNDlib's, as sndlib/geant"
            )
        bare, matrix = load_with_demands(source)
        pilot = live_stream(({"id": ""} for _ in count()), peak_active=_PILOT_PEAK, days=1)
        peak_active = max(1, round(total * _PILOT_PEAK / sum(1 for _ in pilot)))
        self.total = total
        self.network = with_synthetic_costs(
            bare, peak_active * MEAN_DEMAND, matrix, break_even=_BREAK_EVEN
        )
        shares = _OUTAGE if total >= _LEAST_MESSAGES_FOR_AN_OUTAGE else {}
        self.outage = {round(share * total): is_up for share, is_up in shares.items()}
        """By position in the stream: whether the link comes up there, or fails."""
        self._traffic: Iterator[TimedMessage] = live_stream(
            Traffic(self.network, matrix).requests(), peak_active=peak_active
        )

    def traffic(self, number: int) -> list[TimedMessage]:
        """The next routes and releases."""
        return list(islice(self._traffic, number))

    def links_with_a_way_round(self) -> list[str]:
        """No design survives the failure of any other."""
        links = self.network.links
        graph: nx.MultiGraph[str] = nx.MultiGraph((link.source, link.target) for link in links)
        bridges = {frozenset(ends) for ends in nx.bridges(graph)}
        names = zip(self.network.link_ids(), links, strict=True)
        return [name for name, link in names if {link.source, link.target} not in bridges]
