"""How kernels are compiled."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from convexmed.solvers.cache import Cache, remember

# Everything in fastmath but "nnan" and "ninf": an infinite cost forbids a label, and scans hold NaN.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}

_RECIPE = [__file__, *sorted(map(str, Path(__file__).with_name("translation").glob("*.py")))]
for _file in _RECIPE:
    remember(_file)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cache it on disk, and run it without the GIL."""
    return _cached(_compiled(function, _pipeline()))


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references to the arrays it hands to helpers."""
    return _cached(_compiled(function, _pipeline(), _nrt=False))


def device(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. It is inlined into them."""
    return _compiled(function, {}, forceinline=True, no_cpython_wrapper=True)


def _pipeline() -> dict[str, Any]:
    """The option that puts `translation` before Numba's front end, unless Numba has changed too much."""
    try:
        return {"pipeline_class": import_module("convexmed.solvers.translation.pipeline").Pipeline}
    except Exception:
        return {}


def _compiled(function: Callable[..., Any], pipeline: dict[str, Any], **hints: bool) -> Any:
    """Hints only save time. Numba does not promise them, so one that it no longer knows is left out."""
    remember(function.__code__.co_filename)
    options = _OPTIONS | pipeline
    with contextlib.suppress(ImportError, AttributeError):
        known = import_module("numba.core.cpu").CPUTargetOptions
        options |= {
            name: on for name, on in (hints | {"no_cfunc_wrapper": True}).items() if hasattr(known, name)
        }
    return numba.njit(**options)(function)


def _cached(dispatcher: Any) -> Any:
    with contextlib.suppress(AttributeError):
        dispatcher._cache = Cache(dispatcher.py_func, _RECIPE)
    return dispatcher
