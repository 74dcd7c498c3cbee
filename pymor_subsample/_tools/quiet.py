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
    if level >= logging.ERROR:  # setting a level is slow: it visits every logger
        yield
        return
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
