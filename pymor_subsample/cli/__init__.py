"""The command `pymor-subsample`."""

from .parser import main

__all__ = ["main"]
