"""One decision: rate the nodes, try a few rankings, and take the one that leaves least unpaid."""

from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np
from torch import nn

from dynclear_agents.search.outcomes import Outcomes, trials_of, try_rankings, unaided
from dynclear_agents.search.ranking.features import Array, Graphs, graphs_of
from dynclear_agents.search.ranking.network import MessageNetwork
from dynclear_gym.compiled import Floats, Singles
from dynclear_gym.model import State, Trials

_NOISE = 2.0  # the ratings' own odds would give too few different outcomes
_PULL = 1.0  # on the ratings, towards the rescues of the best outcome so far
_NODES_PER_DRAW, _MAX_DRAWS = 20, 4
_CRITIC_STAGES = 2


class Sizes(NamedTuple):
    """The settings that shape a `RankingSearch`.

    Attributes:
        width, stages: the rater's.
        critic_width: 0 means no critic, so that outcomes are judged by this round alone.
        samples: the rankings that are drawn at once.
    """

    width: int
    stages: int
    critic_width: int
    samples: int


class Decision(NamedTuple):
    """What a search saw and found.

    Attributes:
        before: the rater's input, which is the round without aid.
        unpaid: (ways,), the debt that each outcome leaves unpaid in this round, at `prices`.
        costs: (ways,), the reward that is expected to be lost from now on; with the plain
            reward, that is the debt that will be unpaid when the episode ends.
    """

    before: Graphs[Singles]
    outcomes: Outcomes
    unpaid: Floats
    costs: Floats

    @property
    def best(self) -> int:
        return int(self.costs.argmin())


@lru_cache(maxsize=4)
def _noises(draws: int, samples: int, n_nodes: int, seed: int) -> Floats:
    """For each node and a floor. The first two samples of a draw have none."""
    noises = _NOISE * np.random.default_rng(seed).logistic(size=(draws, samples, n_nodes + 1))
    noises[:, :2] = 0
    return noises


def _sampled_priorities(ratings: Floats, noise: Floats) -> Floats:
    """(samples, n) priority actions around the ratings.

    Every fourth passes over all nodes below a floor, which saves money.
    """
    places = (-ratings).argsort().argsort()  # so that the nodes' numbers do not matter
    noisy, floors = ratings + noise.take(places, axis=1), noise[1::4, -1:]
    scores = noisy / (np.abs(noisy) + 4)
    scores[1::4][noisy[1::4] < floors] = -1
    return scores


def still_to_come(outputs: Array, graphs: Graphs[Array]) -> Array:
    """(batch,), the critic's estimate of how the unpaid debt will change, in `stake`s."""
    return (graphs.sizes[:, 0] * outputs).sum(1)


def stake(state: State) -> float:
    """The unit of the critic's estimates. It is 0 in the last round, which nothing follows."""
    return float(state.owed.sum()) * max(0.0, 1 - (state.round + 1) / state.horizon)


class RankingSearch(nn.Module):
    """A rater, whose ratings are the log-odds that a node is worth rescuing, and a critic.

    Args:
        weighted: whether it reads the weights of the reward. Otherwise all payments count alike.
    """

    def __init__(self, n_signals: int, sizes: Sizes, weighted: bool = False) -> None:
        super().__init__()
        self.sizes, self.weighted, width = sizes, weighted, sizes.critic_width
        n_signals += weighted
        self.rater = MessageNetwork(n_signals, sizes.width, sizes.stages)
        self.critic = MessageNetwork(n_signals, width, _CRITIC_STAGES) if width else None

    def prices(self, state: State) -> tuple[Floats, Floats]:
        """Two (n,) costs of a coin of debt that stays unpaid in this round, both at most 1.

        The first is a guess at all that it will cost, which the critic corrects. The second is
        what it surely costs: the fall of its weight by the next round. Their unit is the largest
        such fall, counting that to 0 after the last round.
        """
        weights, now = state.rules.objective.weights, min(state.round, state.horizon - 1)
        if weights is None or not self.weighted:
            return np.ones(state.n_nodes), np.full(state.n_nodes, float(now == state.horizon - 1))
        falls = -np.diff(weights, axis=0, append=0)
        unit = np.abs(falls).max() or 1.0
        return np.minimum(weights[now] / unit, 1), falls[now] / unit

    def graphs(self, trials: Trials, outcomes: Outcomes) -> Graphs[Singles]:
        """The networks' input for each outcome. The weights are one more signal."""
        signals = trials.state.signals
        if self.weighted:
            signals = np.column_stack([signals, self.prices(trials.state)[0]])
        return graphs_of(trials, outcomes, signals)

    def decide(self, state: State, seed: int = 0, draws: int | None = None) -> Decision:
        """Search the state's round.

        Args:
            seed: fixes the noise of the sampled rankings.
            draws: how often to sample, each time around the best outcome so far. None means once
                for each 20 nodes, since more nodes have more rankings that are worth a try.
        """
        trials = trials_of(state)
        before, prices = self.graphs(trials, unaided(trials)), self.prices(state)[0]
        centre = ratings = self.rater.infer(before)[0].astype(float)
        outcomes, changes = None, np.zeros(0)
        draws = draws or min(ceil(state.n_nodes / _NODES_PER_DRAW), _MAX_DRAWS)
        for noise in _noises(draws, self.sizes.samples, state.n_nodes, seed):
            outcomes = try_rankings(trials, _sampled_priorities(centre, noise), outcomes)
            new = outcomes.row(slice(len(changes), None))
            if not len(new.scores):
                break
            changes = np.append(changes, self._changes(trials, new))
            unpaid = (1 - outcomes.paid_shares) @ (state.owed * prices)
            if state.rules.priority:  # the critic knows outcomes with a top-up, which is lost here
                unpaid += (outcomes.allocations - outcomes.ranked) @ prices
            decision = Decision(before, outcomes, unpaid, unpaid + changes)
            solvent = outcomes.paid_shares[decision.best] == 1
            centre = ratings + np.where(solvent, _PULL, -_PULL)
        return decision

    def _changes(self, trials: Trials, outcomes: Outcomes) -> Floats:
        """(ways,), how the critic expects the unpaid debt to change in later rounds."""
        if self.critic is None or not (unit := stake(trials.state)):
            return np.zeros(len(outcomes.scores))
        after = self.graphs(trials, outcomes)
        return unit * still_to_come(self.critic.infer(after), after).astype(float)
