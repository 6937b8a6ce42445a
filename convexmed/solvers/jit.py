"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from convexmed.progress import announce_compilation

# Everything in fastmath but "nnan" and "ninf": an infinite cost forbids a label, and scans hold NaN.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FASTMATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cache it on disk, and run it without the GIL."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable: compile in each process
        dispatcher._cache = _Cache(function)
    return dispatcher


def device(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. LLVM inlines it into them."""
    return numba.njit(**(_OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}))(function)


def _source_files(function: Any, seen: set[Any]) -> set[str]:
    """The files of `function` and of every compiled helper that it reaches."""
    seen.add(function)
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        helper = getattr(function.__globals__.get(name), "py_func", None)
        if helper is not None and helper not in seen:
            files |= _source_files(helper, seen)
    return files


class _Cache(FunctionCache):
    """Numba's cache, with two changes.

    Numba stamps an entry with the kernel's own file alone; here the key also covers the helpers'
    files and the options above. And a damaged or unwritable cache only costs a compilation.
    """

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digest = hashlib.sha256()
        for name in sorted(_source_files(self._py_func, set()) | {__file__}):
            digest.update(Path(name).read_bytes())
        return (*super()._index_key(sig, codegen), digest.hexdigest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            announce_compilation()
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
