"""Keep pyMOR's per-vector log lines out of inner loops."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet() -> Iterator[None]:
    """Hide pyMOR's messages below ERROR inside the block, and restore its level afterwards.

    pyMOR's own `log_levels` would also replace the handlers that the caller has installed.
    """
    logger = logging.getLogger("pymor")
    level = logger.level
    logger.setLevel(max(level, logging.ERROR))
    try:
        yield
    finally:
        logger.setLevel(level)
