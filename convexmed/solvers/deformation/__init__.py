"""Kernels for deformations: resampling, descriptors, linearisation, the convex step and folds."""
