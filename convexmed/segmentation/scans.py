"""The images of a session, and what the network has made of them so far."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, partial

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Box, Image
from convexmed.intensity import ct_padding, standardised, usual_range
from convexmed.limits import check_voxels
from convexmed.progress import Progress
from convexmed.resampling import bounding_box, resample_linear, resample_nearest
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.learned.belief import Amending, Belief
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.network import trained
from convexmed.segmentation.learned.search import Search
from convexmed.segmentation.learned.window import Window
from convexmed.segmentation.memo import Memo
from convexmed.solvers.threads import parallel_map, thread_count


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
        self._searched: Memo[Belief] = Memo(16)
        self._amended: Memo[Belief] = Memo(48)

    def read(self, number: int, box: Box) -> np.ndarray:
        """A part of an image on the grid, with its usual range from 0 to 1."""
        if number == 0:
            return standardised(self.first.array[box], self._ranges[0])
        return resample_linear(self._others[number - 1], self.grid.crop(box))

    def beliefs(
        self, asked: Sequence[tuple[int, Clues, Sequence[Clues]]], denoise: float, progress: Progress
    ) -> list[Belief]:
        """The network's, for each image's number with a structure's main clues and its touches."""
        found: list[Belief] = []
        for start in range(0, len(asked), thread_count()):
            found += parallel_map(
                lambda each: self._belief(*each, denoise), asked[start : start + thread_count()]
            )
            progress(len(found) / len(asked))
        return found

    def _belief(self, number: int, clues: Clues, touches: Sequence[Clues], denoise: float) -> Belief:
        def cells(window: Window) -> np.ndarray:
            values = window.read(lambda box: self.read(number, box))
            return denoised(values, window.step * self.grid.spacing, denoise)

        def searched() -> Belief:
            search = Search(self.grid, cells, clues)
            while not search.done:
                # Every other look is at the mirror image, so that two of them err less alike.
                search.tell(trained()(search.inputs(), mirrored=len(search.looks) % 2 == 1))
            return Belief(tuple(search.looks[-2:]))

        def amended(touch: Clues) -> Belief:
            amending = Amending(belief, cells, clues, touch)
            return belief if amending.needless else amending.tell(trained()(amending.inputs()))

        key: Hashable = number, clues.key, denoise
        belief = self._searched.get(key, searched)
        for touch in touches:
            key, clues = (key, touch.key), clues if clues.start else clues.plus(touch)
            belief = self._amended.get(key, partial(amended, touch))
        return belief

    def covered(self, number: int, frame: Frame) -> np.ndarray:
        """The cells of a frame that an image reaches."""
        image = self.images[number]
        return resample_nearest(Image(np.ones(image.array.shape, bool), image.ijk_to_ras), frame.cells)

    def check_reach(self, index: np.ndarray) -> None:
        """Refuse a further image that holds none of some voxels."""
        for number, image in enumerate(self.images[1:], 2):
            there = np.rint(image.grid.to_index(self.grid.to_ras(index)))
            if not ((there >= 0) & (there < image.array.shape)).all(axis=1).any():
                raise InputError(
                    f"Image {number} does not reach the structures' strokes; register it to image 1 first."
                )

    @cached_property
    def _others(self) -> list[Image]:
        pairs = zip(self.images[1:], self._ranges[1:], strict=True)
        return [Image(standardised(image.array, usual), image.ijk_to_ras) for image, usual in pairs]


def denoised(values: np.ndarray, spacing: np.ndarray, strength: float) -> np.ndarray:
    if not strength:
        return values
    from convexmed.denoising import denoise_array

    return denoise_array(values, spacing.tolist(), strength=strength)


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
