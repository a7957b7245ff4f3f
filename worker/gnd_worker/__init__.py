"""Online network design: a path, tree or set of resources for each request, as it arrives.

The names in `__all__` are the public library (docs/library.md). The rest is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gnd_worker.api import (
        Choice,
        Cost,
        Engine,
        InputError,
        Network,
        Plan,
        Reply,
        load_network,
    )

__all__ = ["Choice", "Cost", "Engine", "InputError", "Network", "Plan", "Reply", "load_network"]


def __getattr__(name: str) -> object:
    # On first use, so that `gnd --help` does not load numba.
    if name in __all__:
        return getattr(import_module("gnd_worker.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
