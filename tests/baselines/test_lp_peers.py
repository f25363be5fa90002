"""The peers that `dynclear speed` races the LP against solve the same problem."""

import pytest

from baselines.networks import reward_of, state_after
from dynclear_baselines import MyopicLP
from dynclear_bench.speed.lp_peers import PEERS


@pytest.mark.parametrize("gini", [None, "standard", "spatial"])
def test_every_peer_earns_what_the_lp_does_round_after_round(gini):
    limit = {"gini": gini, "gini_limit": 0.3} if gini else {}
    states = [state_after(t, "Crisis", n_nodes=9, budget=8, **limit) for t in (0, 3)]
    for make in PEERS.values():
        decide = make()
        for state in states:
            best = reward_of(state, MyopicLP().allocate(state))
            assert reward_of(state, decide(state)) == pytest.approx(best, rel=1e-6)
