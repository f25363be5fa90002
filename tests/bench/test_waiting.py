"""`compare` on Netting-v0, and with models that were trained on `WaitOrSpend`."""

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from dynclear_baselines import MyopicLP, WaitOrSpend
from dynclear_bench import compare, record_animation

sb3 = pytest.importorskip("stable_baselines3")
NETTING, SMALL = "DynClear/Netting-v0", {"n_nodes": 8, "horizon": 6, "budget": 5}


def untrained(algorithm, policy=None):
    """A model that waits in some rounds and spends in others, and its plain returns."""
    env = WaitOrSpend(gym.make(NETTING, **SMALL), policy)
    for seed in range(100):
        model = getattr(sb3, algorithm)("MlpPolicy", env, seed=seed, policy_kwargs={"net_arch": []})
        returns, actions = [0.0, 0.0], set()
        for episode in range(2):
            seen = env.reset(seed=episode)[0]
            for left in range(6, 0, -1):
                actions.add(action := int(model.predict(seen, deterministic=True)[0]))
                seen, *_, info = env.step(action)
                returns[episode] += info["payments"].sum() * left / 6
        if len(actions) == 2:
            return model, returns
    raise AssertionError("no model both waits and spends")


@pytest.mark.parametrize(("algorithm", "policy"), [("PPO", None), ("DQN", MyopicLP())])
def test_a_model_plays_with_its_wrappers_policy_and_earns_the_plain_reward(algorithm, policy):
    model, returns = untrained(algorithm, policy)
    model.save("model.zip")
    policies = {"model": model, "saved": "sb3:model.zip", "greedy": "greedy-rescue"}
    for env, keywords in [
        (NETTING, SMALL),
        ("DynClear/NettingPriority-v0", SMALL),
        (WaitOrSpend(gym.make(NETTING, **SMALL), policy), None),
    ]:
        found = compare(env, policies, 2, 0, keywords, reference=False)
        np.testing.assert_allclose(found.episodes["return"][:4], returns * 2)
        summary = found.summary()
        assert summary["acts_by"].tolist() == ["wait or spend", "wait or spend", "amounts"]
        assert summary.loc["saved", "ignores"] == ("recovery" if policy else "nothing")


def test_a_model_plays_with_other_funds_and_in_pictures_but_not_without_kept_money():
    model, returns = untrained("PPO")
    found = compare(NETTING, {"m": model}, 2, 0, SMALL, reference=False, fund_sizes=[0])
    assert found.funds["return"].tolist() == pytest.approx([0, np.mean(returns)])
    record_animation(NETTING, model, "a.gif", 0, SMALL | {"max_episode_steps": 2})
    with Image.open("a.gif") as animation:
        assert animation.n_frames == 2
    with pytest.raises(ValueError, match=r"'m' was trained to wait or spend.* keep_budget=True"):
        compare("DynClear/Rescue-v0", {"m": model})
