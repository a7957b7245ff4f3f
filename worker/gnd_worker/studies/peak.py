"""A recording at its peak, which is the traffic to plan for."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gnd_worker.engine.reading.parsing import UnreadableError, parse_message
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.network import Network
from gnd_worker.model.requests import REQUEST_MODELS, Demanding
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.forecast import Forecast
from gnd_worker.policies.names import BASELINE
from gnd_worker.problem.layout import Layout
from gnd_worker.state.store import Store

_KINDS_THAT_ADD = {kind for kind, model in REQUEST_MODELS.items() if issubclass(model, Demanding)}
# The traffic's shape is copied only when the peak has grown by this factor.
_NEW_PEAK = 1.01


class PeakFinder(Responder):
    """Follows a recording, and keeps its active requests at the highest total demand.

    Capacities are lifted, so that a request counts even if some policy would find no room for it.
    """

    def __init__(self, network: Network, store: Store | None = None) -> None:
        super().__init__(_unlimited(network), policy=BASELINE, store=store, rules=OperatingRules())
        self._true_layout = Layout(network)
        self._peak = 0.0
        self._answered = self.messages_to_peak = 0
        self._shape: Forecast | None = None

    def answer(
        self, messages: Sequence[bytes], should_stop: Callable[[], bool] | None = None
    ) -> Answers:
        """Answers them all, with a look at the total before each one that may lower it."""
        answers = Answers()
        stops = [index for index, message in enumerate(messages) if _may_lower_demand(message)]
        for stop in (*stops, len(messages)):
            while self.busy or answers.consumed < stop:
                answers.extend(super().answer(messages[answers.consumed : stop]))
            if stop < len(messages):
                self._look(_NEW_PEAK, self._answered + stop)
        self._answered += len(messages)
        return answers

    def forecast(self) -> Forecast | None:
        """With every link up. None if no request was assigned."""
        self._look(1.0, self._answered)
        if self._shape is None:
            return None
        up = np.zeros_like(self._shape.workload.down)
        return Forecast(
            replace(self._shape.workload, layout=self._true_layout, down=up), self._peak
        )

    def _look(self, margin: float, messages: int) -> None:
        demand = self.summary().active_demand
        # An equal total may differ by rounding.
        if demand > self._peak * (1 + 1e-9):
            self.messages_to_peak = messages
        self._peak = max(self._peak, demand)
        if demand > (self._shape.demand * margin if self._shape else 0):
            self._shape = Forecast(self.workload(), demand)


def _may_lower_demand(message: bytes) -> bool:
    """A tick may, as it ends leases. A false alarm only costs a look at the total."""
    try:
        return parse_message(message).kind not in _KINDS_THAT_ADD
    except UnreadableError:
        return False


def _unlimited(network: Network) -> Network:
    # Not None: a node that has only a capacity would cease to be a resource.
    lifted = {"capacity": MAX_MAGNITUDE}
    parts = {
        part: tuple(
            item if item.capacity is None else item.model_copy(update=lifted)
            for item in getattr(network, part)
        )
        for part in ("nodes", "links", "resources")
    }
    return network.model_copy(update=parts)
