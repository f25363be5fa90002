"""The baselines by the names that the command line and the leaderboard use."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType

from dynclear_baselines.heuristics import (
    Centrality,
    MarginalEffect,
    NoIntervention,
    RandomPolicy,
    Shortfall,
    Uniform,
)
from dynclear_baselines.myopic import MyopicIP, MyopicLP, ReferenceLP, RoundedLP
from dynclear_baselines.myopic.plain_round import EXACT_DEFAULTERS
from dynclear_baselines.planning import Planner
from dynclear_baselines.policy import Policy
from dynclear_baselines.rescue import (
    BestRescue,
    CautiousRescue,
    GreedyRescue,
    PackedRescue,
    RandomPriorities,
)
from dynclear_baselines.separately import Separately
from dynclear_baselines.timing.scheduled import Scheduled
from dynclear_gym.model import Rules
from dynclear_gym.model.fire_sales import as_fire_sales

_QUICK_PROGRAM_NODES = 32  # beyond, a decision of BestRescue can take seconds
_QUICK_RESCUE_NODES = 2_000  # and so can one of RandomPriorities or GreedyRescue

POLICIES: Mapping[str, Callable[[], Policy]] = MappingProxyType(
    {
        "no-intervention": NoIntervention,
        "random": RandomPolicy,
        "random-priorities": RandomPriorities,
        "uniform": Uniform,
        "shortfall": Shortfall,
        "centrality": Centrality,
        "marginal-effect": MarginalEffect,
        "myopic-lp": MyopicLP,
        "rounded-lp": RoundedLP,
        "dependent-lp": partial(RoundedLP, "dependent"),
        "all-or-nothing-lp": partial(RoundedLP, "dependent", all_or_nothing=True),
        "myopic-ip": MyopicIP,
        "planner": Planner,
        "greedy-rescue": GreedyRescue,
        "cautious-rescue": CautiousRescue,
        "packed-rescue": PackedRescue,
        "best-rescue": BestRescue,
        "scheduled-rescue": partial(Scheduled, GreedyRescue()),
        "scheduled-best-rescue": partial(Scheduled, BestRescue()),
    }
)


def is_baseline(policy: object) -> bool:
    """Whether this is a policy of ours, and neither a subclass nor a user of another."""
    if type(policy) is Scheduled or type(policy) is Separately:
        return is_baseline(policy.policy)
    return type(policy) in {ReferenceLP, *(getattr(one, "func", one) for one in POLICIES.values())}


def default_policies(discrete: bool, rules: Rules | None = None) -> tuple[str, ...]:
    """The names of a quick comparison: with `rules`, of the baselines that fit those rules."""
    names = ["no-intervention", "random", "uniform", "shortfall", "myopic-lp"]
    if discrete:
        names.append("rounded-lp")
    if rules is not None and rules.n_nodes <= _QUICK_RESCUE_NODES:
        if rules.priority or rules.has_default_costs:
            names.append("random-priorities")
        if rules.has_default_costs or rules.senior_external or as_fire_sales(rules.own_clearing):
            names.append("greedy-rescue")
        if rules.has_default_costs and rules.hidden_network:
            names += ["cautious-rescue", "packed-rescue"]
        if rules.waiting_pays:
            names.append("scheduled-rescue")
    return _supporting(names, rules)


def leaderboard_policies(
    discrete: bool, n_nodes: int, rules: Rules | None = None
) -> tuple[str, ...]:
    """The names of all baselines that can play hundreds of episodes of such an environment."""
    names = [*default_policies(discrete, rules), "centrality", "marginal-effect", "planner"]
    if discrete and n_nodes <= EXACT_DEFAULTERS:  # beyond, each LP takes seconds
        names += ["dependent-lp", "all-or-nothing-lp"]
    # On an estimated network, the exact program has nothing to be exact about.
    small = n_nodes <= _QUICK_PROGRAM_NODES and not (rules and rules.hidden_network)
    if rules is not None and rules.has_default_costs and small and rules.objective.kind != "log":
        names.append("best-rescue")
        if "scheduled-rescue" in names:
            names.append("scheduled-best-rescue")
    return _supporting(names, rules)


def _supporting(names: list[str], rules: Rules | None) -> tuple[str, ...]:
    """Leave out the policies that declare their rules and would refuse these."""
    needed = frozenset() if rules is None else rules.in_force
    return tuple(name for name in names if needed <= getattr(POLICIES[name](), "supports", needed))
