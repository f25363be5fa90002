"""Good allocations for episodes whose whole future is known: a lower bound, never a policy."""

from collections.abc import Sequence

import numpy as np
import torch

from dynclear_agents.knapsack import fill, fill_or_save
from dynclear_agents.threads import one_thread
from dynclear_agents.through_model.differentiable import Batch, DifferentiableEpisodes
from dynclear_gym.compiled import Floats
from dynclear_gym.model import Rules, checks
from dynclear_gym.scenarios import Trace

_LEARNING_RATE = 0.25


def hindsight_allocations(
    traces: Trace | Sequence[Trace], rules: Rules, iterations: int = 1000
) -> Floats:
    """Gradient ascent on all rounds' allocations at once, through the exact clearing.

    The return is not concave in them, so this finds a local optimum. Replayed through the
    environment, it bounds the hindsight optimum from below, as `horizon_bound` does from above.

    Args:
        traces: `env.unwrapped.hindsight()`, or several of one size, which is faster than in turn.
        rules: `env.unwrapped.rules`. Under discrete ones the result is still fractional, and
            `action_for` rounds it.

    Returns:
        (horizon, n) for one trace, or (traces, horizon, n). It keeps the budget and the caps.
    """
    many = list(traces) if isinstance(traces, Sequence) else [traces]
    if not (many and all(isinstance(trace, Trace) for trace in many) and isinstance(rules, Rules)):
        raise ValueError("give env.unwrapped.hindsight(), or a list of those, and the env's rules")
    shape = (rules.horizon, rules.n_nodes)
    for trace in many:
        if (size := (trace.horizon, trace.n_nodes)) != shape:
            raise ValueError(f"the rules are for (rounds, nodes) = {shape}, but a trace has {size}")
    episodes = DifferentiableEpisodes([trace.shocks(0) for trace in many], rules)
    with one_thread(), torch.enable_grad():
        best = _ascend(episodes, (len(many), *shape), checks.count("iterations", iterations))
    allocations = best.double().numpy() * episodes.scale * (1 - 1e-6)  # float32 may overshoot
    return allocations[0] if isinstance(traces, Trace) else allocations


def _ascend(
    episodes: DifferentiableEpisodes, shape: tuple[int, ...], iterations: int
) -> torch.Tensor:
    priorities = torch.zeros(shape, requires_grad=True)
    savings = torch.zeros((*shape[:2], 1), requires_grad=True)
    optimizer = torch.optim.Adam([priorities, savings], betas=(0.9, 0.99), maximize=True)
    tried, best = torch.zeros(shape), torch.zeros(shape)
    record = torch.full(shape[:1], -np.inf, dtype=torch.float64)

    def allocate(round: int, state: Batch) -> torch.Tensor:
        if episodes.rules.keep_budget and round + 1 < shape[1]:
            own = priorities[:, round], savings[:, round]
            allocation = fill_or_save(*own, state.caps, state.budget)
        else:
            allocation = fill(priorities[:, round], state.caps, state.budget)
        tried[:, round] = allocation.detach()
        return allocation

    for iteration in range(iterations):
        returns = episodes.play(allocate)
        better = returns.detach() > record
        best[better], record[better] = tried[better], returns.detach()[better]
        optimizer.zero_grad()
        (1e4 * returns / (record.abs() + 1e-300)).sum().backward()  # the same in any currency
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - iteration / iterations) ** 2
        optimizer.step()
    return best
