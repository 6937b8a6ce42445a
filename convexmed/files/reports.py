"""Reports, tables and pictures: outputs whose bytes are ready."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from convexmed import __version__
from convexmed.files.names import PathLike
from convexmed.files.outputs import Output


def bytes_output(content: bytes, path: PathLike) -> Output:
    return Output(Path(path), lambda staged: staged.write_bytes(content))


def report_output(report: Mapping[str, Any], path: PathLike) -> Output:
    """Strict JSON, in ASCII so that any reader's default encoding serves, with the program's version."""
    text = json.dumps(_strict({**report, "convexmed": __version__}), indent=2, allow_nan=False)
    return bytes_output(text.encode() + b"\n", path)


def _strict(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
