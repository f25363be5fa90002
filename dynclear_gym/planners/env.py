"""PettingZoo's protocol. The plain environment plays the round, on the sum of all planners' aid."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, DTypeLike, NDArray
from pettingzoo import ParallelEnv

from dynclear_gym.envs import NODE_FEATURES, DynClearEnv, action_for, observe, request_for
from dynclear_gym.envs.actions import action_space, checked_actions
from dynclear_gym.envs.compiled_stages import asking, clearing_for, rule_tables
from dynclear_gym.envs.observations import observation_space
from dynclear_gym.envs.recent import Recent, room_for
from dynclear_gym.kernels.allocation import first_unfit
from dynclear_gym.kernels.planners import Funds, ask_each, charge, enter, observe_each, pool
from dynclear_gym.kernels.stages import Stage, make_stage, type_of
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Rules, State, checks
from dynclear_gym.planners.groups import (
    Groups,
    Helps,
    Labels,
    Shares,
    require_planners,
    require_split,
)

ByPlanner: TypeAlias = dict[str, Any]


class DynClearParallelEnv(ParallelEnv):
    """What `parallel_env` makes.

    Attributes:
        plain: the environment that plays the pooled aid. Its actions are never priorities.
    """

    agents: list[str]
    metadata = {**DynClearEnv.metadata, "name": "dynclear_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        env_id: str,
        groups: Labels,
        shares: Shares,
        helps: Helps,
        rewards: str,
        keywords: dict[str, Any],
    ) -> None:
        of_id = gym.spec(env_id.removeprefix("dynclear_gym:")).kwargs
        self._priority = (of_id | keywords).get("action_mode") == "priority"
        if "action_mode" not in of_id:
            raise ValueError(f"parallel_env needs an id of DynClear, got {env_id!r:.60}")
        keywords |= {"action_mode": "continuous"} if self._priority else {}
        keywords.setdefault("disable_env_checker", True)
        self._wrapped = gym.make(env_id, **keywords)
        plain: Any = self._wrapped.unwrapped
        self.plain, rules = plain, plain.rules
        for limit in plain.vary.get("gini_limit", [rules.gini_limits]):
            require_split(limit, None)
        for reward in plain.vary.get("reward", [rules.objective.function]):
            require_split(None, reward)
        self._groups = Groups(rules, groups, shares, helps, rewards)
        self._is_team = bool(self._groups.counted.all())
        if plain.reward_unit is not None and not self._is_team:
            raise ValueError('relative_reward cannot be split by node; add rewards="team"')
        self.possible_agents, self.agents = list(self._groups.names), []
        self.render_mode, self._round = plain.render_mode, 0
        self._saved = np.zeros(len(self.possible_agents))
        self._stages = Recent[Rules, tuple[Stage, Stage]](room_for(rules.n_nodes))

        kind, n, n_signals = plain.observation, rules.n_nodes, plain.scenario.n_signals
        seen = observation_space(kind, n, n_signals + 1)
        acts = action_space(replace(rules, priority=True)) if self._priority else plain.action_space
        vars(seen)["priority"] = self._priority
        self.observation_spaces = dict.fromkeys(self.possible_agents, seen)
        self.action_spaces = {name: deepcopy(acts) for name in self.possible_agents}
        self._columns = len(NODE_FEATURES) + n_signals
        size = n * self._columns + n * n * (kind == "full") + len(self._saved)
        self.state_space = spaces.Box(0.0, 1.0, (size,), np.float32)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByPlanner, ByPlanner]:
        """Start the episode that the plain id starts with this seed and these options."""
        observation, info = self._wrapped.reset(seed=seed, options=options)
        self.agents, self._round, self._saved = [], 0, np.zeros(len(self._saved))
        require_split(self.plain.rules.gini_limits, self.plain.rules.objective.function)
        self._groups, self.agents = self._groups.under(self.plain.rules), list(self.possible_agents)
        return self._observe(observation), {name: dict(info) for name in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[ByPlanner, ...]:
        """Correct each request to its planner's budget and caps, and clear on their sum."""
        names, rules, round = self.agents, self.plain.rules, self._round
        rows, pooled = self._checked(actions), np.empty(rules.n_nodes)
        if (copies := self.plain._engine.arrays(0)) is not None:
            self._run(0, rows)
        else:
            for planner, view in enumerate(map(self.state_of, names)):
                rows[1, planner] = request_for(view, rows[0, planner])
                rows[2, planner] = view.within_budget(rows[1, planner])
        caps, given = self.plain.state.caps.copy() if copies is None else copies.caps[0], rows[2]
        pool(given, caps, rules.unit or 0.0, pooled)
        observation, reward, terminated, truncated, info = self._wrapped.step(pooled)

        charge(info["allocation"], rows[1], given, totals := np.zeros((2, len(names))))
        if rules.keep_budget:
            self._saved = np.maximum(
                0.0, self._groups.budgets(rules, round, self._saved) - totals[0]
            )
        self._round, self.agents = round + 1, [] if terminated or truncated else names
        if self._is_team:
            rewards = [reward] * len(names)
        else:
            rewards = self._groups.rewards(rules.objective, round, info["payments"]).tolist()
        corrections = totals[1].tolist()
        infos = {
            name: {**info, "allocation": given[planner], "correction": corrections[planner]}
            for planner, name in enumerate(names)
        }
        ends = dict.fromkeys(names, terminated), dict.fromkeys(names, truncated)
        return self._observe(observation), dict(zip(names, rewards, strict=True)), *ends, infos

    def _checked(self, actions: Mapping[str, ArrayLike]) -> Floats:
        """(3, k, n): the actions, and room for the requests and for what is given."""
        if not (names := self.agents):
            raise ResetNeeded("cannot step: no episode is under way; call reset")
        if not hasattr(actions, "keys"):
            raise ValueError(f"actions must be a dict by planner, as in {{{names[0]!r}: ...}}")
        if actions.keys() != self.action_spaces.keys():
            require_planners("actions", actions, names)
        rules, shape = self.plain.rules, (self.plain.rules.n_nodes,)
        rows = np.empty((3, len(names), *shape))
        for planner, name in enumerate(names):
            one = actions[name]
            is_plain = type(one) is np.ndarray and one.shape == shape and one.dtype.kind in "fi"
            rows[0, planner] = one if is_plain else self._checked_alone(name, one)
        if (bad := first_unfit(rows[0].ravel(), rules.unit is not None)) >= 0:
            self._checked_alone(names[bad // shape[0]], rows[0, bad // shape[0]])
        return rows

    def _checked_alone(self, name: str, action: ArrayLike) -> Floats:
        rules = self.plain.rules
        try:
            return checked_actions(action, (rules.n_nodes,), rules, (self._round,))
        except ValueError as error:
            raise ValueError(f"planner {name!r}: {error}") from None

    def _run(self, stage: int, out: NDArray[Any]) -> None:
        """Run `ask_each` (0) or `observe_each` (1) under the episode's rules."""
        rules = self.plain.rules
        address, own = (self._stages.get(rules) or self._compile(rules))[stage]
        enter(address, int(own), self._saved, out)

    def _compile(self, rules: Rules) -> tuple[Stage, Stage]:
        groups, copies = self._groups, self.plain._engine.arrays(0)
        asks = asking(replace(rules, priority=self._priority), clearing_for(rules))
        storage = np.empty(rules.n_nodes), np.empty((rules.n_nodes, copies.signals.shape[2] + 1))
        tables = groups.shares, groups.mine, groups.allowed
        funds = Funds(rule_tables(rules), copies, *tables, *asks, *storage)
        saved, rows, out = map(type_of, (self._saved, np.empty((1, 1, 1)), np.empty((1, 1), "f")))
        stages = (
            make_stage(ask_each, funds, saved, rows),
            make_stage(observe_each, funds, saved, out),
        )
        return self._stages.keep(rules, stages)

    def _observe(self, plain: Any) -> ByPlanner:
        """The planners' observations. All but the nodes' rows is as in the plain one."""
        self._latest, names, n = plain, self.possible_agents, self.plain.rules.n_nodes
        size, is_graph = n * (self._columns + 1), self.plain.observation == "graph"
        out = np.empty((len(names), size if is_graph else len(plain) + n), np.float32)
        if self.plain._engine.arrays(0) is not None:
            self._run(1, out)
        else:
            for row, view, mine in zip(
                out, map(self.state_of, names), self._groups.mine, strict=True
            ):
                row[:size] = observe(replace(view, signals=np.column_stack([view.signals, mine])))
        if is_graph:
            graphs = (plain._replace(nodes=row.reshape(n, -1)) for row in out)
            return dict(zip(names, graphs, strict=True))
        if out.shape[1] > size:
            out[:, size:] = plain[size - n :]
        return dict(zip(names, out, strict=True))

    def state(self) -> NDArray[np.float32]:
        """For a centralised critic: the plain observation, and each planner's share of the money.

        Of a graph, it has the nodes' rows only.
        """
        pooled, plain = self.plain.state.budget, self._latest
        budgets = self._groups.budgets(self.plain.rules, self._round, self._saved)
        shares = np.minimum(budgets / pooled, 1) if pooled else self._groups.shares
        return np.concatenate([getattr(plain, "nodes", plain).ravel(), shares], dtype=np.float32)

    def state_of(self, agent: str) -> State:
        """What a planner's `Policy` reads: the state with its own budget, caps and weights."""
        planner = self.possible_agents.index(checks.choice("agent", agent, self.possible_agents))
        view = self._groups.view(self.plain.state, planner, self._saved[planner])
        return replace(view, rules=replace(view.rules, priority=True)) if self._priority else view

    def action_for(
        self, agent: str, allocation: ArrayLike, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """The action by which a planner asks for this money per node now."""
        return action_for(self.state_of(agent), allocation, dtype)

    def render(self) -> Any:
        """The plain environment's picture or text, with the pooled aid."""
        return self.plain.render()

    def close(self) -> None:
        self.plain.close()
