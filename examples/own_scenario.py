"""A shock process of one's own: farms that owe mills, and droughts that tend to last."""

import numpy as np

from dynclear_bench import compare
from dynclear_gym import Scenario, Shock, check_scenario

FARMS, MILLS = 8, 4


class Droughts(Scenario):
    n_nodes, horizon, n_signals = FARMS + MILLS, 12, 1
    names = (*(f"farm {i}" for i in range(FARMS)), *(f"mill {i}" for i in range(MILLS)))

    def draw(self, round: int, memory: bool | None, rng: np.random.Generator) -> tuple[Shock, bool]:
        # `memory` is what the last round returned. All randomness comes from `rng`.
        drought = rng.random() < (0.8 if memory else 0.25)
        liabilities = np.zeros((self.n_nodes, self.n_nodes))
        liabilities[:FARMS, FARMS:] = rng.exponential(0.5, (FARMS, MILLS))
        wages = np.repeat([1.0, 4.0], [FARMS, MILLS])
        harvest = rng.gamma(2.0, 0.3 if drought else 2.0, FARMS)
        assets = np.append(harvest, np.zeros(MILLS))
        signals = np.full((self.n_nodes, 1), drought)  # joins each node's observation
        return Shock(liabilities, wages, assets, signals), drought


if __name__ == "__main__":
    check_scenario(Droughts())  # raises if a shape, a sign or the seeding is wrong
    # The same keywords make an environment: gym.make("DynClear/Trace-v0", **keywords).
    keywords = {"scenario": Droughts(), "budget": 5}
    policies = ["no-intervention", "uniform", "shortfall", "myopic-lp"]
    print(compare("DynClear/Trace-v0", policies, episodes=20, env_kwargs=keywords))
