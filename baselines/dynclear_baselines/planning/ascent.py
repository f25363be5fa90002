"""Projected gradient ascent on plans for several futures, which all begin alike."""

import numpy as np

from dynclear_baselines.planning.futures import Future, PlannedRules, padded
from dynclear_baselines.planning.projection import project
from dynclear_baselines.planning.rollout import Course, Scratch, backward, forward
from dynclear_gym.compiled import Floats
from dynclear_gym.kernels.simd import aligned_zeros

_MOMENTUM = 0.85
_FIRST_RATE, _LAST_RATE = 3.0, 0.6
_FIRST_SOFTNESS, _LAST_SOFTNESS, _SHARP = 0.2, 0.02, 1e-6
_LATER_SOFTNESS = 0.15  # later rounds stay blurred, as they are uncertain
_FIRST_SWEEPS, _TRIAL_SWEEPS = 6, 2
_TRUST = 0.9  # a loss now is certain, and a gain later is only what the sampled futures promise
# A step can triple an error in the plans, so 30 steps would make a processor's rounding decide
# them. Between steps they are put on this grid, which removes such errors before they grow.
_GRID = 2.0**-16


class Search:
    """A plan for each future. The present round's money is the same in all of them.

    Attributes:
        plans, caps, strides: (futures, T, n). A node that owes more moves in longer strides.
        prices: (futures, T + 1, padded n), the return's slope in each round's cash.
        gains: (n,), what a payment by each node earns now that the future counts. That is less
            than its reward if the payment would have been made later anyway.
    """

    def __init__(self, futures: list[Future], terms: PlannedRules) -> None:
        self.futures, self.terms, self.scratch = futures, terms, Scratch.fitting(futures)
        self.caps = np.array([future.caps for future in futures])
        count, rounds, n = self.caps.shape
        self.plans = np.minimum(self.caps, 1 if terms.keep_budget else terms.budgets[:, None] / n)
        self.strides, self.gains = np.empty_like(self.caps), np.zeros(n)
        self.prices = aligned_zeros(count, rounds + 1, padded(n))
        self.courses = list(map(Course, self.plans, np.full_like(self.caps, 0.5), self.prices))

    def ascend(self, steps: int) -> Floats:
        """Improve the plans, and return this round's money."""
        plans, terms, (_, rounds, n) = self.plans, self.terms, self.caps.shape
        moves, softness, owed = np.zeros_like(plans), np.empty(rounds), self.scratch.owed[:, :n]
        sharing = (0, 1, 2) if terms.keep_budget else 2  # the entries that vie for the same money
        for step, progress in enumerate(np.linspace(0, 1, steps)):
            softness[0] = _FIRST_SOFTNESS * (_LAST_SOFTNESS / _FIRST_SOFTNESS) ** progress
            softness[1:] = max(softness[0], _LATER_SOFTNESS)
            sweeps = 1 if step else _FIRST_SWEEPS
            for k, (future, course) in enumerate(zip(self.futures, self.courses, strict=True)):
                forward(future, course, self.scratch, terms, softness, sweeps)
                backward(future, course, self.scratch, terms, sweeps)
                if step == 0:
                    self.strides[k] = np.sqrt(owed / (owed.mean(axis=1)[:, None] + 1e-12) + 0.01)
                if step == steps - 1:
                    self.gains += self.scratch.share_prices[0, :n] / (owed[0] + 1e-12) / len(plans)
            slopes, masses = self.prices[:, :rounds, :n].copy(), plans + 0.01
            slopes[:, 0] = slopes[:, 0].mean(axis=0)
            typical = np.average(np.abs(slopes), sharing, masses, keepdims=True) + 1e-300
            rate = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** progress
            wanted = plans + _MOMENTUM * moves + rate * self.strides * (slopes / typical)
            project(wanted, self.strides, self.caps, terms, rate, np.empty(rounds))
            wanted[:, 0] = wanted[:, 0].mean(axis=0)
            if step < steps - 1:
                wanted = np.rint(wanted / _GRID) * _GRID
            moves, plans[:] = wanted - plans, wanted
        return plans[0, 0] * terms.scale

    def price(self) -> float:
        """What a unit of this round's planned aid adds to the return, at the margin."""
        plan = self.plans[0, 0]
        return float(np.average(self.prices[:, 0, : len(plan)].mean(axis=0), weights=plan + 1e-12))

    def mean_return(self, money: Floats, paid: Floats, idle_gain: float) -> float:
        """The mean over the futures if this money buys these paid shares, and the plans follow.

        Later aid that its node does not need counts as `idle_gain` times as much in payments.
        """
        terms, plans, (count, rounds, n) = self.terms, self.plans.copy(), self.caps.shape
        if terms.keep_budget:  # what is spent now is lacking later
            left = terms.budgets.copy()
            left[0], plans[:, 0] = max(left[0] - money.sum() / terms.scale, 0), 0
            project(plans, self.strides, self.caps, terms._replace(budgets=left), 0.0, 0 * left)
        plans[:, 0] = money / terms.scale
        softness, total = np.append(_SHARP, np.full(rounds - 1, _LATER_SOFTNESS)), 0.0
        for k, future in enumerate(self.futures):
            course = Course(plans[k], np.vstack([paid, self.courses[k].paid[1:]]), self.prices[k])
            forward(future, course, self.scratch, terms, softness, _TRIAL_SWEEPS)
            payments = course.paid * self.scratch.owed[:, :n]
            idle = np.clip(self.scratch.inflow[:rounds, :n] - payments, 0, plans[k])
            payments[1:] += idle_gain * idle[1:]
            rewards = terms.rewards(payments)
            total += rewards[0] + _TRUST * rewards[1:].sum()
        return total / count
