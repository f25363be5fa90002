"""Where a fund goes, and what funds of other sizes would buy."""

from dataclasses import dataclass, field, replace

import numpy as np

from dynclear_bench.show.progress import tracked
from dynclear_bench.stress.system import System
from dynclear_gym.model import Account
from dynclear_gym.model.arrays import DENSE_NODES

_STEPS = 8
_EXACT_FAILURES = 30  # beyond, the exact program can take many seconds


@dataclass(eq=False)
class FundSearch:
    """The rounds that funds of several sizes lead to, in a `system` that has had none of them."""

    system: System
    _found: dict[float, Account] = field(default_factory=dict)

    def steps(self, fund: float = np.inf) -> list[float]:
        """Equal steps from no fund to the one that is enough, none of them beyond `fund`."""
        enough = self.system.to_survive
        count = _STEPS if len(enough) <= DENSE_NODES else _STEPS // 2
        return np.unique(np.linspace(0, enough.sum(), count + 1).clip(max=fund)).tolist()

    def curve(self, sizes: list[float], label: str, progress: bool) -> list[Account]:
        """The round under each of these rising funds, or under a smaller one if that is as good."""
        curve, tolerance = [self.system.account], 1e-9 * self.system.account.unpaid.sum()
        for size in tracked(sizes, label, len(sizes), progress):
            if size not in self._found:
                self._found[size] = self._spent(size)
            own, smaller = self._found[size], curve[-1]
            gain = (smaller.unpaid - own.unpaid).sum()
            is_cheaper = own.allocation.sum() < smaller.allocation.sum()
            is_better = gain > tolerance or (is_cheaper and gain >= -tolerance)
            curve.append(own if is_better else smaller)
        return curve[1:]

    def _spent(self, fund: float) -> Account:
        from dynclear_baselines import BestRescue, GreedyRescue

        system = self.system
        if not fund:
            return system.account
        is_enough = fund >= system.to_survive.sum()
        if is_enough and not system.sales:
            return system.state.account(system.to_survive)
        caps, rules = np.full(system.state.n_nodes, fund), replace(system.rules, budget=fund)
        is_small = system.account.defaulted.sum() <= _EXACT_FAILURES
        policy = BestRescue() if is_small and not system.sales else GreedyRescue()
        aid = policy.allocate(replace(system.state, caps=caps, rules=rules))
        found = system.state.account(aid)
        # Aid that holds up the price can be cheaper, but the search need not rescue everyone.
        fell_short = is_enough and found.defaulted.any()
        return system.state.account(system.to_survive) if fell_short else found
