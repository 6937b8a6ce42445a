"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from convexmed.progress import announce_compilation

# Everything in fastmath but "nnan" and "ninf": an infinite cost forbids a label, and scans hold NaN.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FASTMATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# Each source file as it was when imported. By the time a kernel compiles, an upgrade may have replaced it.
_digests: dict[str, bytes] = {}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cache it on disk, and run it without the GIL."""
    return _cached(function, _OPTIONS)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references to the arrays it hands to helpers."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def device(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. LLVM inlines it into them."""
    _remember(function.__code__.co_filename)
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    _remember(function.__code__.co_filename)
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except (RuntimeError, OSError):
        dispatcher._cache = _NoCache()
    return dispatcher


def _remember(file: str) -> None:
    with contextlib.suppress(OSError):
        _digests[file] = hashlib.sha256(Path(file).read_bytes()).digest()


def _source_files(function: Any, seen: set[Any]) -> set[str]:
    """The files of `function` and of every compiled helper or intrinsic that it reaches."""
    seen.add(function)
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        used = function.__globals__.get(name)
        if type(used).__module__.startswith("numba."):
            helper = getattr(used, "__wrapped__", None)
            if helper is not None and helper not in seen:
                files |= _source_files(helper, seen)
    return files


class _NoCache(NullCache):
    """Where no folder is writable, each process compiles, and says so."""

    def load_overload(self, sig: Any, target_context: Any) -> None:
        announce_compilation()


class _Cache(FunctionCache):
    """Numba's cache, with three changes.

    Numba stamps an entry with the kernel's own file alone; here the key also covers the helpers'
    files and the options above. A damaged or unwritable cache only costs a compilation. And loading
    does not import the compiler's registries, which would take longer than a small job.
    """

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digest = hashlib.sha256()
        for name in sorted(_source_files(self._py_func, set()) | {__file__}):
            if name not in _digests:
                _remember(name)
            digest.update(_digests.get(name, b""))
        return (*super()._index_key(sig, codegen), digest.hexdigest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = self._load(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            announce_compilation()
        return loaded

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a version of Numba that works otherwise
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
