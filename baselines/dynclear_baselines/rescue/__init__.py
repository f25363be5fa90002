"""Policies that know what a default costs, and choose which nodes to keep solvent."""

from dynclear_baselines.rescue.best import BestRescue
from dynclear_baselines.rescue.cautious import CautiousRescue
from dynclear_baselines.rescue.greedy import GreedyRescue
from dynclear_baselines.rescue.packed import PackedRescue
from dynclear_baselines.rescue.random_priorities import RandomPriorities

__all__ = ["BestRescue", "CautiousRescue", "GreedyRescue", "PackedRescue", "RandomPriorities"]
