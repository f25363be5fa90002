"""The baselines of `dynclear speed` do the same work as the product."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.small import make
from dynclear_bench.cli import main
from dynclear_bench.speed import races, scaling, settings, starting, timing
from dynclear_bench.speed.plain import PlainEnv, PlainSparseEnv
from dynclear_bench.speed.timing import episodes


@pytest.mark.parametrize(
    ("kind", "env_id", "n_nodes"),
    [(PlainEnv, "DynClear/CorePeriphery-v0", 50), (PlainSparseEnv, "DynClear/Sparse-v0", 1000)],
)
def test_a_plain_environment_equals_the_product(kind, env_id, n_nodes):
    env, plain = make(env_id), kind(n_nodes)
    observation, _ = env.reset(seed=0)
    shocks = list(env.hindsight().shocks(0))
    own = np.mean([plain.draw()[0].sum() for _ in range(50)])
    assert own == pytest.approx(np.mean([shock.liabilities.sum() for shock in shocks]), rel=0.06)
    same = ((shock.liabilities.copy(), shock.external_liabilities.copy()) for shock in shocks)
    plain.draw = same.__next__
    assert_allclose(plain.reset()[0], observation, atol=1e-6)
    for _ in shocks:
        action = env.action_space.sample()
        theirs, ours = plain.step(action), env.step(action)
        assert_allclose(theirs[0], ours[0], atol=1e-6)
        assert theirs[1:3] == (pytest.approx(ours[1], rel=2e-9), ours[2])


def test_the_command_prints_its_tables(capsys, monkeypatch):
    """At small sizes, and without further processes."""
    monkeypatch.setattr(timing, "isolated", lambda function, *arguments: function(*arguments))
    monkeypatch.setattr(settings, "_COPIES", 2)
    monkeypatch.setattr(settings, "_LARGE", 12)
    for module in (races, scaling, settings):
        monkeypatch.setattr(module, "episodes", lambda env, _, *rest: episodes(env, 1, *rest))
    parts = ["step", "settings", "varied", "rules", "threads", "senior", "scaling"]
    assert main(["speed", "--only", *parts, "--sizes", "60", "--repeats", "1"]) == 0
    printed = capsys.readouterr().out
    for row in ("plain NumPy environment", "reference round", "two threads", "12 nodes, senior"):
        assert re.search(rf"{row} .*\d (µs|ms|s) ", printed)
    assert "MyopicLP" in printed


def test_the_waits_are_multiples_of_the_warm_start(monkeypatch):
    def first_steps(environments, **variables):
        further = [1.0 if "Payday-" in name else 0.5 for name, _ in environments[1:]]
        return [20.0 if variables else 2.0, *further]

    monkeypatch.setattr(starting, "_first_steps", first_steps)
    rows = starting.start_rows(1, with_compiling=True)
    assert [row["warm starts"] for row in rows] == ["1.0", "10.0", "10.0", "0.5"]
    assert rows[-1]["work"].endswith("Payday-v0")
