import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bench.samples import CORE, DISCRETE, SMALL, three_nodes, untimed
from dynclear_baselines import RandomPolicy, Uniform
from dynclear_bench import compare
from dynclear_bench.play.fingerprint import fingerprint
from dynclear_bench.play.tasks import SeedBatch


@pytest.fixture
def played(monkeypatch):
    """The seeds of each batch that has run. Set `stop_at` to interrupt the run there."""

    class Log(list):
        stop_at = None

    log, run = Log(), SeedBatch.run

    def logged(batch):
        if len(log) == log.stop_at:
            raise KeyboardInterrupt
        log.append(batch.seeds)
        return run(batch)

    monkeypatch.setattr(SeedBatch, "run", logged)
    return log


def test_an_interrupted_run_goes_on_where_it_stopped(played):
    arguments = CORE, [RandomPolicy(), Uniform()], 10, 0, SMALL
    played.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        compare(*arguments, checkpoint="work")
    played.stop_at = None
    resumed = compare(*arguments, checkpoint="work")
    assert len(played) == 6  # two batches for each policy and for the reference, none twice
    pd.testing.assert_frame_equal(untimed(resumed), untimed(compare(*arguments)), check_exact=True)


def test_twins_share_the_reference_and_the_bound(played):
    compare(CORE, ["myopic-lp"], 2, 0, SMALL, bound=True, checkpoint="work")
    compare(DISCRETE, ["uniform"], 2, 0, SMALL, bound=True, checkpoint="work")
    assert len(played) == 3


def test_a_damaged_file_is_computed_again(tmp_path):
    first = compare(CORE, [Uniform()], 2, 0, SMALL, checkpoint="work")
    for file in (tmp_path / "work").iterdir():
        file.write_text(file.read_text()[:20])
    second = compare(CORE, [Uniform()], 2, 0, SMALL, checkpoint="work")
    pd.testing.assert_frame_equal(untimed(first), untimed(second))


def test_a_checkpoint_of_an_earlier_release_is_left_alone_and_not_mixed_in(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "formats" / "compare-checkpoint-v2", "work")
    (old,) = (tmp_path / "work").iterdir()
    stored = old.read_bytes()
    found = compare(CORE, ["uniform"], 2, 0, SMALL, reference=False, checkpoint="work")
    returns = [episode["return"] for episode in json.loads(stored)["episodes"]]
    assert found.episodes["return"].tolist() == pytest.approx(returns)
    assert found.episodes["mean_wait"].min() > 0
    assert old.read_bytes() == stored


def test_changes_under_the_same_name_never_find_old_results(tmp_path):
    def mean(level, income=1):
        three_nodes().replace(assets=[[income, 0, 0]] * 2).save(tmp_path / "trace.npz")
        keywords = {"scenario": "trace.npz", "budget": 1}
        policies = {"mine": lambda _: np.full(3, level)}
        found = compare("DynClear/Trace-v0", policies, env_kwargs=keywords, checkpoint="work")
        return found.summary()["return"].item()

    assert mean(-1, income=0) < mean(-1) < mean(1)


def defined(source):
    members = {"__name__": "mine"}
    exec(source, members)
    return members["policy"]


@pytest.mark.parametrize(
    "source",
    [
        "policy = lambda o: o * {}",
        "scale = {}\npolicy = lambda o: [x * scale for x in o]",
        "def helper(o): return helper(o) + {}\npolicy = lambda o: helper(o)",
        "class P:\n  def allocate(self, s, rng): return {}\npolicy = P()",
        "class P: pass\npolicy = P(); policy._weights = [{}]",
        "def policy(o): return policy.level\npolicy.level = {}",
        "import functools\n@functools.cache\ndef f(): return {}\npolicy = lambda o: f()",
        "class P:\n  def __getattr__(self, name): raise AttributeError({})\npolicy = P()",
        "import types\nm = types.ModuleType('m'); m.level = {}\npolicy = lambda o: m.level",
        "import dataclasses as d\n@d.dataclass(frozen=True)\nclass P: a: int\npolicy = P({})",
        "class P:\n  def act(self, o): return {}\npolicy = P().act",
    ],
)
def test_a_digest_follows_users_code(source):
    one, again, two = (fingerprint(defined(source.format(number))) for number in (1, 1, 2))
    assert one == again
    assert len({one, two, None}) == 3


def test_a_digest_follows_weights():
    torch = pytest.importorskip("torch")
    layer, twin = torch.nn.Linear(2, 2), torch.nn.Linear(2, 2)
    assert fingerprint(layer) != fingerprint(twin)
    twin.load_state_dict(layer.state_dict())
    assert fingerprint(layer) == fingerprint(twin.eval()) is not None
    seen = {fingerprint(twin)}
    for level in (2.0, torch.ones(2), torch.zeros(2), np.ones(2), [1], [2]):
        twin.level = level
        seen.add(fingerprint(twin))
    twin.register_forward_hook(lambda *_: 0)
    assert len(seen | {fingerprint(twin), None}) == 9


def test_a_policy_that_reads_a_file_is_tried_again(played, tmp_path):
    def mean(**how):
        policies = {"mine": lambda _: np.full(8, np.loadtxt("level.txt"))}
        found = compare(CORE, policies, 10, 0, SMALL, reference=False, **how)
        return found.summary()["return"].item()

    (tmp_path / "level.txt").write_text("-1")
    assert mean(checkpoint="work") == mean(checkpoint="work") == 0
    assert played == [range(5), range(5, 10), range(1)]  # the second call only tried one episode
    (tmp_path / "level.txt").write_text("1")
    assert mean(checkpoint="work") == mean() > 0


def test_what_a_pickle_leaves_out_is_caught_by_the_trial():
    source = "class P:\n  __getstate__ = lambda _: None\n  __call__ = lambda p, o: [p.level] * 8\n"
    for level in (-1, 1):
        policy = defined(f"{source}policy = P(); policy.level = {level}")
        found = compare(CORE, {"mine": policy}, 2, 0, SMALL, checkpoint="work")
        assert found.summary()["budget_used"].item() == pytest.approx((level + 1) / 2)


def test_a_step_limit_is_part_of_the_digest():
    for steps in (1, 2):
        found = compare(CORE, "uniform", 1, 0, SMALL | {"max_episode_steps": steps}, checkpoint="w")
        assert len(found.rounds) == steps


def test_a_digest_is_the_same_in_another_process():
    source = "scale = {'a', 'b', 'c'}\npolicy = lambda o: o in {'x', 'y', 'z'} or scale"
    code = (
        f"from dynclear_bench.play.fingerprint import fingerprint; m = {{'__name__': 'mine'}}; "
        f"exec({source!r}, m); print(fingerprint(m['policy']))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "7"}
    )
    assert printed.decode().strip() == fingerprint(defined(source))


def test_a_policy_that_cannot_be_pickled_still_plays():
    levels = (level for level in iter(lambda: 1.0, None))
    with pytest.warns(UserWarning, match="left out of the checkpoint"):
        found = compare(
            CORE, {"f": lambda _: np.full(8, next(levels))}, 1, 0, SMALL, checkpoint="work"
        )
    assert found.policies == ["f"]
