"""The few fields of a NIfTI or Analyze header that ITK does not hand on."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from pathlib import Path

from convexmed.errors import InputError
from convexmed.files.formats import unpacked_start
from convexmed.files.names import damaged, quoted

_RGB_TYPES = (128, 2304)


@dataclass(frozen=True)
class NiftiHeader:
    offset: int
    data_bytes: int
    colour: bool

    @classmethod
    def read(cls, path: Path) -> NiftiHeader:
        header = unpacked_start(path, 348)
        if header[4:7] in (b"n+2", b"ni2"):
            raise InputError(
                f"{quoted(path)} is NIfTI-2, which ITK does not read; save it as NIfTI-1 or NRRD."
            )
        order = next((order for order in "<>" if header[:4] == struct.pack(order + "i", 348)), "")
        if not order or len(header) < 348:
            raise damaged(path)
        axes, *sizes = struct.unpack_from(order + "8h", header, 40)
        datatype, bits = struct.unpack_from(order + "2h", header, 70)
        (offset,) = struct.unpack_from(order + "f", header, 108)
        if not 0 <= offset < 2**31:
            raise damaged(path)
        count = math.prod(max(size, 1) for size in sizes[:axes])
        return cls(int(offset), count * bits // 8, datatype in _RGB_TYPES)
