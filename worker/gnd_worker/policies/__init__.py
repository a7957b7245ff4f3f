"""How a reply is chosen. One module a policy; `contract.py` says what it has."""

from importlib import import_module
from typing import TYPE_CHECKING

from gnd_worker.model.errors import InputError
from gnd_worker.policies.names import PolicyName

if TYPE_CHECKING:
    from gnd_worker.policies.contract import Policy


def policy_named(name: str) -> "type[Policy]":
    """Raises `InputError` with the choices."""
    if name not in tuple(PolicyName):
        raise InputError(f"no policy {name!r}; use one of {', '.join(PolicyName)}")
    policy: type[Policy] = import_module(f"{__name__}.{name.replace('-', '_')}").POLICY
    return policy
