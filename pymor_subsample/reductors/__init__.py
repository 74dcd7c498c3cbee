"""Bases, hyper-reduction and error estimators."""

from .goal_oriented import GoalOrientedReductor
from .hierarchical import HierarchicalEstimator
from .primal_dual import PrimalDualEstimator

__all__ = ["GoalOrientedReductor", "HierarchicalEstimator", "PrimalDualEstimator"]
