"""The two-stage greedy, its switch rules and its result."""

from .algorithm import SubsampledGreedy
from .dropin import subsampled_rb_greedy
from .result import GreedyResult
from .switch import CoarseTolerance, FirstStage, StableSelection, SwitchRule

__all__ = [
    "CoarseTolerance",
    "FirstStage",
    "GreedyResult",
    "StableSelection",
    "SubsampledGreedy",
    "SwitchRule",
    "subsampled_rb_greedy",
]
