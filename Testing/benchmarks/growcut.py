"""Grow from seeds, as Slicer runs it: itk-growcut on the seeds' box plus 20 %."""

import numpy as np

from convexmed.resampling import bounding_box


def seed_box(seeds):
    """Slicer's rule: a tenth of the extent on each side, and at least three voxels."""
    box = bounding_box(seeds)
    margins = [max(3, int(0.1 * (side.stop - side.start))) for side in box]
    return tuple(slice(max(s.start - m, 0), s.stop + m) for s, m in zip(box, margins, strict=True))


class GrowCut:
    """The first call solves from scratch; later ones use the filter's own update, in the same box."""

    def __init__(self, image, spacing, background):
        self._image, self._spacing, self._background = image, spacing, background
        self._filter = self._box = None

    def __call__(self, seeds):
        import itk

        if self._filter is None or np.count_nonzero(seeds[self._box]) < np.count_nonzero(seeds):
            self._box = seed_box(seeds)
            self._input = self._to_itk(self._image[self._box].astype(np.float32))
            self._filter = itk.FastGrowCut.New(self._input)
        self._seeds = self._to_itk(seeds[self._box].astype(np.uint8))
        self._filter.SetSeedImage(self._seeds)
        self._filter.Modified()
        self._filter.Update()
        labels = np.zeros(seeds.shape, np.uint8)
        grown = itk.array_view_from_image(self._filter.GetOutput())
        labels[self._box] = grown * (grown != self._background)
        return labels

    def _to_itk(self, array):
        import itk

        image = itk.image_from_array(array)
        image.SetSpacing([float(step) for step in self._spacing[::-1]])
        return image
