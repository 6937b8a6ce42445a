"""The images of a session, and what has been computed from them so far."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Image
from convexmed.intensity import ct_padding, standardised, usual_range
from convexmed.limits import check_memory, check_voxels
from convexmed.resampling import bounding_box, resample_linear, resample_nearest
from convexmed.segmentation.costs import CostModel
from convexmed.segmentation.features import Features
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.memo import Memo, digest


class Scans:
    """The first image sets the grid, in its canonical orientation; the others are sampled onto it."""

    def __init__(self, images: Sequence[Image]) -> None:
        self.images, self._ranges = [], []
        for number, image in enumerate(images, 1):
            name = "The image" if len(images) == 1 else f"Image {number}"
            check_voxels(image.array.shape, name)
            self.images.append(_without_padding(image))
            self._ranges.append(usual_range(self.images[-1].array, name))
        self.first = self.images[0].canonical()
        self.grid = self.first.grid
        # A job may try two frames before the one that it keeps.
        self._features: Memo[Features] = Memo(3 * len(images))
        self._models: Memo[CostModel] = Memo(3 * len(images))
        self._costs: Memo[np.ndarray] = Memo(4)

    def features(self, frame: Frame, denoise: float = 0.0, number: int = 0) -> Features:
        def compute() -> Features:
            check_memory(5 * frame.voxels.size + 60 * frame.cells.size, "The segmentation")
            if number == 0:
                voxels = standardised(self.first.array[frame.box], self._ranges[0])
            else:
                voxels = resample_linear(self._others[number - 1], frame.voxels)
            cells = frame.pooled(voxels)
            if denoise:
                from convexmed.denoising import denoise_array

                cells = denoise_array(cells, frame.cells.spacing.tolist(), strength=denoise)
            return Features(voxels, cells, frame.steps)

        return self._features.get((frame.key, denoise, number), compute)

    def costs(
        self,
        frame: Frame,
        denoise: float,
        marks: np.ndarray,
        barrier: np.ndarray | None,
        compact: tuple[int, ...],
    ) -> np.ndarray:
        """float32 (images, labels, z, y, x). Do not write to it."""
        key = (frame.key, denoise, digest(barrier))

        def of_image(number: int) -> np.ndarray:
            model = self._models.get(
                (key, number), lambda: CostModel(self.features(frame, denoise, number), barrier)
            )
            return model.costs(marks, compact)

        def compute() -> np.ndarray:
            costs = [of_image(0)]
            for number in range(1, len(self.images)):
                # Where a further image does not reach, it has no opinion of its own.
                costs.append(np.where(self._covered(frame, number, marks), of_image(number), costs[0]))
            return np.array(costs)

        return self._costs.get((key, digest(marks), compact), compute)

    @cached_property
    def _others(self) -> list[Image]:
        pairs = zip(self.images[1:], self._ranges[1:], strict=True)
        return [Image(standardised(image.array, usual), image.ijk_to_ras) for image, usual in pairs]

    def _covered(self, frame: Frame, number: int, marks: np.ndarray) -> np.ndarray:
        image = self.images[number]
        covered = resample_nearest(Image(np.ones(image.array.shape, bool), image.ijk_to_ras), frame.cells)
        if not (covered & marks[:-1].any(axis=0)).any():
            raise InputError(
                f"Image {number + 1} does not reach the structures' strokes; register it to image 1 first."
            )
        return covered


def _without_padding(image: Image) -> Image:
    """The image cropped to what was measured, with the padding that is left made as dark as air."""
    levels = ct_padding(image.array)
    if levels is None:
        return image
    padding = image.array < levels[0]
    box = bounding_box(~padding)
    assert box is not None
    image, padding = image.crop(box), padding[box]
    return Image(np.where(padding, image.array.dtype.type(levels[1]), image.array), image.ijk_to_ras)
