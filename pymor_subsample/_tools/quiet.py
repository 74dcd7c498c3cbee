"""Keep pyMOR's per-vector log lines out of inner loops."""

import logging
from contextlib import AbstractContextManager

from .threads import SharedSetting

_logger = logging.getLogger("pymor")
_level = SharedSetting(lambda: _logger.level, _logger.setLevel)


def quiet() -> AbstractContextManager[None]:
    """Hide pyMOR's messages below ERROR inside the block, and restore its level afterwards.

    pyMOR's own `log_levels` would also replace the handlers that the caller has installed.
    """
    return _level.changed(lambda level: max(level, logging.ERROR))
