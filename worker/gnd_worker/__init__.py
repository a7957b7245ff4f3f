"""Online network design: a path, tree or set of resources for each request, as it arrives.

The names in `__all__` are the public library (docs/library.md and docs/client.md).
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gnd_worker.api import Choice, Cost, Engine, Network, Plan, load_network
    from gnd_worker.client.calls import NoReplyError
    from gnd_worker.client.client import Client
    from gnd_worker.model.errors import GndError, InputError
    from gnd_worker.model.replies import Reply

__all__ = [
    "Choice",
    "Client",
    "Cost",
    "Engine",
    "GndError",
    "InputError",
    "Network",
    "NoReplyError",
    "Plan",
    "Reply",
    "load_network",
]
# What an application needs to ask a worker. The rest is in `api`, which loads numba.
_HOMES = {
    "Client": "client.client",
    "GndError": "model.errors",
    "InputError": "model.errors",
    "NoReplyError": "client.calls",
    "Reply": "model.replies",
}


def __getattr__(name: str) -> object:
    # On first use, so that `gnd --help` starts quickly.
    if name in __all__:
        return getattr(import_module(f"gnd_worker.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
