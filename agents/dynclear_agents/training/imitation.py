"""A start for training: copying a baseline's allocations."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import torch

from dynclear_agents.actor import Actor
from dynclear_agents.training.job import IMITATION, Job
from dynclear_baselines import POLICIES
from dynclear_gym.compiled import Floats
from dynclear_gym.envs import action_for
from dynclear_gym.model import State

_COPIES, _BATCH, _SHUFFLED = 8, 32, 512


def _lessons(job: Job, rng: np.random.Generator) -> Iterator[tuple[State, Floats]]:
    """The states that the baseline meets, and what it allocates in them."""
    teacher, envs = POLICIES[job.settings["imitate"]](), job.make_envs(_COPIES)
    envs.reset(seed=job.seed_for(IMITATION))
    while True:
        pairs = [(state, teacher.allocate(state, rng)) for state in envs.states]
        yield from pairs
        if (ended := envs.step(np.array([action_for(*pair) for pair in pairs]))[2]).any():
            envs.reset(options={"reset_mask": ended})


def imitate(actor: Actor, job: Job, report: Callable[[int], object]) -> None:
    """Fit the actor to the baseline that the setting `imitate` names, on that one's episodes.

    Args:
        report: is told now and then how many of the `imitation_steps` are done.
    """
    rng, steps = np.random.default_rng(job.seed_for(IMITATION)), job.settings["imitation_steps"]
    optimizer, lessons = torch.optim.Adam(actor.parameters(), fused=True), _lessons(job, rng)
    for done in range(0, steps, _SHUFFLED):
        report(done)
        optimizer.param_groups[0]["lr"] = actor.imitation_rate * min(1.0, 2 * (1 - done / steps))
        some = list(islice(lessons, min(_SHUFFLED, steps - done)))
        for _ in range(job.settings.get("imitation_epochs", 1)):
            order = rng.permutation(len(some))
            for start in range(0, len(some), _BATCH):
                batch = (some[i] for i in order[start : start + _BATCH])
                states, targets = zip(*batch, strict=True)
                optimizer.zero_grad()
                actor.imitation_loss(states, np.array(targets)).backward()
                optimizer.step()
