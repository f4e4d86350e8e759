"""Numba options, SIMD lanes and worker threads: the only unusual code."""
