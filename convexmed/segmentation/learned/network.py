"""The trained network on numpy and Numba. `Training/model.py` is the same network in PyTorch."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from convexmed.errors import ConvexMedError
from convexmed.segmentation.learned.cues import blocks_of
from convexmed.solvers.convolution import Convolution, Product
from convexmed.solvers.simd import LANES

WEIGHTS = Path(__file__).with_name("weights.npz")
FIELDS = 3


class Network:
    """A U-Net of three levels on blocks of 2×2×2 cells, with a summary of the window at its deepest."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        names = [key.removesuffix(".bias") for key in weights if key.endswith(".bias")]
        layers = {name: (weights[f"{name}.weight"], weights[f"{name}.bias"]) for name in names}
        self._heads = [_head(*layers["head"], flip) for flip in (0, 7)]
        del layers["head"]
        self._cubic = {name: Convolution(*layer) for name, layer in layers.items() if layer[0].ndim == 5}
        self._linear = {name: Product(m[None], bias) for name, (m, bias) in layers.items() if m.ndim == 2}

    def __call__(self, cues: np.ndarray, mirrored: bool = False) -> np.ndarray:
        """From a window's cues, the fields of a `Look` as (fields, z, y, x).

        The network may be shown the window `mirrored` along each axis. The fields are then mirrored back.
        """
        linear, residual = self._linear, self._residual
        top = linear["stem"].gathered(cues, *blocks_of(cues.shape, mirrored), floor=0.0)
        middle = residual("enter1", linear["down1"](top, 2))
        deep = residual("deep1", linear["down2"](_rectified(middle), 2))
        summary = _rectified(deep).mean(axis=(0, 1, 2), keepdims=True)
        deep += linear["context2"](linear["context1"](summary, floor=0.0))
        middle += _unfolded(linear["up2"](_rectified(residual("deep2", deep))))
        fine = _unfolded(linear["up1"](_rectified(residual("leave1", middle))))
        fine = residual("leave0", linear["skip"](top, onto=fine))
        blocks = self._heads[mirrored](linear["mix"](fine, onto=top, floor=0.0))
        # Two cells of a row move as one number.
        pairs = (blocks[::-1, ::-1, ::-1] if mirrored else blocks).view(np.uint64)[..., : 4 * FIELDS]
        pairs = pairs.reshape(*blocks.shape[:3], FIELDS, 2, 2).transpose(3, 0, 4, 1, 5, 2)
        return np.ascontiguousarray(pairs).view(np.float32).reshape(FIELDS, *cues.shape[1:])

    def _residual(self, name: str, values: np.ndarray) -> np.ndarray:
        values += self._cubic[f"{name}.second"](self._cubic[f"{name}.first"](values, 0.0), 0.0)
        return values


def _head(matrix: np.ndarray, bias: np.ndarray, flip: int) -> Product:
    """The last layer with its outputs by field, and within that by the block's corners, which may `flip`."""
    order = np.resize((np.arange(8) ^ flip) * FIELDS + np.arange(FIELDS)[:, None], 2 * LANES)
    return Product(matrix[None][..., order], bias[order])


@cache
def trained() -> Network:
    try:
        with np.load(WEIGHTS) as weights:
            return Network(weights)
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise ConvexMedError(
            f"The model's weights in {WEIGHTS} cannot be read; install ConvexMed again."
        ) from error


def _rectified(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, np.float32(0))


def _unfolded(values: np.ndarray) -> np.ndarray:
    """Channels as blocks of 2×2×2."""
    z, y, x, _ = values.shape
    return values.reshape(z, y, x, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5).reshape(2 * z, 2 * y, 2 * x, -1)
