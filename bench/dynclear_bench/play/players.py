"""One way to play for baselines, agents, SB3 models and plain functions."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dynclear_bench.play.naming import load_policy


class Step(NamedTuple):
    """One round's reward and `info`, and the CPU time that the decision took."""

    reward: float
    info: dict[str, Any]
    seconds: float


@dataclass(frozen=True)
class Player:
    """A policy, checked against an environment.

    Attributes:
        decide: `decide(state, rng)` gives money per node if `plans`, and otherwise
            `decide(observation)` gives an action.
        identity: what a checkpoint knows this player by.
    """

    decide: Any
    plans: bool
    observes: str
    identity: Any

    @classmethod
    def create(cls, policy: Any, env: gym.Env[Any, Any], name: str = "the policy") -> Player:
        """Wrap anything that `compare` takes as a policy."""
        if isinstance(policy, str) or hasattr(policy, "__fspath__"):
            assert env.spec is not None
            policy = load_policy(str(policy), env.spec.id)
        if isinstance(policy, type):
            raise ValueError(f"{name} is a class; pass an instance, as in {policy.__name__}()")
        agents = sys.modules.get("dynclear_agents.agent")  # whoever has an agent has imported it
        if agents is not None and isinstance(policy, agents.Agent):
            policy.check(env)
        if hasattr(policy, "allocate"):
            observes = getattr(policy, "observes", "the state")
            return cls(policy.allocate, True, observes, policy)
        observes = f"the {env.get_wrapper_attr('observation')} observation"
        if hasattr(policy, "predict"):
            _check_spaces(policy, env, name)
            # An SB3 algorithm also holds buffers, loggers and environments, which do not travel.
            is_algorithm = hasattr(getattr(policy, "policy", None), "predict")
            network = policy.policy if is_algorithm else policy
            normalise = policy.get_vec_normalize_env() if is_algorithm else None
            return cls(partial(_predict, network, normalise), False, observes, (network, normalise))
        if callable(policy):
            return cls(policy, False, observes, policy)
        raise ValueError(
            f"{name} must be a Policy, an SB3 model, a function of the observation or a policy's "
            f"name; got {policy!r:.60}"
        )

    def play(self, env: gym.Env[Any, Any], seed: int) -> Iterator[Step]:
        """Play the episode `seed`, which also fixes the policy's own random numbers."""
        game: Any = env.unwrapped
        observation, _ = env.reset(seed=seed)
        # A stream apart from the one that `reset` derives the shocks from.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        terminated = truncated = False
        while not (terminated or truncated):
            seen = (game.state, rng) if self.plans else (observation,)
            started = time.process_time()
            decision = self.decide(*seen)
            seconds = time.process_time() - started
            action = game.action_for(decision, np.float64) if self.plans else decision
            observation, reward, terminated, truncated, info = env.step(action)
            yield Step(float(reward), info, seconds)


def make_players(policies: Any, env: gym.Env[Any, Any]) -> dict[str, list[Player]]:
    """Each policy's runs by its name. Only a list of training seeds has more than one run."""
    if not isinstance(policies, Mapping):
        listed = policies if isinstance(policies, list | tuple) else [policies]
        named = [(_name_of(policy), policy) for policy in listed]
    else:
        named = [(str(name), policy) for name, policy in policies.items()]
    if not named:
        raise ValueError('policies is empty; give at least one, as in {"lp": MyopicLP()}')
    players: dict[str, list[Player]] = {}
    for name, policy in named:
        runs = policy if isinstance(policy, list | tuple) else [policy]
        if name in players:
            raise ValueError(f"two policies are called {name!r}; give each a name of its own")
        if not runs:
            raise ValueError(f"policy {name!r} is an empty list")
        players[name] = [Player.create(run, env, f"policy {name!r}") for run in runs]
    return players


def _name_of(policy: Any) -> str:
    if isinstance(policy, str) or hasattr(policy, "__fspath__"):
        return str(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def _predict(network: Any, normalise: Any, observation: Any) -> Any:
    if normalise is not None:
        observation = normalise.normalize_obs(observation)
    return network.predict(observation, deterministic=True)[0]


def _check_spaces(model: Any, env: gym.Env[Any, Any], name: str) -> None:
    for kind in ("observation", "action"):
        wanted = getattr(env, f"{kind}_space")
        own = getattr(model, f"{kind}_space", wanted)
        same_size = np.array_equal(getattr(own, "nvec", 0), getattr(wanted, "nvec", 0))
        if type(own) is not type(wanted) or own.shape != wanted.shape or not same_size:
            raise ValueError(
                f"{name} was trained with the {kind} space {_brief(own)}, but this environment "
                f"has {_brief(wanted)}; use the id and the env_kwargs that it was trained with"
            )


def _brief(space: Any) -> str:
    units = f" of up to {space.nvec.max() - 1} units" if hasattr(space, "nvec") else ""
    return f"{type(space).__name__}{space.shape or ''}{units}"
