"""Policies that need no training, bounds, and value estimates."""

from dynclear_baselines.bounds import episode_bound, horizon_bound
from dynclear_baselines.catalogue import POLICIES, default_policies, leaderboard_policies
from dynclear_baselines.heuristics import (
    NoIntervention,
    RandomPolicy,
    RandomPriorities,
    Shortfall,
    Uniform,
)
from dynclear_baselines.horizon import has_constant_shares, horizon_lp, prefix_lp
from dynclear_baselines.integer import MyopicIP
from dynclear_baselines.myopic import MyopicLP
from dynclear_baselines.path_rounding import estimate_rounded_value, round_path
from dynclear_baselines.payment_rounding import whole_payments
from dynclear_baselines.planner import Planner
from dynclear_baselines.policy import Policy
from dynclear_baselines.ranking import Centrality, MarginalEffect
from dynclear_baselines.reference import ReferenceLP
from dynclear_baselines.rescue import BestRescue, GreedyRescue
from dynclear_baselines.rounded import RoundedLP
from dynclear_baselines.solvers.program import SolverError
from dynclear_baselines.statistics import Estimate
from dynclear_baselines.values import episodes_needed, estimate_value, path_value, price_of_fairness

__all__ = [
    "POLICIES",
    "BestRescue",
    "Centrality",
    "Estimate",
    "GreedyRescue",
    "MarginalEffect",
    "MyopicIP",
    "MyopicLP",
    "NoIntervention",
    "Planner",
    "Policy",
    "RandomPolicy",
    "RandomPriorities",
    "ReferenceLP",
    "RoundedLP",
    "Shortfall",
    "SolverError",
    "Uniform",
    "default_policies",
    "episode_bound",
    "episodes_needed",
    "estimate_rounded_value",
    "estimate_value",
    "has_constant_shares",
    "horizon_bound",
    "horizon_lp",
    "leaderboard_policies",
    "path_value",
    "prefix_lp",
    "price_of_fairness",
    "round_path",
    "whole_payments",
]
