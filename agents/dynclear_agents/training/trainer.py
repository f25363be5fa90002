"""What the training loop asks of an algorithm."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from dynclear_agents.actor import Actor
from dynclear_agents.storage import Arrays


class Trainer(ABC):
    """An algorithm with its networks and optimisers.

    Attributes:
        actor: the deterministic policy, which shares its weights with `networks`.
        environment_seconds: the wall time that `learn` has spent in Gymnasium environments.
    """

    actor: Actor
    networks: nn.Module
    optimizers: list[torch.optim.Optimizer]
    environment_seconds = 0.0

    @abstractmethod
    def learn(self, done: int, steps: int, seed: int) -> tuple[int, dict[str, float]]:
        """Go on from `done` steps for at least `steps` more, on new episodes that `seed` fixes.

        Returns:
            The steps taken in all, and numbers to log.
        """

    def tensors(self) -> dict[str, Tensor]:
        """All that `restore` needs."""
        tensors = {f"networks/{name}": value for name, value in self.networks.state_dict().items()}
        for number, optimizer in enumerate(self.optimizers):
            for index, moments in optimizer.state_dict()["state"].items():
                tensors |= {f"{number}/{index}/{name}": value for name, value in moments.items()}
        return tensors

    def restore(self, arrays: Arrays) -> None:
        """Take up the weights and the optimisers' moments of a checkpoint."""
        tree: dict[str, Any] = {}
        for path, array in arrays.items():
            *folders, name = path.split("/")
            branch = tree
            for folder in folders:
                branch = branch.setdefault(folder, {})
            branch[name] = torch.tensor(array)
        self.networks.load_state_dict(tree["networks"])
        for number, optimizer in enumerate(self.optimizers):
            state = {int(index): moments for index, moments in tree.get(str(number), {}).items()}
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
