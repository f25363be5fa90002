"""Every baseline and shipped agent on every generated environment."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Unpack

from dynclear_baselines import leaderboard_policies
from dynclear_baselines.rival import rival_of
from dynclear_bench.play.environments import Keywords, bare, make_env
from dynclear_bench.play.naming import PRETRAINED
from dynclear_bench.play.plan import Plan, outcomes_of
from dynclear_bench.play.players import PolicyLike
from dynclear_bench.play.runner import How
from dynclear_bench.results import Results
from dynclear_gym import GENERATED_IDS
from dynclear_gym.envs import DynClearEnv
from dynclear_gym.scenarios import Banks

if TYPE_CHECKING:
    from dynclear_agents import Agent

Runs: TypeAlias = Mapping[str, Sequence[PolicyLike]]
Agents: TypeAlias = Mapping[str, Sequence["Agent"]]
"""Each method's agents, one for each training seed."""

EPISODES, FIRST_SEED = 200, 1_000_000
"""The test episodes. No shipped agent or baseline was trained or tuned on these seeds."""

# What would take too long on all the episodes plays this share of them, from the first.
_SLOW_SHARE, _LARGE_SHARE, _BOUND_SHARE = 0.15, 0.025, 0.025
_DISCRETE_SHARES = {False: 0.05, True: 0.1}  # by whether defaults have costs: the rival is quick
_TRACK_SHARE = 0.1
_LARGE_NODES = 500


class Board(NamedTuple):
    """One table of the leaderboard.

    Attributes:
        results: with scores, on the episodes that all policies play.
        agents: the shipped ones among the policies; the best method comes first.
        bounded: the same policies on the first episodes, for which the bound was computed.
        change: on the track for generalisation, what differs from the agents' training.
        longer: all but the slow policies on more episodes; with scores unless the rival is slow.
        seeing: where the network is hidden, `GreedyRescue` on the true one.
        untrained: the agents before their training, on the episodes of `scored`.
    """

    results: Results
    agents: Agents
    bounded: Results | None = None
    change: str = ""
    longer: Results | None = None
    seeing: Results | None = None
    untrained: Results | None = None

    @property
    def errors(self) -> dict[str, str]:
        parts = filter(None, (self.bounded, self.longer, self.seeing, self.untrained, self.results))
        return {name: message for part in parts for name, message in part.errors.items()}

    @property
    def scored(self) -> Results:
        """The results with the most episodes that have scores."""
        return self.longer if self.longer and "rival" in self.longer.settings else self.results

    def longest(self, policy: str) -> Results:
        """The results with the most episodes of this policy."""
        return self.longer if self.longer and policy in self.longer.policies else self.results


class _PlannedBoard(NamedTuple):
    """A board that has yet to be played, with a plan for each of its fields of `Results`."""

    plans: dict[str, Plan]
    agents: Agents
    change: str = ""


def run_suite(
    env_id: str | None = None,
    policies: Runs | None = None,
    episodes: int = EPISODES,
    **how: Unpack[How],
) -> list[Board]:
    """A board for each generated id, and the track for generalisation.

    A Priority id has the episodes, baselines and agents of its continuous twin, and so its board.
    `env_id` and `policies` narrow the suite.
    """
    if env_id is not None and env_id not in GENERATED_IDS:
        raise ValueError(f"the suite has only the generated environments, and not {env_id}")
    entries = []
    for one in [env_id] if env_id else GENERATED_IDS:
        game = bare(make_env(one, None))
        if env_id or not game.rules.priority:
            agents = {} if policies else _agents(one)
            entries.append(_board(one, game, policies or None, agents, episodes))
            entries += _track(one, game, agents, episodes)
    planned = [plan for entry in entries for plan in entry.plans.values()]
    results = map(Plan.results, planned, outcomes_of(planned, **how))
    return [
        Board(agents=agents, change=change, **{field: next(results) for field in plans})
        for plans, agents, change in entries
    ]


