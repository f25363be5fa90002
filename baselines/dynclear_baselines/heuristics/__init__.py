"""Heuristics: policies that solve no optimisation problem."""

from dynclear_baselines.heuristics.ranking import Centrality, MarginalEffect
from dynclear_baselines.heuristics.simple import NoIntervention, RandomPolicy, Shortfall, Uniform

__all__ = ["Centrality", "MarginalEffect", "NoIntervention", "RandomPolicy", "Shortfall", "Uniform"]
