"""Training needs PyTorch, which `./run train` installs. Without it these tests are skipped."""

import numpy as np
import pytest

from convexmed.segmentation.learned import network
from convexmed.segmentation.learned.cues import CHANNELS, FINE_CUES

torch = pytest.importorskip("torch")
model = pytest.importorskip("Training.model")


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_package_runs_the_network_that_was_trained(tmp_path, mirrored):
    torch.manual_seed(0)
    trained, cues = model.Network(), torch.randn(CHANNELS // 8, 8, 16, 24).numpy()
    torch.nn.init.normal_(trained.head.weight, std=0.1)
    trained.half().float().export(tmp_path / "weights.npz")
    with np.load(tmp_path / "weights.npz") as weights:
        found = network.Network(weights)(cues, mirrored)
    inputs, axes = model.in_blocks(cues), [0, 1, 2] * mirrored
    if mirrored:
        inputs[..., : 8 * FINE_CUES] = inputs[..., torch.arange(8 * FINE_CUES) ^ 7]
    expected = trained(inputs.flip(axes)).flip([axis + 1 for axis in axes])
    np.testing.assert_allclose(found, expected.detach(), atol=1e-3)


def test_the_convolutions_gradients_are_pytorchs():
    torch.manual_seed(0)
    layer, values = model.Convolution(16, 1.0), torch.randn(7, 4, 5, 16, requires_grad=True)
    channels_first = values.relu().permute(3, 0, 1, 2), layer.weight.permute(4, 3, 0, 1, 2)
    plain = torch.nn.functional.conv3d(*channels_first, layer.bias, padding=1)
    found, expected = (
        torch.autograd.grad(out.square().sum(), [values, *layer.parameters()])
        for out in (layer(values), plain)
    )
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)
