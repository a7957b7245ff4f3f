"""What an operator asks of a network, whatever the policy."""

import math
from dataclasses import dataclass
from enum import StrEnum

from gnd_worker.model.errors import InputError

OFF = "none"
"""As a flag or a setting, it switches off a rule of the network's file."""


class Survive(StrEnum):
    """The one failure that must not separate an active request's ends."""

    LINK = "link"
    NODE = "node"
    GROUP = "group"


@dataclass(frozen=True)
class OperatingRules:
    """Raises `InputError` for a value out of range.

    Each field is also a setting of the worker and a keyword of `Engine`, has a flag in
    `cli/options.py`, and is in `NetworkRules`. A new one goes last, with a default that changes no
    reply.
    """

    move_budget: float = 0.05
    """Moves that a policy may choose to make, for each new request or resize."""
    survive: Survive | None = None
    max_utilisation: float | None = None
    """The share of a capacity that is passed only when no reply stays within it."""
    hold: float = 0.0
    """The seconds for which a link stays on after it wakes, by the network's clock."""
    reserve: bool = False
    """Whether the links that are on must also have room for what such a failure cuts."""
    max_stretch: float | None = None
    stretch_slack: float = 0.0
    """A route's latency is at most `max_stretch` times the least possible, plus this."""

    def __post_init__(self) -> None:
        if not 0 <= self.move_budget <= 100:
            raise InputError(
                f"the move budget is {self.move_budget:g}, but it counts moves a request; "
                "give --move-budget from 0 to 100, such as 0.05"
            )
        if self.max_utilisation is not None and not 0 < self.max_utilisation <= 1:
            raise InputError(
                f"the utilisation limit is {self.max_utilisation:g}, but it is a share of the "
                "capacity; give --max-utilisation above 0 and up to 1, such as 0.8"
            )
        if not 0 <= self.hold < math.inf:
            raise InputError(f"the hold is {self.hold:g}; give --hold in seconds, such as 3600")
        if self.max_stretch is not None and not 1 <= self.max_stretch < math.inf:
            raise InputError(
                f"the stretch is {self.max_stretch:g}, but no path beats the shortest; "
                "give --max-stretch 1 or more, such as 2"
            )
        if not 0 <= self.stretch_slack < math.inf:
            raise InputError(f"the slack is {self.stretch_slack:g}; give --stretch-slack 0 or more")
        if self.stretch_slack and self.max_stretch is None:
            raise InputError("--stretch-slack adds to --max-stretch; give that too")
        if self.reserve and self.survive is None:
            raise InputError("--reserve needs a failure; add --survive link, node or group")
        if self.survive is not None:
            if self.survive not in tuple(Survive):
                raise InputError(
                    f"cannot survive {self.survive!r}; give --survive link or node, or group"
                )
            object.__setattr__(self, "survive", Survive(self.survive))
