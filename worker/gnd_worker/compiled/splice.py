"""A decorator for the large parts of one kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Part = TypeVar("_Part", bound=Callable[..., Any])


def spliced(function: _Part) -> _Part:
    """Like `kernels.inlined`, but it is compiled only within its callers, and so needs no cache.

    Each level of compiled calls optimises all the levels below it again, which takes many seconds.
    """
    return cast(_Part, numba.njit(inline="always", error_model="numpy", _nrt=False)(function))
