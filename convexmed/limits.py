"""The largest jobs that are taken on. Each check is cheap, so it can run before anything is allocated."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from convexmed.errors import InputError

MAX_VOXELS = 2_000_000_000
MAX_LABELS = 127
MAX_FRAMES = 1000


def check_voxels(shape: Sequence[int], name: str) -> None:
    count = math.prod(int(n) for n in shape)
    if count > MAX_VOXELS:
        raise InputError(
            f"{name} has {count:,} voxels and the limit is {MAX_VOXELS:,}; crop or downsample it."
        )


def check_labels(count: int) -> None:
    if count > MAX_LABELS:
        raise InputError(
            f"The seeds have {count:,} different values and the limit is {MAX_LABELS} labels; "
            "check that the image and the seeds are not swapped."
        )


def check_frames(count: int) -> None:
    if count > MAX_FRAMES:
        raise InputError(
            f"The sequence has {count:,} frames and the limit is {MAX_FRAMES:,}; track it in parts."
        )


def check_memory(needed: float, job: str) -> None:
    """Refuse a job whose estimate, in bytes, is above what this process can still get."""
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{job} needs about {needed / 1e9:.2f} GB of memory and {max(available, 0) / 1e9:.2f} GB is "
            "available; crop or downsample the image, or close other programs."
        )


def available_memory() -> float:
    """Bytes left under the tightest bound that the system tells of; infinity where it tells of none."""
    bounds = [math.inf]
    if sys.platform != "win32":
        with contextlib.suppress(ValueError, OSError):
            bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, KeyError):
            machine, process = _byte_counts("/proc/meminfo"), _byte_counts("/proc/self/status")
            for limit, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
                cap = resource.getrlimit(limit)[0]
                if cap != resource.RLIM_INFINITY:
                    bounds.append(cap - process[used])
            bounds.append(machine["MemAvailable"] + machine["SwapFree"])
            with contextlib.suppress(ValueError):  # the file says "max" where a container has no cap
                bounds.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process["VmRSS"])
    elif sys.platform == "win32":
        status = _WindowsMemory(ctypes.sizeof(_WindowsMemory))
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):
            bounds += [max(status.free, status.free_with_page_file), status.free_addresses]
    return min(bounds)


class _WindowsMemory(ctypes.Structure):
    """MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total", ctypes.c_uint64),
        ("free", ctypes.c_uint64),
        ("total_with_page_file", ctypes.c_uint64),
        ("free_with_page_file", ctypes.c_uint64),
        ("total_addresses", ctypes.c_uint64),
        ("free_addresses", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _byte_counts(path: str) -> dict[str, int]:
    sizes = re.findall(rb"^(Vm\w+|MemAvailable|SwapFree):\s+(\d+) kB", Path(path).read_bytes(), re.MULTILINE)
    return {name.decode(): int(size) * 1024 for name, size in sizes}
