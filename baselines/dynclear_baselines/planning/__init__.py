"""`Planner`, which looks ahead over sampled futures, and its parts."""

from dynclear_baselines.planning.planner import Planner

__all__ = ["Planner"]
