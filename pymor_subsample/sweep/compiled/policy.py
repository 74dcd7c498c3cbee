"""When compiling pays."""

import os
import sys
import threading
import warnings
from importlib import import_module
from importlib.util import find_spec

from ..._tools.workload import expected_solves
from ..coefficients import NotBatchableError

# In seconds to be saved. Compiling takes several, once for an installation; loading, under one.
COMPILE, USE, QUERY = 1.5, 0.02, 0.003

_LOOPS = f"{__package__}.loops"
_broken = threading.Lock()  # taken for good by the first thread that sees numba fail


def pays(per_parameter: float, per_call: float) -> bool:
    """Whether to compile, if that saves these seconds. One query is taken as the first of many."""
    count = expected_solves()
    if count is None or _LOOPS in sys.modules:
        return (per_call >= QUERY or (count or 1) * per_parameter >= USE) and _is_usable()
    return count * per_parameter >= COMPILE and _is_usable()


def _is_usable() -> bool:
    return find_spec("numba") is not None and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0" and not _broken.locked()


def run_loop(name: str, *arguments: object) -> None:
    """Call one of `loops`. If numba fails, that is said once, and this and all later batches go to NumPy."""
    if _broken.locked():
        raise NotBatchableError("numba cannot be used")
    try:
        getattr(import_module(_LOOPS), name)(*arguments)
    except Exception as error:  # the user's installation: it can fail at import, at compiling, and at caching
        if _broken.acquire(blocking=False):
            message = f"numba cannot be used, so NumPy's kernels are: {type(error).__name__}: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        raise NotBatchableError("numba cannot be used") from error
