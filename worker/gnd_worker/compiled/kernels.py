"""The one decorator for compiled kernels, and the array types that they take."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from gnd_worker.compiled.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


as_index = cast(Callable[[int], int], np.uint32)
"""In a kernel, an unsigned index spares numba's test for a negative one."""
as_long = cast(Callable[[int], int], np.int64)
"""In a kernel, widens an int32, so that a callee is not compiled once for each width."""


def compiled(function: _Kernel) -> _Kernel:
    """Compile on first use, keep the result on disk, and release the GIL while it runs."""
    # Said outright, or it would inherit the ban on allocating from an `in_place` caller.
    return _compile(function, _nrt=True)


def inlined(function: _Kernel) -> _Kernel:
    """Like `compiled`, for a small step of an inner loop that allocates nothing.

    Without numba's reference counts, passing it arrays costs nothing.
    """
    return _compile(function, _nrt=False, forceinline=True)


def in_place(function: _Kernel) -> _Kernel:
    """Like `compiled`, for a kernel that neither allocates nor returns an array."""
    return _compile(function, _nrt=False)


def _compile(function: _Kernel, **options: bool) -> _Kernel:
    kernel = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # If neither the install nor the user's cache folder is writable, each run compiles anew.
    with suppress(RuntimeError):
        kernel._cache = KernelCache(function)
    return cast(_Kernel, kernel)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            logging.getLogger(__name__).info(
                "compiling the search kernels; later runs load them from a cache "
                "(set NUMBA_CACHE_DIR to choose where)"
            )

    def on_end(self, _: object) -> None:
        """Nothing to say."""


event.register("numba:compile", _CompileNotice())
