"""The score's 100: which baseline it is, and its fit to settings that it was not tuned for."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from itertools import islice

import gymnasium as gym
import numpy as np

from dynclear_baselines.catalogue import POLICIES
from dynclear_baselines.horizon.paths import follow
from dynclear_baselines.policy import Policy
from dynclear_baselines.rescue import CautiousRescue, GreedyRescue, PackedRescue
from dynclear_baselines.timing.scheduled import Scheduled, schedules
from dynclear_gym.model import Rules, initial_state
from dynclear_gym.model.hidden import as_seen
from dynclear_gym.scenarios import CorePeriphery, Scenario

_TUNED_FOR = ("DynClear/Netting-v0", "DynClear/Opaque-v0")
_HAIRCUTS = (0.3, 0.0, 0.05, 0.1, 0.2, 0.4, 0.5, 0.7)
_TRUSTS = (0.7, 0.4, 1.0, 1.4)
_FIRST_KEY = 2**63 + 1  # the episodes of an environment have keys below 2**63
_TRIAL_NODES = 240  # the episodes of the first trial have about this many nodes in all


def rival_of(rules: Rules) -> str:
    """The name of the policy that scores 100 where nothing has been tuned or fitted."""
    if not rules.has_default_costs:
        return "planner"
    if rules.hidden_network:
        return "cautious-rescue"
    return "scheduled-rescue" if rules.waiting_pays else "greedy-rescue"


def name_of(rival: Policy) -> str:
    """What `fit_rival` returned, by its name in the catalogue."""
    if isinstance(rival, Scheduled):
        return "scheduled-rescue" if type(rival.policy) is GreedyRescue else name_of(rival.policy)
    return next(name for name, make in POLICIES.items() if make is type(rival))


def needs_fit(scenario: Scenario, rules: Rules, rounds: int | None = None) -> bool:
    """Whether `fit_rival` has a choice to make. A fixed trace has no other episodes for that."""
    has_choice = rules.has_default_costs and (rules.hidden_network or rules.waiting_pays)
    if not has_choice or scenario.deterministic:
        return False
    is_alike = type(scenario) is CorePeriphery and rounds in (None, rules.horizon)
    return not (is_alike and rules.unit in (None, 1) and _digest(scenario, rules) in _tuned_for())


def fit_rival(scenario: Scenario, rules: Rules, rounds: int | None = None) -> Policy:
    """The policy that scores 100 under these settings, if only the first `rounds` are played.

    Away from the defaults of Netting and Opaque, it is chosen again on episodes that no seed of an
    environment gives: first how it rescues a hidden network, and then its schedule.
    """
    if not needs_fit(scenario, rules, rounds):
        is_opaque = rules.hidden_network and rules.has_default_costs and not scenario.deterministic
        return PackedRescue() if is_opaque else POLICIES[rival_of(rules)]()
    rounds = min(rounds or rules.horizon, rules.horizon)
    policy: Policy = GreedyRescue()
    if rules.hidden_network:
        careful = [*map(CautiousRescue, _HAIRCUTS), *map(PackedRescue, _TRUSTS)]
        policy = _best(careful, scenario, rules, rounds)
    if rules.waiting_pays:
        family = [Scheduled(policy, some) for some in schedules(rules.horizon, rounds)]
        policy = _best(family, scenario, rules, rounds)
    return policy


def _best(family: Sequence[Policy], scenario: Scenario, rules: Rules, rounds: int) -> Policy:
    """Successive halving: the better half plays as many episodes again. Ties go to the first."""
    totals = dict.fromkeys(family, 0.0)
    keys = range(_FIRST_KEY, _FIRST_KEY + int(np.clip(_TRIAL_NODES // rules.n_nodes, 1, 8)))
    while len(totals) > 1:
        for policy in totals:
            totals[policy] += sum(_return(policy, scenario, rules, key, rounds) for key in keys)
        better = sorted(totals, key=lambda policy: -totals[policy])[: (len(totals) + 1) // 2]
        totals = {policy: totals[policy] for policy in better}
        keys = range(keys.stop, 2 * keys.stop - _FIRST_KEY)
    return next(iter(totals))


def _return(policy: Policy, scenario: Scenario, rules: Rules, key: int, rounds: int) -> float:
    shocks, rng = islice(scenario.shocks(key), rounds), np.random.default_rng(key)
    start = initial_state(next(shocks), rules)
    return float(sum(follow(start, shocks, lambda now: policy.allocate(as_seen(now), rng)).rewards))


@cache
def _tuned_for() -> set[str | None]:
    games = (gym.make(env_id) for env_id in _TUNED_FOR)
    return {_digest(*map(game.get_wrapper_attr, ("scenario", "rules"))) for game in games}


def _digest(scenario: Scenario, rules: Rules) -> str | None:
    """Of generated settings, whatever the kind of action; None if they hold a user's function."""
    from joblib import hash

    if rules.own_clearing or rules.objective.function:
        return None
    left_out = ("unit", "priority", "objective")
    parts = [getattr(rules, one.name) for one in fields(rules) if one.name not in left_out]
    return hash([vars(scenario), parts, rules.objective.kind, rules.objective.is_timely])
