"""Fourier series on a periodic grid, and EPDiff in terms of them: arrays in, arrays out."""
