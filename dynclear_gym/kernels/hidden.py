"""The compiled twin of `model.hidden`: stages that see the estimate in place of the debts."""

from typing import Any

from dynclear_gym.kernels.dense_clearing import Network
from dynclear_gym.kernels.entropy import max_entropy
from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.records import Round
from dynclear_gym.kernels.stages import Stage, Stored, fetch, run
from dynclear_gym.kernels.sums import sum_row
from dynclear_gym.kernels.types import Floats


@kernel()
def on_estimate(
    own: Stored[tuple[Stage, Floats, Floats, Floats]], now: Round, second: Any, third: Any
) -> None:
    """Run a stage of three arguments. Storage for `max_entropy` and its results comes with it."""
    stage, borrowed, work, estimate = fetch(own)
    (debts, external, owed, assets, on_assets, on_claims), n = now.network, len(borrowed)
    for i in range(n):
        borrowed[i] = sum_row(debts, i * n, n)
    max_entropy(now.claims, borrowed, work, estimate)
    network = Network(estimate, external, owed, assets, on_assets, on_claims)
    _, claims, caps, signals, budget, unit, gini_limit, time_left = now
    seen = Round(network, claims, caps, signals, budget, unit, gini_limit, time_left)
    run(stage, (seen, second, third))
