"""Projected gradient ascent on plans for several futures, which all begin alike."""

from __future__ import annotations

import numpy as np

from dynclear_baselines.planning.futures import Future, padded
from dynclear_baselines.planning.rollout import OWED, WORTH, Scratch, backward, forward
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.simd import aligned_zeros
from dynclear_gym.model.arrays import Floats

_MOMENTUM = 0.85
_FIRST_RATE, _LAST_RATE = 3.0, 0.6
_FIRST_SOFTNESS, _LAST_SOFTNESS = 0.2, 0.02
_LATER_SOFTNESS = 0.15  # later rounds stay blurred, as they are uncertain
_FIRST_SWEEPS = 6


def ascend(
    futures: list[Future], weights: Floats, log_shift: float, steps: int
) -> tuple[Floats, Floats]:
    """This round's money, and what a payment by each node is worth now that the future counts.

    A payment is worth less than its reward if it would have been made later anyway.
    """
    (rounds, n), scratch = futures[0].assets.shape, Scratch.fitting(futures)
    caps = np.array([future.caps for future in futures])
    plans, moves, strides = np.minimum(caps, 1), np.zeros_like(caps), np.empty_like(caps)
    paid, prices = np.full_like(caps, 0.5), aligned_zeros(len(futures), rounds, padded(n))
    softness, worth = np.empty(rounds), np.zeros(n)
    for step, progress in enumerate(np.linspace(0, 1, steps)):
        softness[0] = _FIRST_SOFTNESS * (_LAST_SOFTNESS / _FIRST_SOFTNESS) ** progress
        softness[1:] = max(softness[0], _LATER_SOFTNESS)
        sweeps = 1 if step else _FIRST_SWEEPS
        for k, future in enumerate(futures):
            forward(future, plans[k], paid[k], scratch, softness, sweeps)
            backward(future, paid[k], prices[k], scratch, weights, log_shift, sweeps)
            if step == 0:
                owed = scratch.nodes[:, OWED, :n] + 1e-12
                strides[k] = np.sqrt(owed / owed.mean(axis=1, keepdims=True))
            if step == steps - 1:
                worth += scratch.nodes[0, WORTH, :n] / (scratch.nodes[0, OWED, :n] + 1e-12)
        slopes = prices[:, :, :n].copy()
        slopes[:, 0] = slopes[:, 0].mean(axis=0)
        rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** progress
        _climb(*(array.reshape(-1, n) for array in (plans, moves, slopes, strides, caps)), rate)
    return plans[0, 0], worth / len(futures)


@kernel(reorder=True)
def _climb(
    plans: Floats, moves: Floats, slopes: Floats, strides: Floats, caps: Floats, rate: float
) -> None:
    """Move each row of `plans` along its slopes, within its caps and a budget of 1 a node."""
    rows, n = plans.shape
    for row in range(rows):
        plan, move, stride, cap = plans[row], moves[row], strides[row], caps[row]
        typical = 1e-300
        for i in range(n):
            typical += abs(slopes[row, i]) * (plan[i] + 0.01) / n
        for i in range(n):
            move[i] = plan[i] + _MOMENTUM * move[i] + rate * stride[i] * (slopes[row, i] / typical)
        # The price of money that meets the budget: Newton's method, kept in a bracket.
        level, low, high = rate, 0.0, 0.0
        for i in range(n):
            high = max(high, move[i] / stride[i])
        for _ in range(40):
            over, slope = -1.0 * n, 1e-100
            for i in range(n):
                wanted = move[i] - level * stride[i]
                over += min(max(wanted, 0.0), cap[i])
                slope += stride[i] * ((wanted > 0) & (wanted < cap[i]))
            if abs(over) < 1e-6 * n or (level == 0 and over < 0):
                break
            low, high = (level, high) if over > 0 else (low, min(level, high))
            level = max(level + over / slope, 0.0)
            if level >= high or (level <= low and low > 0):
                level = (low + high) / 2
        for i in range(n):
            moved = min(max(move[i] - level * stride[i], 0.0), cap[i])
            move[i], plan[i] = moved - plan[i], moved
