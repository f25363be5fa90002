"""`compare` with users' wrappers, and with models that were trained behind them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from bench.samples import CORE, SMALL, acting, by_hand
from dynclear_baselines import Policy, Shortfall
from dynclear_bench import Results, compare
from dynclear_bench.cli import main

sb3 = pytest.importorskip("stable_baselines3")
vec = pytest.importorskip("stable_baselines3.common.vec_env")
RANKED = "DynClear/CorePeripheryPriority-v0"
TINY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}


def plain(**keywords):
    return gym.make(CORE, **SMALL | keywords)


def rescaled(**keywords):
    return wrappers.RescaleAction(plain(**keywords), np.float32(0), np.float32(1))


class Negated(gym.Wrapper):
    def step(self, action):
        return self.env.step(-action)


class Bonus(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 100, *rest[:2], {}


def played(env, act, seed=0):
    """The plain return of one episode, from a loop of the test's own."""
    observation, total, done = env.reset(seed=seed)[0], 0, False
    while not done:
        observation, _, done, _, info = env.step(act(observation))
        total += info["payments"].sum()
    return total


def only_return(env, policy, **keywords):
    return compare(env, {"m": policy}, 1, reference=False, **keywords).episodes["return"].item()


@pytest.mark.parametrize("as_function", [False, True])
def test_models_play_behind_the_wrappers_and_baselines_without(as_function):
    def make():
        return Bonus(wrappers.FrameStackObservation(rescaled(), 2))

    env, model = make(), sb3.PPO("MlpPolicy", make(), **TINY)
    found = compare(make if as_function else env, {"model": model, "rule": Shortfall()}, 1)
    expected = played(env.env, lambda seen: model.predict(seen, deterministic=True)[0])
    assert found.episodes["return"].tolist() == pytest.approx(
        [expected, *by_hand(CORE, acting(Shortfall()), [0], **SMALL)]
    )
    assert found.settings["env_kwargs"] == SMALL
    assert "Bonus, FrameStackObservation, RescaleAction" in repr(found)
    assert str(env) == str(make())


@pytest.mark.parametrize("make", [rescaled, lambda: Negated(plain())])
def test_a_model_is_refused_without_its_wrapper(make):
    with pytest.raises(ValueError, match=r"trained behind (RescaleAction|Negated); give compare"):
        only_return(CORE, sb3.PPO("MlpPolicy", make(), **TINY), env_kwargs=SMALL)


def test_a_wrapper_that_only_changes_rewards_is_not_needed():
    model = sb3.PPO("MlpPolicy", Bonus(plain()), **TINY)
    expected = played(plain(), lambda seen: model.predict(seen, deterministic=True)[0])
    assert only_return(CORE, model, env_kwargs=SMALL) == pytest.approx(expected)
    with pytest.raises(ValueError, match="trained to name amounts"):
        only_return(RANKED, model, env_kwargs=SMALL)


@pytest.mark.parametrize(("trained", "played"), [(CORE, RANKED), (RANKED, CORE)])
def test_a_model_without_its_environment_still_knows_whether_it_ranks(trained, played):
    sb3.PPO("MlpPolicy", gym.make(trained, **SMALL), **TINY).save("model.zip")
    loaded = sb3.PPO.load("model.zip")
    for model in ("sb3:model.zip", loaded, loaded.policy):
        with pytest.raises(ValueError, match=r"trained to (rank nodes|name amounts); use the id"):
            only_return(played, model, env_kwargs=SMALL)
    assert only_return(trained, "sb3:model.zip", env_kwargs=SMALL) >= 0
    loaded.policy.action_space = gym.spaces.Box(-1, 1, (8,))  # as behind a wrapper of actions
    with pytest.raises(ValueError, match="use the id"):
        only_return(played, loaded, env_kwargs=SMALL)
    loaded.policy.observation_space = gym.spaces.Box(0, 1, (72,))
    with pytest.warns(UserWarning, match="does not record whether it was trained to rank"):
        only_return(played, loaded, env_kwargs=SMALL)


def test_vector_wrappers_are_applied_as_sb3_applies_them():
    envs = vec.VecFrameStack(vec.VecNormalize(vec.DummyVecEnv([plain]), norm_reward=False), 2)
    model = sb3.PPO("MlpPolicy", envs, **TINY).learn(8)
    found = only_return(CORE, model, env_kwargs=SMALL)
    envs.venv.training = False
    envs.seed(0)
    seen, expected = envs.reset(), 0
    for _ in range(SMALL["horizon"]):
        seen, _, _, infos = envs.step(model.predict(seen, deterministic=True)[0])
        expected += infos[0]["payments"].sum()
    assert found == pytest.approx(expected)


def test_running_statistics_stand_still():
    env = wrappers.NormalizeObservation(plain())
    played(env, lambda _: np.ones(8))
    before = env.obs_rms.count
    only_return(env, lambda seen: seen[:8])
    assert (env.obs_rms.count, env.update_running_mean) == (before, True)
    with pytest.warns(UserWarning, match="has seen nothing yet"):
        only_return(wrappers.NormalizeObservation(plain()), lambda seen: seen[:8])


def test_a_wrapper_that_changes_the_episode_is_refused():
    class Reseeded(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=7)

    with pytest.raises(RuntimeError, match="from seed 7"):
        only_return(Reseeded(plain()), lambda _: np.ones(8))
    with pytest.raises(ValueError, match="cannot take budget"):
        only_return(plain(), "uniform", env_kwargs={"budget": 1})
    with pytest.raises(ValueError, match="give one copy"):
        only_return(gym.make_vec(CORE, 2), "uniform")


def test_memory_lasts_an_episode_and_no_longer():
    calls = []

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((state, *episode_start.tolist()))
            return np.ones(8), (state or 0) + 1

    class Counting(Policy):
        def reset(self):
            self.rounds = 0

        def request(self, state, rng):
            assert self.rounds == state.round
            self.rounds += 1
            return state.owed

    assert not compare(CORE, [Recurrent(), Counting()], 2, 0, SMALL).errors
    assert calls == [(None, True), (1, False), (2, False)] * 2


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_a_saved_model_plays_with_its_normalisation_and_not_without(algorithm, capsys):
    envs = vec.VecNormalize(vec.DummyVecEnv([plain]))
    settings = TINY | {"use_sde": True} if algorithm == "PPO" else {"buffer_size": 9}
    model = getattr(sb3, algorithm)("MlpPolicy", envs, **settings).learn(8)
    model.save("model.zip")
    envs.save("stats.pkl")
    small = [f"--set={key}={value}" for key, value in SMALL.items()]
    words = ["benchmark", *small, "--episodes=1", "--out=r.json", "--policy"]
    assert main([*words, "sb3:model.zip,stats.pkl"]) == 0
    expected = played(
        plain(), lambda o: model.predict(envs.normalize_obs(o), deterministic=True)[0]
    )
    assert Results.load("r.json").episodes["return"].item() == pytest.approx(expected)
    assert main([*words, "sb3:model.zip"]) == 1
    assert "VecNormalize" in capsys.readouterr().err
