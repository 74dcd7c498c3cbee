"""Kernels compiled with numba, the extra `fast`. Only `loops` imports it, and only when it pays."""
