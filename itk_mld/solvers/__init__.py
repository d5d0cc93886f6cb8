"""Compiled kernels and iteration loops: arrays and a grid in, arrays out."""
