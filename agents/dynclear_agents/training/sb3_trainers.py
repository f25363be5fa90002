"""PPO, A2C and SAC, by Stable-Baselines3."""

import math
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from torch import nn

from dynclear_agents.facts import Facts
from dynclear_agents.from_observations.mlp import MlpActor
from dynclear_agents.native import play_out
from dynclear_agents.sb3 import DynClearVecEnv, GraphPolicy
from dynclear_agents.through_model.actor import GraphActor
from dynclear_agents.training.job import VALIDATION, Job
from dynclear_agents.training.trainer import Trainer
from dynclear_gym.model import checks

_LONGEST_ROLLOUT = 64
_MAX_BUFFER_BYTES = 4e9
_MAX_CHOICES = 100_000


class Sb3Trainer(Trainer):
    """Runs on a `DynClearVecEnv`, with rewards scaled to be near 1 in any currency."""

    _model: Any = None  # it asks for the learning rate while it is being made

    def __init__(self, job: Job) -> None:
        self._job, settings = job, job.settings
        on_graph = job.algorithm in ("ppo", "a2c")
        observation = job.env_kwargs.get("observation", "full" if on_graph else "nodes")
        if on_graph and observation != "full":
            raise ValueError(
                f'{job.algorithm} trains on observation="full", not {observation!r}; '
                "leave observation out, or train ppo-mlp"
            )
        relative = job.env_kwargs.get("relative_reward", settings["relative_reward"])
        self._env = DynClearVecEnv(
            job.env_id,
            settings["n_envs"],
            job.env_kwargs | {"observation": observation},
            relative_reward=checks.flag("relative_reward", relative),
        )
        make = self._sac if job.algorithm == "sac" else self._on_policy
        self._model = make(
            on_graph,
            env=self._env,
            learning_rate=lambda _: job.learning_rate(getattr(self._model, "num_timesteps", 0)),
            gamma=settings["gamma"],
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))
        self._env.reward_scale = (10 if relative else 0.2) / _typical_reward(job)
        policy = cast(Any, self._model.policy)  # each algorithm's has other parts
        self.networks = policy
        if job.algorithm == "sac":
            self.optimizers = [policy.actor.optimizer, policy.critic.optimizer]
            self.actor = self._mlp([*policy.actor.latent_pi, policy.actor.mu], squashed=True)
            return
        self.optimizers = [policy.optimizer]
        if on_graph:
            self.actor = GraphActor(policy.network, bool(policy.priority))
        else:
            self.actor = self._mlp([*policy.mlp_extractor.policy_net, policy.action_net], False)

    def _on_policy(self, on_graph: bool, **keywords: Any) -> PPO | A2C:
        settings, rules = self._job.settings, self._env.native.rules
        n_steps = min(rules.horizon, _LONGEST_ROLLOUT)
        self._require_room(n_steps * settings["n_envs"], "n_envs")
        own: dict[str, Any] = {"log_std_init": math.log(settings["noise"])}
        if on_graph:
            own |= {key: settings[key] for key in ("width", "stages")}
            own["budget_units"] = Facts.of(self._env.native).observed_units()
        else:
            own["net_arch"] = [settings["width"]] * 2
            if np.sum(getattr(self._env.action_space, "nvec", 0)) > _MAX_CHOICES:
                raise ValueError(
                    f"ppo-mlp needs an output for each node and number of units, and is limited "
                    f"to {_MAX_CHOICES:,}; raise unit, lower cap, or train ppo"
                )
        keywords |= {"n_steps": n_steps, "gae_lambda": settings["gae_lambda"], "policy_kwargs": own}
        policy: type[GraphPolicy] | str = GraphPolicy if on_graph else "MlpPolicy"
        if self._job.algorithm == "a2c":
            return A2C(policy, normalize_advantage=True, use_rms_prop=False, **keywords)
        batch_size, rest = divmod(n_steps * settings["n_envs"], settings["minibatches"])
        if rest or batch_size < 2:
            raise ValueError(
                f"n_envs times {n_steps} rounds must split into {settings['minibatches']} equal "
                "minibatches of two steps or more; change n_envs or minibatches"
            )
        keywords |= {key: settings[key] for key in ("n_epochs", "clip_range")}
        return PPO(policy, batch_size=batch_size, **keywords)

    def _sac(self, on_graph: bool, **keywords: Any) -> SAC:
        settings = self._job.settings
        if self._env.native.rules.unit is not None:
            raise ValueError("sac needs continuous actions; for discrete ones train ppo or apg")
        buffer_size = max(min(settings["buffer_size"], settings["steps"]), settings["n_envs"])
        self._require_room(2 * buffer_size, "buffer_size")
        keywords |= {key: settings[key] for key in ("batch_size", "learning_starts", "tau")}
        return SAC(
            "MlpPolicy",
            buffer_size=buffer_size,
            ent_coef=settings["ent_coef"],
            policy_kwargs={"net_arch": [settings["width"]] * 2},
            **keywords,
        )

    def _require_room(self, observations: int, setting: str) -> None:
        size = 4 * observations * math.prod(self._env.observation_space.shape or ())
        if size > _MAX_BUFFER_BYTES:
            raise ValueError(
                f"{self._job.algorithm} would hold {size / 1e9:.0f} GB of observations; lower the "
                f"setting {setting}, or train apg, or ppo on fewer nodes: both run on any number"
            )

    def _mlp(self, modules: list[nn.Module], squashed: bool) -> MlpActor:
        linears = [module for module in modules if isinstance(module, nn.Linear)]
        sizes = [linears[0].in_features, *(int(linear.out_features) for linear in linears)]
        envs = self._env.native
        choices = Facts.of(envs).action_choices
        with torch.device("meta"):
            actor = MlpActor(envs.observation, sizes, squashed, choices, envs.rules.priority)
        actor.linears = nn.ModuleList(linears)
        return actor

    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        model = self._model
        set_random_seed(seed % 2**32)
        self._env.action_space.seed(seed)
        self._env.seed(seed)
        model.set_env(self._env, force_reset=True)
        model.num_timesteps = done
        model.learn(steps, log_interval=None, reset_num_timesteps=False)
        self.environment_seconds = self._env.seconds
        logged = {name: float(value) for name, value in model.logger.name_to_value.items()}
        if model.ep_info_buffer:
            logged["rollout/ep_rew_mean"] = np.mean([one["r"] for one in model.ep_info_buffer])
        return model.num_timesteps, logged


def _typical_reward(job: Job) -> float:
    """The mean size of a round's reward when the budget is shared evenly."""
    envs = job.make_envs(2)
    n = envs.rules.n_nodes

    def evenly(_: object) -> ArrayLike:
        return envs.actions_for([np.full(n, one.rules.budgets.mean() / n) for one in envs.states])

    return float(np.abs(play_out(envs, job.seed_for(VALIDATION), evenly)).mean()) or 1.0
