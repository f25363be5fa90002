"""The baselines of `dynclear speed` do the same work as the product."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.small import make
from dynclear_bench.cli import main
from dynclear_bench.speed.plain import PlainEnv, PlainSparseEnv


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


def test_the_command_prints_its_tables(capsys):
    assert (
        main(["speed", "--only", "step", "lp", "scaling", "--sizes", "60", "--repeats", "1"]) == 0
    )
    printed = capsys.readouterr().out
    for expected in ("plain NumPy environment", "MyopicLP", "Shortfall"):
        assert expected in printed
