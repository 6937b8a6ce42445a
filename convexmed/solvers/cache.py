"""Compiled kernels on the disk.

Numba's own cache misses a changed helper or constant in another file, fails on a damaged entry, and on
Windows searches almost without end for a name in a folder that cannot be written. This one has a file for
each kernel and signature. It borrows Numba's private means of storing machine code; should those change,
each process compiles afresh.
"""

from __future__ import annotations

import contextlib
import enum
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from convexmed.progress import announce_compilation

_LIBRARIES = ("numba", "numpy", "llvmlite", *sys.stdlib_module_names)
_SUM_BYTES = 32

# Each source file as it was when imported. By the time a kernel compiles, an upgrade may have replaced it.
_sources: dict[str, bytes] = {}


def remember(file: str) -> None:
    with contextlib.suppress(OSError):
        _sources[file] = Path(file).read_bytes()


class Cache:
    """What a Numba dispatcher asks of its cache. The files of `recipe` say how to compile."""

    cache_path = None

    def __init__(self, function: FunctionType, recipe: list[str]) -> None:
        self._function, self._recipe = function, recipe
        self._file = Path(function.__code__.co_filename).absolute()
        name = re.sub(r"\W", "_", function.__qualname__)
        self._stem = f"{self._file.stem}.{name}-{function.__code__.co_firstlineno}"

    def __getattr__(self, name: str) -> Callable[..., None]:
        """Whatever else Numba asks of a cache, now or later, does nothing."""
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *_, **__: None

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            signature, context = arguments[:2]
            name = self._name(signature, context.codegen())
            for folder in _folders(self._file.parent):
                with contextlib.suppress(OSError):
                    content = (folder / name).read_bytes()
                    if content[:_SUM_BYTES] == hashlib.sha256(content[_SUM_BYTES:]).digest():
                        return _rebuilt(pickle.loads(content[_SUM_BYTES:]), context)
        announce_compilation()
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            signature, result = arguments[:2]
            if result.lifted or result.library.has_dynamic_globals:  # it holds addresses of this process
                return
            name = self._name(signature, result.codegen)
            content = import_module("numba.core.serialize").dumps(result._reduce())
            for folder in _folders(self._file.parent):
                with contextlib.suppress(OSError):
                    _write(folder / name, hashlib.sha256(content).digest() + content)
                    _clear_older(folder, self._file.stem, _source(self._function.__code__.co_filename))
                    return

    def _name(self, signature: Any, codegen: Any) -> str:
        own = _source(self._function.__code__.co_filename)
        facts = [
            *(sys.version, numba.__version__, np.__version__, getattr(numba.config, "BOUNDSCHECK", None)),
            *(codegen.magic_tuple(), *map(_source, self._recipe), _source(__file__)),
            *map(_type_facts, getattr(signature, "args", signature)),
            *_facts(self._function, set()),
        ]
        return f"{self._stem}.{own[:8]}.{hashlib.sha256(repr(facts).encode()).hexdigest()[:20]}.nbc"


def source_text(file: str) -> bytes:
    if file not in _sources:
        remember(file)
    return _sources[file]


def _source(file: str) -> str:
    return _digest(source_text(file))


@cache
def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


def _type_facts(kind: Any) -> object:
    """The name of a named tuple's type leaves out its fields."""
    return (
        str(kind),
        getattr(kind, "fields", None),
        [_type_facts(part) for part in getattr(kind, "types", ())],
    )


def _facts(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[object]:
    """All that Numba bakes in for `value`: a constant, or a function's source and what it refers to."""
    if type(value).__module__.startswith("numba."):
        value = getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType | ModuleType):
        home = value.__module__ if isinstance(value, FunctionType) else value.__name__
        if home.partition(".")[0] in _LIBRARIES or (value, names) in seen:
            yield value.__name__
            return
        seen.add((value, names))
        if isinstance(value, FunctionType):
            yield value.__qualname__, _source(value.__code__.co_filename)
            cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
            yield from _facts((value.__defaults__, cells), seen)
            names = tuple(dict.fromkeys(_names(value.__code__)))
        scope = value.__globals__ if isinstance(value, FunctionType) else vars(value)
        for used in (scope[name] for name in names if name in scope):
            yield from _facts(used, seen, names if isinstance(used, ModuleType) else ())
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for part in value:
            yield from _facts(part, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, type):
        members = list(value) if issubclass(value, enum.Enum) else getattr(value, "_field_defaults", None)
        yield repr(value), getattr(value, "_fields", None), members
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _rebuilt(stored: Any, context: Any) -> Any:
    """Filling the compiler's registries would take longer than a small job, so that is tried second."""
    rebuild = import_module("numba.core.compiler").CompileResult._rebuild
    try:
        import_module("numba.core.runtime").rtsys.initialize(context)
        return rebuild(context, *stored)
    except Exception:
        context.refresh()
        return rebuild(context, *stored)


def _folders(source: Path) -> Iterator[Path]:
    """Where the kernels of a source folder may be kept, the best place first."""
    own = f"{source.name}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:12]}"
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        with contextlib.suppress(OSError):
            Path(chosen).mkdir(parents=True, exist_ok=True)
        if os.path.isdir(chosen) and os.access(chosen, os.W_OK):
            yield Path(chosen, own)
            return
    yield source / "__pycache__"
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    home = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    if os.path.isabs(home := home or os.path.expanduser(usual)):
        yield Path(home, "convexmed", own)
    if hasattr(os, "getuid"):  # what is found there gets run, so it must be the user's alone
        with contextlib.suppress(OSError):
            (private := Path(tempfile.gettempdir(), f"convexmed-cache-{os.getuid()}")).mkdir(
                0o700, exist_ok=True
            )
            if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o077:
                yield private / own


def _write(path: Path, content: bytes) -> None:
    """At one stroke, since another process may be reading it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    staged = path.with_name(f"{os.urandom(8).hex()}.tmp")
    try:
        staged.write_bytes(content)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)


def _clear_older(folder: Path, module: str, source: str) -> None:
    """Delete what was compiled from an earlier text of the module."""
    for path in folder.glob(f"{module}.*.*.*.nbc"):
        if re.fullmatch(r"[0-9a-f]{8}", stamp := path.name.split(".")[-3]) and stamp != source[:8]:
            with contextlib.suppress(OSError):
                path.unlink()
