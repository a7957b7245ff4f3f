"""The decorators for compiled kernels, their disk cache, and the array types that they take."""

import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numpy.typing import NDArray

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
_IMPORT = re.compile(rb"^from ([\w.]+) import ([\w, ]*)", re.MULTILINE)
_TROUBLE = (OSError, EOFError, pickle.UnpicklingError)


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


def without_dispatch(kernel: _Kernel) -> _Kernel:
    """For Python to call a kernel that always gets the same types, without numba looking at them.

    With some dozens of arrays in its arguments, that look is most of a short call.
    """
    entry_point: Callable[..., object] | None = None

    def call(*arguments: object) -> object:
        nonlocal entry_point
        if entry_point is None:
            entry_point = cast(Any, kernel).compile(tuple(map(numba.typeof, arguments)))
        return entry_point(*arguments)

    return cast(_Kernel, call)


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


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache with four fixes. It builds on numba's internals, hence the version pin.

    - numba notices an edit only to a kernel's own file, so after an upgrade it could run the old
      code of a callee. Here an entry is named after the file and all it imports from this package.
    - Two processes that compile at once can swap each other's entries. Here each has its own files.
    - A full disk or a damaged entry costs a compilation, not the process.
    - Loading an entry does not set up the whole compiler, which would double the start-up time.
    """

    def load_overload(self, signature: object, context: Any) -> object:
        rtsys.initialize(context)
        self._choose_files(signature, context.codegen())
        with suppress(*_TROUBLE):
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        self._choose_files(signature, result.codegen)
        with suppress(*_TROUBLE):
            self.flush()
            self._save_overload(signature, result)

    def _choose_files(self, signature: object, codegen: Any) -> None:
        sources = _digest_with_imports(self._py_func.__module__)
        key = hashlib.sha256(f"{sources} {signature} {codegen.magic_tuple()}".encode()).hexdigest()
        name = f"{self._impl.filename_base}.{key[:16]}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, sources)


@cache
def _digest_with_imports(module: str) -> str:
    modules = [module]
    for name in modules:
        modules += [other for other in _read(name)[1] if other not in modules]
    return hashlib.sha256(b"".join(_read(name)[0] for name in modules)).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A loaded module's source, and the modules of its own package that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    package = module.partition(".")[0]
    imported: list[str] = []
    for origin, names in _IMPORT.findall(source):
        parent = origin.decode()
        if parent.partition(".")[0] == package:
            imported += [
                parent,
                *(f"{parent}.{name.strip()}" for name in names.decode().split(",")),
            ]
    return source, [name for name in dict.fromkeys(imported) if name in sys.modules]
