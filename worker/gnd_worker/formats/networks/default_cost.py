"""The cost of what a file leaves unpriced."""

import logging
from dataclasses import dataclass

from pydantic import ValidationError

from gnd_worker.model.cost import ASSUMED_COST, Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import explain
from gnd_worker.model.network import Network

log = logging.getLogger(__name__)

COST_PARTS = ("sigma", "xi", "alpha")


@dataclass
class DefaultCost:
    """`--sigma`, `--xi` and `--alpha`. It remembers what it filled in, to say so once."""

    sigma: float | None = None
    xi: float | None = None
    alpha: float | None = None
    is_said: bool = True

    def __post_init__(self) -> None:
        self._given = {part: v for part in COST_PARTS if (v := getattr(self, part)) is not None}
        self._parts = ASSUMED_COST.model_dump(exclude_none=True) | self._given
        self._used: set[str] = set()
        self._filled = 0
        try:
            self._cost = Cost.model_validate(self._parts)
        except ValidationError as error:
            raise InputError(
                f"the default cost (--sigma, --xi, --alpha): {explain(error)}"
            ) from None

    def complete(self, parts: dict[str, object]) -> dict[str, object]:
        """A whole cost from the parts that a link has."""
        if missing := self._parts.keys() - parts.keys():
            self._used |= missing
            self._filled += 1
        return self._parts | parts

    def apply(self, network: Network, name: str) -> Network:
        """The network with a default cost if it needs one."""
        unpriced = sum(item.cost is None for item in network.links)
        unpriced += sum(item.cost is None for item in network.resources)
        if unpriced and network.default_cost is None:
            network = network.model_copy(update={"default_cost": self._cost})
            self._used |= set(COST_PARTS)
            self._filled += unpriced
        if self.is_said:
            self._say(network, name)
        return network

    def _say(self, network: Network, name: str) -> None:
        if used := [part for part in COST_PARTS if part in self._used]:
            total = len(network.links) + len(network.resources)
            what = "links and resources" if network.resources else "links"
            values = ", ".join(f"{part}={self._parts[part]:g}" for part in used)
            message = f"{name}: default cost for {self._filled} of {total} {what}: {values}"
            if assumed := [part for part in used if part not in self._given]:
                flags = ", ".join(f"--{part}" for part in assumed)
                log.warning("%s (assumed; set with %s)", message, flags)
            else:
                log.info("%s", message)
        if unused := [f"--{part}" for part in self._given if part not in self._used]:
            log.warning("%s: %s not used, as the file gives its own costs", name, ", ".join(unused))
