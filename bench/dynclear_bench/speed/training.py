"""How fast `reinforce` trains, beside Stable-Baselines3's PPO with its default settings."""

from functools import partial

import gymnasium as gym

from dynclear_bench.speed.timing import Work, race

_IDS = ("DynClear/RescuePriority-v0", "DynClear/CorePeriphery-v0")


def training_rows(steps: int, repeats: int) -> list[dict[str, str]]:
    """Both on one core, with `steps` of PPO in all, and ten times as many of `reinforce`."""
    try:
        from dynclear_agents import train
        from dynclear_agents.threads import one_thread
    except ImportError:
        return [{"work": "training was not timed: it needs the extra `agents`"}]
    from stable_baselines3 import PPO

    rows = []
    for env_id in _IDS:
        train(env_id, "reinforce", steps=1)  # compiles
        model = PPO("MlpPolicy", gym.make(env_id), seed=0, device="cpu")
        size = model.n_steps * max(1, steps // repeats // model.n_steps)
        ours = Work(partial(train, env_id, "reinforce", steps=10 * size), 10 * size)
        with one_thread():
            own, stock = race(ours, Work(partial(model.learn, size), size), repeats)
        rates = {"reinforce, steps a second": f"{1 / own:,.0f}", "stock PPO": f"{1 / stock:,.0f}"}
        rows.append({"work": env_id, **rates, "ratio": f"{stock / own:.1f}x"})
    return rows
