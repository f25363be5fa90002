"""A search over rankings as the actor of an `Agent`."""

from collections.abc import Sequence

from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from dynclear_agents.actor import helped
from dynclear_agents.search.actor import SearchingActor
from dynclear_agents.search.outcomes import Outcomes, trials_of, unaided
from dynclear_agents.search.ranking.features import DEFAULTS, Graphs, joined
from dynclear_agents.search.ranking.network import MessageNetwork
from dynclear_agents.search.ranking.search import RankingSearch, Sizes
from dynclear_gym.compiled import Floats
from dynclear_gym.model import State


class RankingActor(SearchingActor):
    """A `RankingSearch`. It fits any recovery."""

    needs = ("n_signals",)
    imitation_rate = 0.003

    def __init__(self, n_signals: int, sizes: Sizes, weighted: bool = False) -> None:
        super().__init__()
        self.search, self.reads_weights = RankingSearch(n_signals, sizes, weighted), weighted
        self.keywords = {"kind": "rank", "n_signals": n_signals, **sizes._asdict()}
        self.keywords |= {"weighted": True} if weighted else {}

    def choose(self, state: State, is_observed: bool) -> Outcomes:
        decision = self.search.decide(state)
        return decision.outcomes.row(decision.best)

    def imitation_loss(self, states: Sequence[State], allocations: Floats) -> Tensor:
        graphs = joined([self.search.graphs(one, unaided(one)) for one in map(trials_of, states)])
        return rating_loss(self.search.rater, graphs, helped(states, allocations))


def rating_loss(rater: MessageNetwork, graphs: Graphs[Tensor], chosen: Tensor) -> Tensor:
    """How badly the rater foretells which of the nodes that default without aid are `chosen`."""
    in_need = (graphs.nodes[..., DEFAULTS] > 0).float()
    return binary_cross_entropy_with_logits(rater(graphs), chosen.float(), in_need)
