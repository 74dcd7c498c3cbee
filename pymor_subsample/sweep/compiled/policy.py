"""When compiling pays."""

from __future__ import annotations

import os
import sys
import warnings
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from ..._tools.workload import expected_solves

# In seconds to be saved. Compiling takes several, once for an installation; loading, under one.
COMPILE, USE, QUERY = 1.5, 0.02, 0.003

_LOOPS = f"{__package__}.loops"


def pays(per_parameter: float, per_call: float) -> bool:
    """Whether to compile, if that saves these seconds. One query is taken as the first of many."""
    count = expected_solves()
    if count is None or _LOOPS in sys.modules:
        return (per_call >= QUERY or (count or 1) * per_parameter >= USE) and loops() is not None
    return count * per_parameter >= COMPILE and loops() is not None


@cache
def loops() -> ModuleType | None:
    """The compiled loops; `None` without a numba that works."""
    if find_spec("numba") is None or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return None
    try:
        return import_module(_LOOPS)
    except (ImportError, RuntimeError) as error:  # made for another NumPy, or with nowhere to keep its cache
        warnings.warn(f"numba cannot be used, so NumPy's kernels are: {error}", RuntimeWarning, stacklevel=2)
        return None
