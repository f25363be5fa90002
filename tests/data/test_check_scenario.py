"""`check_scenario` names each fault, and passes what is merely unusual."""

import threading

import numpy as np
import pytest
from scipy import sparse

from dynclear_gym import Scenario, Shock, Trace, check_scenario

OWES = 1 - np.eye(3)


def plain(rng, **changes):
    return Shock(OWES * rng.random((3, 3)), np.ones(3), rng.random(3))._replace(**changes)


def scenario(draw=lambda self, round, memory, rng: (plain(rng), None), **members):
    return type("Mine", (Scenario,), {"n_nodes": 3, "horizon": 4, "draw": draw, **members})()


def late(**changes):
    """A scenario whose last round has these fields."""
    return scenario(lambda s, round, m, rng: (plain(rng, **(changes if round == 3 else {})), None))


def kept_in_self(self, round, memory, rng):
    self.level = rng.random() + (self.level if round else 0)
    return plain(rng, assets=np.full(3, self.level)), None


def changes_memory(self, round, memory, rng):
    memory = memory or []
    memory.append(rng.random())
    return plain(rng), memory


def seed_in_memory(self, round, memory, rng):
    memory = memory or int(rng.integers(1, 2**32))
    return plain(np.random.default_rng([memory, round])), memory


def incomes_in_memory(self, round, memory, rng):
    memory = rng.random((4, 3)) if memory is None else memory
    return plain(rng, assets=memory[round]), memory


def growing_income(self, round, memory, rng):
    memory = rng.random(3) if memory is None else 1.1 * memory
    return plain(rng, assets=memory), memory


def one_draw_for_all_rounds(self, round, memory, rng):
    return (memory := memory or plain(rng)), memory


def with_an_episodes_key(self, round, memory, rng):
    return self.shocks(int(rng.integers(2**63)), round + 1, memory)


def unseeded_future(self, round, memory, rng):
    return Scenario.future(self, round, memory, np.random.default_rng())


def fixed(self, round, memory, rng):
    return plain(np.random.default_rng(round)), None


class Oracle(Trace):
    def future(self, round, memory, rng):
        return self.shocks(0, round + 1)


FAULTS = [
    (type(scenario()), r"check_scenario\(MyScenario\(\)\)"),
    (type("Mine", (Scenario,), {"draw": fixed})(), "Mine: n_nodes is missing"),
    (scenario(horizon=2.5), "horizon must be a whole number"),
    (scenario(names=["a", "b", "a"]), "3 different names"),
    (scenario(attributes={"age": [20, 30, 40]}), "'age'.* between 0 and 1"),
    (scenario(default_budget=np.inf), "default_budget must be finite"),
    (scenario(default_budget=[1, 2]), "default_budget must be one number, or a list"),
    (scenario(max_caps=np.ones(3)), "caps of round 0 allow inf at node 0"),
    (scenario(n_signals=1), "signals of round 0"),
    (scenario(__init__=lambda self: setattr(self, "lock", threading.Lock())), "cannot be copied"),
    (scenario(lambda s, r, m, rng: plain(rng)), r"must return a pair: \(Shock, memory\)"),
    (late(assets=np.ones(4)), r"assets of round 3 must have shape \(3,\)"),
    (late(assets=[1, -1, 1]), "not negative, but is -1 at node 1"),
    (late(external_liabilities=[1, 1, np.nan]), "finite"),
    (late(liabilities=sparse.eye_array(3)), "owing itself"),
    (late(signals=np.ones((3, 1))), "set n_signals"),
    (scenario(lambda *_: (plain(np.random), None)), "same seed gave other liabilities"),
    (scenario(kept_in_self), "same seed gave other assets.*keeping it in self"),
    (scenario(changes_memory), "changed its memory in round 1"),
    (scenario(fixed), "takes nothing from its rng"),
    (scenario(deterministic=True), "set it to False"),
    (scenario(future=lambda self, *_: self.shocks(1)), "3 rounds after round 0, but gave more"),
    (scenario(future=lambda *_: None), "one Shock a round"),
    (scenario(future=unseeded_future), "two different futures"),
    (scenario(seed_in_memory), "true later rounds"),
    (scenario(future=with_an_episodes_key), "true later rounds"),
    (scenario(incomes_in_memory), "true later assets"),
    (Oracle([OWES, 2 * OWES], np.ones((2, 3)), np.ones((2, 3))), "true later rounds"),
]


@pytest.mark.parametrize(("faulty", "message"), FAULTS, ids=[text for _, text in FAULTS])
def test_a_fault_is_named(faulty, message):
    with pytest.raises(ValueError, match=message):
        check_scenario(faulty)


@pytest.mark.parametrize(
    "sound",
    [
        scenario(),
        scenario(horizon=1),
        scenario(growing_income),
        scenario(one_draw_for_all_rounds),
        scenario(lambda s, r, m, rng: (Shock(r * OWES, [1, 1, 1], rng.random(3) < 1e-9), None)),
        scenario(lambda s, r, m, rng: (plain(rng, liabilities=sparse.csr_array(OWES)), None)),
    ],
)
def test_a_sound_scenario_passes(sound):
    assert check_scenario(sound) is None


def test_a_fixed_schedule_that_policies_can_read_gets_a_warning():
    with pytest.warns(UserWarning, match="true later rounds.*known beforehand"):
        check_scenario(scenario(fixed, deterministic=True))
