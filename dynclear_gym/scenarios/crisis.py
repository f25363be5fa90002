"""A persistent interbank network under calm and crisis regimes."""

from typing import NamedTuple

import numpy as np

from dynclear_gym.kernels.jit import kernel
from dynclear_gym.kernels.randomness import subkey, uniform
from dynclear_gym.kernels.records import ShockArrays
from dynclear_gym.kernels.types import Floats, Key
from dynclear_gym.model import checks
from dynclear_gym.scenarios.generated import Compiled


class _CrisisData(NamedTuple):
    exposures: Floats
    external: Floats
    income: Floats
    sound: Floats
    p_crisis: float
    p_recovery: float
    severity: float


@kernel()
def add_crisis(given: _CrisisData, key: Key, round: int, out: ShockArrays) -> None:
    p_crisis, p_recovery, severity = given.p_crisis, given.p_recovery, given.severity
    key = subkey(key, round)
    pair_key, external_key, income_key = subkey(key, 0), subkey(key, 1), subkey(key, 2)
    if round == 0:
        chance = p_crisis / max(p_crisis + p_recovery, 1e-300)  # the stationary law
    else:
        chance = 1 - p_recovery if out.signals[0, 0] else p_crisis
    in_crisis = uniform(subkey(key, 3), 0) < chance
    market = 1 - severity if in_crisis else 1.0
    for pair in range(len(out.debts)):
        out.debts[pair] += given.exposures[pair] * (0.5 + uniform(pair_key, pair))
    for i in range(len(out.external)):
        out.external[i] += given.external[i] * (0.5 + uniform(external_key, i))
        out.assets[i] = given.income[i] * (0.5 + uniform(income_key, i)) * market
        out.signals[i, 0] = in_crisis
        out.signals[i, 1] = given.sound[i]


class Crisis(Compiled):
    """Banks renew the same exposures each round, and a crisis cuts all their incomes at once.

    Sound banks earn more than they need in calm rounds, and catch up by themselves after a
    crisis. The others never cover their debts. Signals: 1 in a crisis; 1 for a sound bank.

    Args:
        p_crisis, p_recovery: the chance of moving from calm to crisis, and back, in one round.
        severity: the share of income lost in a crisis.
        sound_share: the chance that a bank is sound.
        network_seed: fixes the exposures and the sound banks, which all episodes share.
    """

    add_shock = add_crisis
    fixed_debts = "exposures"
    n_signals = 2

    def __init__(
        self,
        n_nodes: int = 50,
        horizon: int = 12,
        p_crisis: float = 0.3,
        p_recovery: float = 0.3,
        severity: float = 0.95,
        sound_share: float = 0.4,
        network_seed: int = 0,
    ) -> None:
        super().__init__(n_nodes, horizon, network_seed)
        n = self.n_nodes
        exposures = self.fixed_network()
        sound = self.fixed_uniforms(2, n) < checks.amount("sound_share", sound_share, 1)
        internal = exposures.sum(axis=1)
        external = (1 + internal) * np.where(sound, 0.3, 1.0) * (0.5 + self.fixed_uniforms(3, n))
        income = (internal + external) * np.where(sound, 2.5, 0.1)
        constants = {"p_crisis": p_crisis, "p_recovery": p_recovery, "severity": severity}
        checked = [checks.amount(name, value, 1) for name, value in constants.items()]
        is_sound = sound.astype(float)
        self.parameters = _CrisisData(exposures.ravel(), external, income, is_sound, *checked)
        self.add_attribute("sound", sound)
        self.default_budget = n * (1 + n) / 25.5  # 100 at n=50; debts grow with n squared
