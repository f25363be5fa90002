"""Policies that need no training, bounds, and value estimates."""

from dynclear_baselines.catalogue import POLICIES, default_policies, leaderboard_policies
from dynclear_baselines.heuristics import (
    Centrality,
    MarginalEffect,
    NoIntervention,
    RandomPolicy,
    Shortfall,
    Uniform,
)
from dynclear_baselines.horizon import (
    episode_bound,
    episodes_needed,
    estimate_rounded_value,
    estimate_value,
    has_constant_shares,
    horizon_bound,
    horizon_lp,
    path_value,
    prefix_lp,
    price_of_fairness,
    round_path,
)
from dynclear_baselines.horizon.bounds import rounds_played
from dynclear_baselines.moved import keep_old_names
from dynclear_baselines.myopic import MyopicIP, MyopicLP, ReferenceLP, RoundedLP, whole_payments
from dynclear_baselines.parallel import run_tasks
from dynclear_baselines.planning import Planner
from dynclear_baselines.policy import BETWEEN_ROUNDS, Policy
from dynclear_baselines.rescue import (
    BestRescue,
    CautiousRescue,
    GreedyRescue,
    PackedRescue,
    RandomPriorities,
)
from dynclear_baselines.rescue.packed import pack
from dynclear_baselines.rival import fit_rival, needs_fit
from dynclear_baselines.separately import Separately
from dynclear_baselines.solvers.program import SolverError
from dynclear_baselines.statistics import Estimate
from dynclear_baselines.timing.scheduled import Scheduled
from dynclear_baselines.timing.wait_or_spend import WaitOrSpend

__all__ = [
    "BETWEEN_ROUNDS",
    "POLICIES",
    "BestRescue",
    "CautiousRescue",
    "Centrality",
    "Estimate",
    "GreedyRescue",
    "MarginalEffect",
    "MyopicIP",
    "MyopicLP",
    "NoIntervention",
    "PackedRescue",
    "Planner",
    "Policy",
    "RandomPolicy",
    "RandomPriorities",
    "ReferenceLP",
    "RoundedLP",
    "Scheduled",
    "Separately",
    "Shortfall",
    "SolverError",
    "Uniform",
    "WaitOrSpend",
    "default_policies",
    "episode_bound",
    "episodes_needed",
    "estimate_rounded_value",
    "estimate_value",
    "fit_rival",
    "has_constant_shares",
    "horizon_bound",
    "horizon_lp",
    "leaderboard_policies",
    "needs_fit",
    "pack",
    "path_value",
    "prefix_lp",
    "price_of_fairness",
    "round_path",
    "rounds_played",
    "run_tasks",
    "whole_payments",
]

keep_old_names()
