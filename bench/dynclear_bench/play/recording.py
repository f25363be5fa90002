"""A policy's episodes as a Minari dataset, or as an animation."""

from __future__ import annotations

import copy
import os
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.wrappers import TransformAction
from numpy.typing import ArrayLike

from dynclear_bench.play.environments import Env, Keywords, Venue, bare, make_env
from dynclear_bench.play.models import Model
from dynclear_bench.play.players import Player, PolicyLike, name_of
from dynclear_bench.show.progress import tracked
from dynclear_gym.files import PathLike, atomic_path
from dynclear_gym.model import checks

if TYPE_CHECKING:
    from minari import MinariDataset

_MAX_FRAMES = 500


def record_dataset(
    env_id: str,
    policy: PolicyLike,
    dataset_id: str,
    episodes: int = 100,
    seed: int = 0,
    env_kwargs: Keywords | None = None,
    *,
    progress: bool = True,
) -> MinariDataset:
    """Store the episodes `seed`, `seed + 1`, ... of any policy that `compare` takes.

    Returns the `MinariDataset`, which `minari.load_dataset(dataset_id)` opens again. Its actions
    lie in the action space, and replay to its rewards exactly.
    """
    try:
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.storage import get_dataset_path
    except ImportError:
        raise ImportError('recording needs Minari: pip install "dynclear-gym[minari]"') from None
    episodes, seed = checks.count("episodes", episodes), checks.count("seed", seed, 0)
    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(
            f"dataset_id must look like dynclear/crisis/shortfall-v0, got {dataset_id!r}"
        ) from None
    if get_dataset_path(dataset_id).exists():
        raise FileExistsError(
            f"the dataset {dataset_id} exists; raise its version, or use `minari delete`"
        )
    env = _recoverable(env_id, env_kwargs)
    player = Player.create(policy, Venue.create(env_id, env_kwargs))
    name, space = name_of(policy), env.action_space
    assert isinstance(space, Box | MultiDiscrete)
    if player.names_amounts and bare(env).rules.priority:
        player = _as_ranker(player, env, name)
    with closing(minari.DataCollector(env, record_infos=True)) as collector:
        inside: Env = TransformAction(collector, lambda action: _inside(space, action), space)
        for episode in tracked(range(episodes), "recording episodes", episodes, progress):
            list(player.play(inside, seed + episode, np.float32))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "`(author|author_email|code_permalink|eval_env)` is")
            return collector.create_dataset(
                dataset_id,
                algorithm_name=name,
                description=f"{episodes} episodes of {name} on {env_id}, from seed {seed}.",
            )


def _as_ranker(player: Player, env: Env, name: str) -> Player:
    """An agent that ranks the nodes, as a model whose actions are those rankings."""
    if not player.ranks:
        raise ValueError(
            f"{name} names amounts, and this environment's actions rank the nodes; record it on "
            "the id without Priority in its name"
        )
    if bare(env).observation != "full":
        raise ValueError(f'{name} ranks the nodes by all debts; set observation="full"')
    agent = copy.copy(player.policy)
    agent.set_env(env)
    return replace(player, policy=Model(agent))


def _recoverable(env_id: str, env_kwargs: Keywords | None) -> Env:
    """The environment, with a spec that Minari can store as JSON."""
    env = make_env(env_id, env_kwargs)
    assert env.spec is not None
    if isinstance(env.observation_space, gym.spaces.Graph):
        raise ValueError('Minari cannot store observation="graph"; use "nodes" or "full"')
    scenario = (env_kwargs or {}).get("scenario")
    if isinstance(scenario, str | os.PathLike):
        env.spec.kwargs["scenario"] = str(Path(scenario).resolve())
    try:
        env.spec.to_json()
    except (TypeError, ValueError):
        raise ValueError(
            "Minari stores env_kwargs as JSON: give a scenario as the path of a saved one, arrays "
            "and ranges as lists, and no function"
        ) from None
    return env


def _inside(space: Box | MultiDiscrete, action: ArrayLike) -> ArrayLike:
    """The nearest action of the space."""
    values = checks.numbers("action", action)
    if values.shape != space.shape or not np.isfinite(values).all():
        return action  # the environment refuses it, and says why
    low, high = (0, space.nvec - 1) if isinstance(space, MultiDiscrete) else (space.low, space.high)
    return np.clip(values, low, high).astype(space.dtype)


def record_animation(
    env_id: str,
    policy: PolicyLike,
    path: PathLike,
    seed: int = 0,
    env_kwargs: Keywords | None = None,
) -> None:
    """Write the episode `seed` as a GIF file, with one frame a round."""
    from PIL import Image

    if Path(path).suffix.lower() != ".gif":
        raise ValueError(f"the name of {path} must end in .gif; for other videos use RecordVideo")
    player = Player.create(policy, Venue.create(env_id, env_kwargs))
    with gym.make(player.venue.spec, render_mode="rgb_array") as env:
        horizon = player.venue.rounds(bare(env).rules)
        if horizon > _MAX_FRAMES:
            raise ValueError(
                f"an animation has at most {_MAX_FRAMES} rounds, and this episode has {horizon:,}; "
                "set a shorter horizon, or slice the Trace"
            )
        rounds = player.play(env, checks.count("seed", seed, 0))
        pictures = [Image.fromarray(np.asarray(env.render())) for _ in rounds]
    # With one palette and no dithering, a frame stores only what has changed.
    palette = pictures[-1].quantize(64, Image.Quantize.FASTOCTREE)
    frames = [picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures]
    pause = 1000 / env.metadata["render_fps"]
    pauses = [pause] * (len(frames) - 1) + [4 * pause]
    with atomic_path(path) as temporary:
        frames[0].save(temporary, save_all=True, append_images=frames[1:], duration=pauses, loop=0)
