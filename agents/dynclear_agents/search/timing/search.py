"""When to spend a kept budget, and on whom: a search over sets of rescues, and its critic."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dynclear_agents.search.actor import SearchingActor
from dynclear_agents.search.outcomes import Outcomes, trials_of, try_rankings
from dynclear_baselines import GreedyRescue
from dynclear_gym.compiled import (
    CompiledRound,
    Floats,
    Integers,
    Mask,
    carried_over,
    kernel,
    try_rescues,
)
from dynclear_gym.model import State, Trials

N_TOTALS = 19
UNPAID, KEPT = 1, 2
"""Columns of `Candidates.totals`. Column 0 holds 1."""

WAITING, GREEDY = 0, 1
"""The candidate that rescues nobody, and the one that rescues whom `GreedyRescue` would."""

_MOST_NODES_TRIED = 50  # a try is a clearing, whose cost grows with the cube of the nodes
_UNFAMILIAR = 60.0  # a squared distance, whose mean in training is N_TOTALS
_TOLERANCE = 0.03  # of a worse set, at first; like all costs, in incomes for each round left
_FINE, _FINE_GROWTH = 2.5, 1.04  # on money beyond the limits; it rises while the search is there
_UNUSED = np.random.default_rng(0)


class Candidates(NamedTuple):
    """The sets of rescues that a search has tried. Amounts are multiples of the income.

    Attributes:
        named: (tries, n), the sets.
        money: (tries, n), their prices, in money.
        totals: (tries, N_TOTALS), what the critic sees of all that each leaves to the next round.
        costs: (tries,), the debt left unpaid in this round and, but for a constant, in all later
            ones. It is infinite where the budget or a cap does not cover the set.
    """

    named: Mask
    money: Floats
    totals: Floats
    costs: Floats

    @property
    def best(self) -> int:
        return int(self.costs.argmin())


class _Judge(NamedTuple):
    form: Floats
    income: float
    rounds: float


class TimingActor(SearchingActor):
    """Waits, or rescues the set of nodes that its critic prefers.

    Attributes:
        critic, income: the weights for `search` and `guessed_income`.
        novelty: the inverse of the second moments of the rounds that training met.
    """

    needs = ("recovery", "keep_budget")
    starts_from = "greedy-rescue"
    critic: Tensor
    income: Tensor
    novelty: Tensor

    def __init__(self, tries: int, rounds: int) -> None:
        super().__init__()
        self.keywords = {"kind": "timing", "tries": tries, "rounds": rounds}
        shape = rounds, N_TOTALS, N_TOTALS
        self.register_buffer("critic", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("novelty", torch.zeros(shape[1:], dtype=torch.float64))
        self.register_buffer("income", torch.zeros(N_CLUES, dtype=torch.float64))

    def choose(self, state: State, is_observed: bool) -> Outcomes:
        found, way = self._decide(trials := trials_of(state), is_observed)
        return try_rankings(trials, np.where(found.named[way], 0.0, -1.0)[None]).row(0)

    def is_overruled(self, state: State) -> bool:
        """Whether a safeguard replaces the search's allocation by another, `GreedyRescue`'s."""
        found, way = self._decide(trials_of(state), False)
        return not np.allclose(found.money[way], found.money[found.best], 0, 1e-9 * state.budget)

    def _decide(self, trials: Trials, is_observed: bool) -> tuple[Candidates, int]:
        state, left = trials.state, trials.state.horizon - 1 - trials.state.round
        income = guessed_income(state, self.income.numpy()) if is_observed else income_of(state)
        found = search(trials, self.critic.numpy(), left, income, self.keywords["tries"])
        return found, trusted_choice(state, found, self.novelty.numpy())


def income_of(state: State) -> float:
    """The mean new budget of a round, beside which the critic sees every amount."""
    return max(float(state.rules.budgets.mean()), 1e-9 * float(state.owed.sum())) or 1.0


def sizes(totals: Floats) -> Floats:
    """(...,), by which the critic divides, so that it grows only linearly with the debts."""
    return _size.py_func(totals.T).T


def trusted_choice(state: State, found: Candidates, novelty: Floats) -> int:
    """The best candidate, except where the critic is no guide and might wait for ever.

    It spends if less than two rounds' income settles all debts, and in a round far from those of
    training: waiting gains nothing where money is very plentiful or very scarce. And no
    choice keeps more money than a pause of about a third of the rounds left would bring in.
    """
    left, budgets = state.horizon - 1 - state.round, state.rules.budgets
    shape = found.totals[WAITING] / sizes(found.totals[WAITING])
    if left <= 0:
        return found.best
    is_ample = not found.totals[GREEDY, UNPAID] and found.money[GREEDY].sum() < 2 * budgets.mean()
    is_unfamiliar = shape @ novelty @ shape > _UNFAMILIAR
    hoards = found.totals[found.best, KEPT] * budgets.mean() > (1.2 + left / 3) * budgets.max()
    return GREEDY if is_ample or is_unfamiliar or hoards else found.best


def search(
    trials: Trials, critic: Floats, left: int, income: float, tries: int, seed: int = 0
) -> Candidates:
    """Waiting, `GreedyRescue`'s set, and sets that differ from an earlier one in a node or two.

    Args:
        critic: (rounds, N_TOTALS, N_TOTALS), a quadratic form of the totals for each number of
            rounds that follow. The last one serves for any larger number too.
        left: how many rounds follow this one.
        tries: how many sets to try for each node.
    """
    state = trials.state
    n, left = state.n_nodes, min(max(left, 0), len(critic) - 1)
    places, tolerances = _moves(n, 2 + tries * min(n, _MOST_NODES_TRIED), seed)
    count = len(places)
    named, money = np.zeros((count, n), bool), np.empty((count, n))
    found = Candidates(named, money, np.empty((count, N_TOTALS)), np.empty(count))
    found.named[GREEDY] = trials.paid_shares([GreedyRescue().request(state, _UNUSED)])[0] == 1
    judge = _Judge(critic[left], income, left + 1.0)
    moves = np.argsort(state.owed)[places]  # so that the nodes' numbers do not matter
    _anneal(trials.compiled, judge, moves, tolerances, found)
    return found


@lru_cache(maxsize=64)
def _moves(n: int, count: int, seed: int) -> tuple[Integers, Floats]:
    """For each try, two nodes to switch (often the same one), and how much worse it may be."""
    rng, progress = np.random.default_rng(seed), np.arange(count) / count
    first = np.concatenate([rng.permutation(n) for _ in range(count // n + 1)])[:count]
    second = np.where(rng.random(count) < 0.6 * progress, rng.integers(n, size=count), first)
    return np.c_[first, second], _TOLERANCE * (1 - progress) * rng.exponential(size=count)


@kernel(reorder=True)
def _anneal(
    round: CompiledRound, judge: _Judge, moves: Integers, tolerances: Floats, found: Candidates
) -> None:
    """Simulated annealing from the second set. It may pass through sets that are too dear."""
    fine, current, current_cost, current_excess = _FINE * judge.rounds, 1, 0.0, 0.0
    for at in range(len(moves)):
        named, totals = found.named[at], found.totals[at]
        for i in range(len(named)):
            if at > 1:
                named[i] = found.named[current, i] != (i == moves[at, 0] or i == moves[at, 1])
            round.rescues.held[i], round.rescues.given[i] = named[i], 0.0
        over = try_rescues(round, found.money[at]) / judge.income
        _add_up(round, judge.income, max(0.0, round.budget - np.sum(found.money[at])), totals)
        later = 0.0
        for row in range(N_TOTALS):
            for column in range(N_TOTALS):
                later += totals[row] * judge.form[row, column] * totals[column]
        cost = totals[UNPAID] + later / _size(totals)
        found.costs[at] = np.inf if over else cost
        fine *= _FINE_GROWTH if current_excess else 1 / _FINE_GROWTH
        worse = cost - current_cost + fine * (over - current_excess)
        if at <= 1 or worse <= tolerances[at] * judge.rounds:
            current, current_cost, current_excess = at, cost, over


@kernel(inline=True)
def _size(totals: Floats) -> Floats:
    return 2 + totals[UNPAID] / 4 + totals[KEPT]


@kernel(inline=True, reorder=True)
def _add_up(round: CompiledRound, income: float, kept: float, totals: Floats) -> None:
    """Sum up what the latest try leaves to the next one.

    What matters most is each node's debts less its claims. If that is positive, aid must cover it
    one day. If it is negative, it is a surplus that will be lost once the node is paid.
    """
    network, rescues, n = round.network, round.rescues, len(round.caps)
    cushions, scale = rescues.known, n / income
    for j in range(n):
        surplus = max(0.0, round.claims[j] + network.assets[j] - network.owed[j]) * scale
        cushions[j] = surplus / (surplus + 2) * (rescues.paid[j] < 1)
    for column in range(N_TOTALS):
        totals[column] = 0.0
    for i in range(n):
        share, claims, cash = carried_over(round, i)
        unpaid, claims = share * scale, max(0.0, (claims + cash) * scale)
        owed, cushioned = network.owed[i] * unpaid, 0.0
        for j in range(n):
            cushioned += network.debts[i * n + j] * cushions[j]
        deficit, surplus = max(0.0, owed - claims), max(0.0, claims - owed)
        parts = (
            network.external[i] * unpaid,
            deficit,
            np.sqrt((owed - claims) ** 2 + 16) - 4,
            3.0 * (owed > 0),
            max(0.0, owed - 12),
            max(0.0, deficit - 3),
            max(0.0, deficit - 8),
            max(0.0, surplus - 2),
            max(0.0, surplus - 6),
            deficit * claims / (owed + 3),
            surplus * owed / (claims + 3),
            np.sqrt(owed * deficit),
            3 * deficit * cushioned * unpaid / (owed + 3),
        )
        totals[UNPAID] += owed / n
        for column in range(len(parts)):
            totals[3 + column] += parts[column] / n
    kept /= income
    external, deficits, spread = totals[3], totals[4], totals[5]
    totals[0], totals[KEPT], totals[-1] = 1.0, kept, kept / (kept + 1)
    totals[-2] = np.sqrt((kept - external - spread / 2) ** 2 + 0.5)
    totals[-3] = np.sqrt((kept - deficits - 1) ** 2 + 1)


N_CLUES = 28


def clues(state: State) -> Floats:
    """(N_CLUES,), what an observation shows of how much of the budget was kept.

    Debts that have piled up for longer are denser, larger, and net out better.
    """
    debts, budget = state.dense_network().debts, state.budget or 1.0
    entries, n = np.append(debts[debts > 0], budget / state.n_nodes), state.n_nodes
    amounts = [n * entries.mean(), n * np.median(entries), state.owed.sum()]
    amounts += [state.external_debts.sum(), state.shortfall.sum()]
    shown = np.array([1, 4 * len(entries) / n**2, *np.log(np.array(amounts) / budget + 0.01)])
    return np.outer(shown, shown)[np.triu_indices(len(shown))]


def guessed_income(state: State, weights: Floats) -> float:
    """`income_of` for an observed state, whose budget does not say how much of it is new."""
    share = np.exp(np.clip(clues(state) @ weights, -np.log(state.round + 1), 0))
    return max(state.budget * float(share), 1e-9 * float(state.owed.sum())) or 1.0
