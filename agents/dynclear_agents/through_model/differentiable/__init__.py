"""The model in torch: batched, with exact gradients."""

from dynclear_agents.through_model.differentiable.batch import Batch
from dynclear_agents.through_model.differentiable.clearing import clear
from dynclear_agents.through_model.differentiable.episodes import DifferentiableEpisodes

__all__ = ["Batch", "DifferentiableEpisodes", "clear"]