def _board(
    env_id: str, game: DynClearEnv, policies: Runs | None, agents: Agents, episodes: int
) -> _PlannedBoard:
    rules = game.rules
    discrete, large = rules.unit is not None, rules.n_nodes >= _LARGE_NODES
    if policies is None:
        names = leaderboard_policies(discrete, rules.n_nodes, rules=rules)
        policies = {name: [name] for name in names} | dict(agents)
    costs, slow = rules.has_default_costs, _slow_policies(game)
    count = _part(episodes, _LARGE_SHARE if large else _DISCRETE_SHARES[costs] if discrete else 1)
    few = count
    if slow & {*policies, rival_of(rules)}:
        few = min(count, _part(count if costs else episodes, _SLOW_SHARE))
    plan_of = partial(Plan.create, env_id, seed=FIRST_SEED, env_kwargs=None)
    plan = plan_of(policies, few)
    first = plan.first(min(few, _part(episodes, _BOUND_SHARE)))
    plans = {"results": plan.measured_by(score=True), "bounded": first.measured_by(bound=True)}
    quick = {name: runs for name, runs in policies.items() if name not in slow}
    if few < count and quick:
        plans["longer"] = plan_of(quick, count).measured_by(score=rival_of(rules) not in slow)
    if rules.hidden_network:
        plans["seeing"] = plan_of("greedy-rescue", few, env_kwargs={"hidden_network": False})
    if agents:
        from dynclear_agents.training.loop import untrained

        before = {name: list(map(untrained, runs)) for name, runs in agents.items()}
        scored = plan_of(before, few if rival_of(rules) in slow else count)
        plans["untrained"] = scored.measured_by(reference=False, score=True)
    return _PlannedBoard(plans, agents)


def _slow_policies(game: DynClearEnv) -> set[str]:
    """The baselines that take a second or more for an episode.

    One of them is missing: the best schedule is what the Netting agent has to beat, so it plays
    every episode, except in whole units.
    """
    if isinstance(game.scenario, Banks):  # few banks fail at once, so their programs are small
        return {"planner"}
    return {"planner", "best-rescue", *["scheduled-best-rescue"] * (game.rules.unit is not None)}


def _track(
    env_id: str, game: DynClearEnv, agents: Agents, episodes: int
) -> Iterator[_PlannedBoard]:
    """The first seed of the best agent, if it was trained on this family, in other settings."""
    if not agents:
        return
    name, (agent, *_) = next(iter(agents.items()))
    if agent.training["env_id"].replace("Priority", "") != env_id:
        return
    best, count = {name: [agent]}, _part(episodes, _TRACK_SHARE)
    for change, keywords in _changes(game).items():
        plan = Plan.create(env_id, best, count, FIRST_SEED, keywords)
        yield _PlannedBoard(
            {"results": plan.measured_by(reference=False, score=True)}, best, change
        )


def _changes(game: DynClearEnv) -> dict[str, Keywords]:
    rules, takes = game.rules, inspect.signature(type(game.scenario)).parameters
    changes: dict[str, Keywords] = {
        "half the budget": {"budget": rules.budget / 2},
        "twice the budget": {"budget": rules.budget * 2},
        "twice the nodes": {"n_nodes": 2 * rules.n_nodes},
    }
    return changes | ({"another network": {"network_seed": 1}} if "network_seed" in takes else {})


def _part(episodes: int, share: float) -> int:
    """A share of the episodes, but enough for an interval."""
    return max(ceil(episodes * share), min(episodes, 5))


def _agents(env_id: str) -> Agents:
    """Each method's shipped agents, by seed; the method that `pretrained` prefers comes first.

    The learning benchmark has a table of its own for `reinforce`.
    """
    from dynclear_agents import pretrained
    from dynclear_agents.shipped import available

    seeds: dict[str, list[int]] = {}
    for shipped in available(env_id):
        seeds.setdefault(shipped.algorithm, []).append(shipped.seed)
    return {
        f"{PRETRAINED}-{algorithm}": [pretrained(env_id, algorithm, seed) for seed in sorted(runs)]
        for algorithm, runs in seeds.items()
        if algorithm != "reinforce"
    }
