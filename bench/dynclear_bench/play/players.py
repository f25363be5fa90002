"""One way to play for baselines, agents, SB3 models and plain functions."""

from __future__ import annotations

import inspect
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike, DTypeLike

from dynclear_baselines import Policy, WaitOrSpend
from dynclear_baselines.catalogue import is_baseline
from dynclear_bench.play.environments import Env, Venue, bare, layers
from dynclear_bench.play.models import Model
from dynclear_bench.play.naming import load_policy
from dynclear_bench.play.waiting import WaitingModel, waits_or_spends
from dynclear_bench.stats.measurements import ACTIONS
from dynclear_gym.files import PathLike
from dynclear_gym.model import Rules, UnsupportedRule


class Predictor(Protocol):
    """A model in the manner of Stable-Baselines3."""

    def predict(self, observation: Any, *, deterministic: bool) -> tuple[Any, Any]: ...


PolicyLike: TypeAlias = Policy | Predictor | Callable[[Any], ArrayLike] | PathLike
Policies: TypeAlias = (
    PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike | Sequence[PolicyLike]]
)


@dataclass(frozen=True)
class Player:
    """A policy, checked against the environment in which it plays.

    Attributes:
        policy: a `Policy`, which reads the state and names amounts; or else a `Model` or a
            function, which reads the observation and gives an action.
        venue: the bare environment for a `Policy`, and the user's for the others.
        spends_as: who says whom to help, if the policy only chooses between waiting and spending.
        by_seed: for the episodes that it names, the baselines that play in place of `policy`.
    """

    policy: Any
    venue: Venue
    observes: str
    spends_as: Policy | None = None
    by_seed: Mapping[int, Policy] = field(default_factory=dict)

    @classmethod
    def create(cls, policy: PolicyLike, venue: Venue, name: str = "the policy") -> Player:
        """Wrap anything that `compare` takes as a policy."""
        given: Any = policy
        if isinstance(given, str | os.PathLike):
            given = load_policy(str(given), venue.spec.id)
        if isinstance(given, type):
            raise ValueError(f"{name} is a class; pass an instance, as in {given.__name__}()")
        if hasattr(given, "allocate"):
            observes = getattr(given, "observes", "the state")
            spends_as = given.policy if isinstance(given, WaitingModel) else None
            player = cls(given, venue.for_policies(), observes, spends_as)
            if player._is_agent:
                # A refused rule is raised again in play, where it costs only this policy's results.
                with player.venue.open() as env, suppress(UnsupportedRule):
                    given.check(env)
            return player
        is_model = hasattr(given, "predict") or isinstance(given, Model)
        if not (is_model or callable(given)):
            raise ValueError(
                f"{name} must be a Policy, an SB3 model, a function of the observation or a "
                f"policy's name; got {given!r:.60}"
            )
        with venue.open() as env:
            spends_as = next((w.policy for w in layers(env) if isinstance(w, WaitOrSpend)), None)
            if is_model and waits_or_spends(given) and not isinstance(env.action_space, Discrete):
                return cls.create(WaitingModel(given, venue, name), venue, name)
            seen = f"the {bare(env).observation} observation"
            acts = Model.create(given, env, name) if is_model else given
            return cls(acts, venue, WaitingModel.observes if spends_as else seen, spends_as)

    @property
    def names_amounts(self) -> bool:
        return hasattr(self.policy, "allocate")

    @property
    def is_baseline(self) -> bool:
        return is_baseline(self.policy)

    @property
    def is_built_in(self) -> bool:
        """Whether it is a baseline or a stored agent, which acts on its fields alone."""
        agents = sys.modules.get("dynclear_agents.agent")
        return self.is_baseline or (agents is not None and type(self.policy) is agents.Agent)

    @property
    def about(self) -> str:
        """The first sentence of a `Policy`'s docstring, or how an agent was trained."""
        if self._is_agent:
            return repr(self.policy)
        kind = type(self.policy)
        text = " ".join((kind.__doc__ or "").split()) if self.names_amounts else ""
        is_generated = text.startswith(f"{kind.__name__}(")  # by a dataclass
        return "" if is_generated else re.split(r"(?<=\.) ", text)[0]

    @property
    def acts_by(self) -> str:
        """What its actions are, in words."""
        if self.spends_as is not None:
            return "wait or spend"
        return ACTIONS[self.venue.spec.kwargs.get("action_mode", "continuous")]

    @property
    def ranks(self) -> bool:
        """Whether it only ranks the nodes, and leaves the amounts to `by_priority`."""
        return self.policy.ranks if self._is_agent else self.acts_by == ACTIONS["priority"]

    def ignores(self, rules: Rules) -> frozenset[str] | None:
        """The rules in force that it does not take into account, or None if it does not say."""
        policy = self.spends_as or self.policy
        if not callable(declared := getattr(policy, "ignores", None)):
            return None
        # A baseline goes by the sum of payments, as does an agent unless it learnt otherwise.
        trained_on = self.policy.training.get("env_kwargs", {}) if self._is_agent else None
        by_payments = is_baseline(policy) or (trained_on is not None and "reward" not in trained_on)
        blind = by_payments and rules.objective.kind == "custom"
        return frozenset(declared(rules)) | frozenset(["reward"] * blind)

    @property
    def _is_agent(self) -> bool:
        agents = sys.modules.get("dynclear_agents.agent")  # whoever has an agent has imported it
        return agents is not None and isinstance(self.policy, agents.Agent)

    def play(self, env: Env, seed: int, dtype: DTypeLike = np.float64) -> Iterator[float]:
        """Play the episode `seed`, and yield the seconds of each decision after its step.

        The seed also fixes a Policy's random numbers. Its amounts become actions of `dtype`.
        """
        game, plans = bare(env), self.names_amounts
        observation, _ = env.reset(seed=seed)
        # A stream apart from the one that `reset` derives the shocks from.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        decide = self.by_seed[seed].allocate if seed in self.by_seed else self._start(env)
        terminated = truncated = False
        while not (terminated or truncated):
            seen = (game.state, rng) if plans else (observation,)
            started = time.perf_counter()  # on Windows, the clock of CPU time ticks too slowly
            decision = decide(*seen)
            seconds = time.perf_counter() - started
            action = game.action_for(decision, dtype) if plans else decision
            observation, _, terminated, truncated, _ = env.step(action)
            yield seconds

    def _start(self, env: Env) -> Callable[..., Any]:
        """Tell the policy that an episode starts, and return what decides in it."""
        if isinstance(self.policy, Model):
            return self.policy.start()
        policy = self.policy
        if not self.names_amounts:
            return policy
        if self._is_agent:
            policy.check(env)
        reset = getattr(policy, "reset", None)
        if callable(reset) and _needs_no_arguments(reset):
            reset()
        return policy.allocate


def make_players(policies: Policies, venue: Venue) -> dict[str, list[Player]]:
    """Each policy's runs by its name. Only a list of training seeds has more than one run."""
    named: list[tuple[str, Any]]
    if isinstance(policies, Mapping):
        named = [(str(name), policy) for name, policy in policies.items()]
    else:
        listed = policies if isinstance(policies, list | tuple) else [policies]
        named = [(name_of(policy), policy) for policy in listed]
    if not named:
        raise ValueError('policies is empty; give at least one, as in {"lp": MyopicLP()}')
    runs: dict[str, list[PolicyLike]] = {}
    for name, policy in named:
        if name in runs:
            raise ValueError(f"two policies are called {name!r}; give each a name of its own")
        runs[name] = list(policy) if isinstance(policy, list | tuple) else [policy]
        if not runs[name]:
            raise ValueError(f"policy {name!r} is an empty list")
    return {
        name: [Player.create(run, venue, f"policy {name!r}") for run in own]
        for name, own in runs.items()
    }


def name_of(policy: object) -> str:
    """What a policy without a name is called."""
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def _needs_no_arguments(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
