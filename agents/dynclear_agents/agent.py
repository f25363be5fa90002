"""A trained policy, with the record of its training."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from gymnasium import Env
from gymnasium.spaces import GraphInstance
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from dynclear_agents import storage
from dynclear_agents.actor import Actor
from dynclear_agents.facts import Facts
from dynclear_agents.from_observations.mlp import MlpActor
from dynclear_agents.from_observations.node_actor import NodeActor
from dynclear_agents.from_observations.totals import TotalsActor
from dynclear_agents.search.ranking.actor import RankingActor
from dynclear_agents.search.ranking.search import Sizes
from dynclear_agents.search.timing.search import TimingActor
from dynclear_agents.threads import one_thread
from dynclear_agents.through_model.actor import GraphActor
from dynclear_agents.through_model.network import GraphNetwork
from dynclear_baselines import BETWEEN_ROUNDS, Policy, fit_rival, needs_fit, rounds_played
from dynclear_gym.compiled import Floats
from dynclear_gym.files import PathLike
from dynclear_gym.model import Rules, State, checks
from dynclear_gym.scenarios import Scenario

_RIVALS: WeakKeyDictionary[Rules, tuple[object, int, Policy]] = WeakKeyDictionary()
"""The latest scenario and rounds under which these rules were played, and their rival."""


class Agent(Policy):
    """A trained policy. `train`, `load_agent` and `pretrained` make one.

    It is deterministic. `allocate(state)` is the interface of the baselines, and
    `predict(observation)` that of Stable-Baselines3.

    Attributes:
        ranks: whether it ranks the nodes and leaves the amounts to `by_priority`.
        uses_model: whether it clears rounds itself, in training and at each decision. Otherwise it
            has only observations and rewards.
        searches: whether each decision tries several allocations, and takes the best.
        starts_from: the baseline whose allocation each decision revises, or None.
        imitated: the baseline that it copied before it learnt from rewards, or None.
        knows: the rules of its training, and those that its method takes into account anyway.
            It plays under any other rule as if that were off, and `ignores` names it.
        training: plain data: env_id, env_kwargs, algorithm, seed, steps, settings, command,
            cpu_seconds, environment_share, version, and the learning curve under "curve".
    """

    def __init__(self, actor: Actor, facts: Facts, training: storage.Record) -> None:
        self.actor, self.training, self.observes = actor, training, actor.observes
        self.ranks, self.uses_model, self.searches = actor.ranks, actor.uses_model, actor.searches
        teacher = training.get("settings", {}).get("imitate", "none")
        self.starts_from, self.imitated = actor.starts_from, None if teacher == "none" else teacher
        self.knows = BETWEEN_ROUNDS | actor.knows | set(facts.optional_rules)
        self._facts = self._target = facts

    def __repr__(self) -> str:
        return "Agent({algorithm}, {env_id}, seed={seed}, steps={steps})".format(**self.training)

    def check(self, env: Env[Any, Any] | VectorEnv[Any, Any, Any]) -> None:
        """Raise a ValueError that says what differs, if the agent does not fit the environment."""
        facts = Facts.of(env)
        if facts.action_mode == "priority" and not self.ranks:
            raise ValueError(
                f"{self} names amounts, and this environment's actions rank the nodes; play it on "
                'the twin with action_mode="continuous", or train one with `--algo rank`'
            )
        self._require(facts, self.actor.needs)

    def set_env(self, env: Env[Any, Any] | VectorEnv[Any, Any, Any]) -> None:
        """Check the fit, and let `predict` give this environment's kind of action from now on."""
        self.check(env)
        self._target = Facts.of(env)

    def follows_rival(self, scenario: Scenario, rules: Rules, rounds: int) -> bool:
        """Whether `policy_for` gives `fit_rival`'s policy for the first `rounds` of such settings.

        It does for a `timing` agent that knows only Netting's defaults, away from them.
        """
        if not isinstance(self.actor, TimingActor) or self.training["env_kwargs"]:
            return False
        is_netting = self.training["env_id"].startswith("DynClear/Netting")
        return is_netting and needs_fit(scenario, rules, rounds)

    def policy_for(self, env: Env[Any, Any]) -> Policy:
        """Itself, or the current episode's rival if `follows_rival`. `compare` never asks this."""
        self.check(env)
        scenario, rules = map(env.get_wrapper_attr, ("scenario", "rules"))
        rounds = rounds_played(env)
        if not self.follows_rival(scenario, rules, rounds):
            return self
        if rules not in _RIVALS or _RIVALS[rules][:2] != (scenario, rounds):
            _RIVALS[rules] = scenario, rounds, fit_rival(scenario, rules, rounds)
        return _RIVALS[rules][2]

    def _require(self, facts: Facts, needs: Iterable[str]) -> None:
        now, then = self._described(facts), self._described(self._facts)
        named = ["signals_of"] if facts.signals_of and self._facts.signals_of else []
        differences = [
            f"{name} is {now[name]!r:.40} here and was {then[name]!r:.40} in training"
            for name in (*needs, *named)
            if now[name] != then[name]
        ]
        if differences:
            raise ValueError(
                f"{self} does not fit this environment: {'; '.join(differences)}. "
                "Train one for it with `dynclear train`"
            )

    def _described(self, facts: Facts) -> dict[str, object]:
        """The facts, without the rules that were off in some of training: those it plays under."""
        varied = {"budgets" if name == "budget" else name for name in self._facts.varied}
        needed = set(self._facts.optional_rules) - varied - {"hidden_network"}
        rules = [rule for rule in facts.optional_rules if rule in needed]
        described = facts._asdict() | {"optional_rules": rules}
        if self.ranks and facts.action_mode == "priority":  # amounts are played on the twin
            described["action_mode"] = "continuous"
        described["keep_budget"] = "keep_budget" in rules
        return described | {"recovery": "below 1" if "recovery" in rules else 1}

    def request(self, state: State, rng: np.random.Generator) -> Floats:
        shown = (name for name in self.actor.needs if name != "action_choices")
        self._require(Facts.of_rules(state.rules, state.signals.shape[1]), shown)
        with torch.inference_mode(), one_thread():
            return self.actor.requests([state])[0]

    def predict(
        self,
        observation: ArrayLike | GraphInstance | tuple[GraphInstance, ...],
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """The action for one observation or a batch, and None, as Stable-Baselines3 returns them.

        Actions are those of the environment of its training, or of the latest `set_env`. The last
        three arguments are only there for Stable-Baselines3's tools.
        """
        if isinstance(observation, GraphInstance):
            return self._actions(observation)[0], None
        if isinstance(observation, tuple) and observation and type(observation[0]) is GraphInstance:
            return np.concatenate([self._actions(graph) for graph in observation]), None
        values = checks.numbers("observation", observation)
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(f"observation must be flat, or a batch of those; got {values.shape}")
        checks.amounts("observation", values, values.shape, ("copy", "entry")[-values.ndim :], 1)
        actions = self._actions(torch.from_numpy(np.atleast_2d(values)).float())
        return (actions if values.ndim == 2 else actions[0]), None

    def _actions(self, observations: torch.Tensor | GraphInstance) -> NDArray[Any]:
        with torch.inference_mode(), one_thread():
            actions = self.actor.actions(observations, self._target).numpy()
        choices = self._target.action_choices
        if choices is None:
            return actions
        if len(choices) != actions.shape[1]:
            raise ValueError(
                f"the agent's discrete actions are set for {len(choices)} nodes, but the "
                f"observation has {actions.shape[1]}; call agent.set_env(env) first"
            )
        return np.minimum(actions, np.array(choices) - 1)

    def save(self, path: PathLike) -> None:
        """Write one versioned safetensors file, which `load_agent` reads without pickle."""
        facts = self._facts._asdict()
        record = {"actor": self.actor.keywords, "facts": facts, "training": self.training}
        storage.write(path, "agent", record, self.actor.state_dict())


def _build_actor(kind: str, **keywords: Any) -> Actor:
    if kind == "graph":
        ranks = keywords.pop("ranks", False)
        return GraphActor(GraphNetwork(**keywords), ranks)
    if kind == "rank":
        n_signals, weighted = keywords.pop("n_signals"), keywords.pop("weighted", False)
        return RankingActor(n_signals, Sizes(**keywords), weighted)
    kinds = {"mlp": MlpActor, "nodes": NodeActor, "timing": TimingActor, "totals": TotalsActor}
    return kinds[kind](**keywords)


def load_agent(path: PathLike) -> Agent:
    """The agent in a file that `Agent.save` wrote, or in the folder of a training run."""
    path = Path(path).expanduser()
    record, arrays = storage.read(path / storage.AGENT_FILE if path.is_dir() else path, "agent")
    try:
        with torch.device("meta"):  # draws no random numbers, and allocates only what is stored
            actor = _build_actor(**record["actor"])
        weights = {name: torch.tensor(array) for name, array in arrays.items()}
        actor.load_state_dict(weights, assign=True)
        return Agent(actor, Facts(**record["facts"]), record["training"])
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"the weights in {path} do not fit their record: {error}") from None
