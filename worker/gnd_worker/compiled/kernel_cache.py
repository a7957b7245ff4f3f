"""numba's disk cache, mended in four ways. It builds on numba's internals, hence the version pin.

- numba notices an edit only to a kernel's own file, so after an upgrade it could run the old code
  of a callee. Here an entry is named after the file and all that it imports from this package.
- Two processes that compile at once can swap each other's entries. Here each has its own files.
- A full disk or a damaged entry costs a compilation, not the process.
- Loading an entry does not set up the whole compiler, which would double the start-up time.
"""

import hashlib
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^from ([\w.]+) import ([\w, ]*)", re.MULTILINE)
_TROUBLE = (OSError, EOFError, pickle.UnpicklingError)


class KernelCache(FunctionCache):  # type: ignore[misc]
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
