"""The network in PyTorch. `convexmed/segmentation/learned/network.py` is the same network in Numba."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from convexmed.segmentation.learned.cues import CHANNELS
from convexmed.segmentation.learned.network import FIELDS
from convexmed.solvers import convolution


class _RectifiedConvolution(torch.autograd.Function):
    """A 3×3×3 convolution of `relu(values)` on the package's kernel, which is faster than PyTorch's here."""

    @staticmethod
    def forward(context: Any, values: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        context.values, context.weight = values.detach().contiguous().numpy(), weight.detach().numpy()
        context.factors = convolution.spread(context.values, 0.0)
        layer = convolution.Convolution(context.weight, bias.detach().numpy())
        return torch.from_numpy(layer.of_spread(context.factors, len(values)))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        gradient, weight, factors = gradients[0].contiguous().numpy(), context.weight, context.factors
        of_values = convolution.Convolution(weight[::-1, ::-1, ::-1].swapaxes(3, 4))(gradient)
        of_values *= context.values > 0
        products, planes = convolution.OF_SUMS.shape
        fours = np.zeros((len(factors) // products, planes, gradient[0].size), np.float32)
        fours.reshape(-1)[: gradient.size] = gradient.reshape(-1)
        of_products = (convolution.OF_SUMS @ fours).reshape(len(fours), products, -1, weight.shape[-1])
        rows, taps = convolution.stencil(factors.shape, (1, 3, 3), 1)
        rows = rows.reshape(products, len(fours), -1)
        of_matrices = np.zeros((products, len(taps), weight.shape[-1]), np.float32)
        # Taps and rows change roles here. One plane at a time stays in the cache.
        for starts, of_plane in zip(rows[0], of_products, strict=True):
            convolution.Product(of_plane).gathered(factors, rows[:, 0, :1] + taps, starts, of_matrices)
        of_weight = (convolution.OF_TAPS.T @ of_matrices.reshape(products, -1)).reshape(weight.shape)
        return torch.from_numpy(of_values), torch.from_numpy(of_weight), gradients[0].sum(dim=(0, 1, 2))


class Convolution(nn.Module):
    def __init__(self, width: int, gain: float) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(3, 3, 3, width, width) * gain / (27 * width) ** 0.5)
        self.bias = nn.Parameter(torch.zeros(width))

    def forward(self, values: Tensor) -> Tensor:
        return _RectifiedConvolution.apply(values, self.weight, self.bias)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Convolution(width, 2**0.5), Convolution(width, 0.5)

    def forward(self, values: Tensor) -> Tensor:
        return values + self.second(self.first(values))


def folded(values: Tensor) -> Tensor:
    """Blocks of 2×2×2 as channels."""
    z, y, x, width = values.shape
    blocks = values.reshape(z // 2, 2, y // 2, 2, x // 2, 2, width).permute(0, 2, 4, 1, 3, 5, 6)
    return blocks.reshape(z // 2, y // 2, x // 2, 8 * width)


def in_blocks(cues: np.ndarray) -> Tensor:
    """A window's cues as (z, y, x, channels) for blocks of 2×2×2 cells."""
    count, z, y, x = cues.shape
    pairs = cues.view(np.uint64).reshape(count, z // 2, 2, y // 2, 2, x // 2).transpose(1, 3, 5, 0, 2, 4)
    return torch.from_numpy(np.ascontiguousarray(pairs).view(np.float32).reshape(z // 2, y // 2, x // 2, -1))


def unfolded(values: Tensor) -> Tensor:
    z, y, x, _ = values.shape
    return values.reshape(z, y, x, 2, 2, 2, -1).permute(0, 3, 1, 4, 2, 5, 6).reshape(2 * z, 2 * y, 2 * x, -1)


def _head(width: int) -> nn.Linear:
    head = nn.Linear(width, 8 * FIELDS)
    nn.init.zeros_(head.weight)
    # An untrained model that saw the structure everywhere would only ever meet huge windows.
    head.bias.data = torch.tensor([-2.0, 0.0, -2.0]).repeat(8)
    return head


class Model(nn.Module):
    def export(self, path: Path) -> None:
        """Save half-precision weights as (taps…, inputs, outputs), the order in which kernels read them."""
        arrays = {name: value.numpy() for name, value in self.state_dict().items()}
        turned = {name: each if each.ndim == 5 else each.T for name, each in arrays.items()}
        halved: dict[str, Any] = {
            name: np.ascontiguousarray(each, np.float16) for name, each in turned.items()
        }
        np.savez_compressed(path, **halved)


class Network(Model):
    """A U-Net of three levels on (z, y, x, channels). It gives (fields, 2z, 2y, 2x)."""

    def __init__(self) -> None:
        super().__init__()
        self.stem, self.down1, self.down2 = nn.Linear(CHANNELS, 32), nn.Linear(256, 32), nn.Linear(256, 64)
        self.enter1, self.deep1, self.deep2 = Residual(32), Residual(64), Residual(64)
        self.context1, self.context2 = nn.Linear(64, 64), nn.Linear(64, 64)
        self.up2, self.up1, self.skip = nn.Linear(64, 256), nn.Linear(32, 128), nn.Linear(32, 16)
        self.leave1, self.leave0 = Residual(32), Residual(16)
        self.mix, self.head = nn.Linear(16, 32), _head(32)
        for layer in (self.stem, self.down1, self.down2):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")

    def forward(self, inputs: Tensor) -> Tensor:
        top = relu(self.stem(inputs))
        middle = self.enter1(self.down1(folded(top)))
        deep = self.deep1(self.down2(folded(relu(middle))))
        deep = self.deep2(deep + self.context2(relu(self.context1(relu(deep).mean(dim=(0, 1, 2))))))
        middle = self.leave1(middle + unfolded(self.up2(relu(deep))))
        fine = self.leave0(self.skip(top) + unfolded(self.up1(relu(middle))))
        return unfolded(self.head(relu(top + self.mix(fine)))).permute(3, 0, 1, 2)


class CuesAlone(Model):
    """A weighted sum of the cues in each block: the baseline that the network has to beat."""

    def __init__(self) -> None:
        super().__init__()
        self.head = _head(CHANNELS)

    def forward(self, inputs: Tensor) -> Tensor:
        return unfolded(self.head(inputs)).permute(3, 0, 1, 2)
