"""Numba kernels and their drivers: arrays and spacings in, arrays out."""
