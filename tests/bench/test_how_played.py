"""`compare` plays what it was given, and says where that is not what the heading suggests."""

import functools
import json
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from core.small import levy
from dynclear_baselines import GreedyRescue, Policy, Shortfall, WaitOrSpend
from dynclear_bench import Results, compare
from dynclear_bench.cli import main

RESCUE, NETTING = "DynClear/Rescue-v0", "DynClear/Netting-v0"
SMALL = {"n_nodes": 6, "horizon": 4}


def saved(results):
    results.save("results.json")
    return repr(Results.load("results.json"))


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        return observation / 2


def test_rows_that_bypass_a_wrapper_say_so():
    env = Noisy(gym.wrappers.RecordEpisodeStatistics(gym.make(RESCUE, **SMALL)))
    text = saved(compare(env, {"a": "shortfall", "b": lambda _: np.ones(6)}, 2, score=True))
    assert "\na and the score's rival read the state, and so played without Noisy." in text


def test_baselines_say_that_they_ignore_a_reward_and_a_ratio_to_a_loss_is_left_out():
    keywords = SMALL | {"reward": lambda state, aid, paid: paid.sum() - 50 * aid.sum()}
    found = compare(RESCUE, ["greedy-rescue"], 2, 0, keywords)
    assert found.summary()["ratio"].isna().all()
    assert "greedy-rescue ignores the user's reward function." in saved(found)
    assert "There are no ratios" in saved(found)


def test_the_rival_is_said_to_ignore_a_users_rule():
    serial = compare(RESCUE, ["uniform"], 2, 0, SMALL | {"clearing": levy}, score=True)
    assert "the score's rival ignores the user's clearing rule." in saved(serial)


def test_decorated_functions_keep_their_own_results_and_files():
    def playing(level):
        return functools.wraps(np.sign)(lambda _: np.full(6, level))

    policies = {"nothing": playing(-1), "all": playing(1)}
    for _ in range(2):
        found = compare(RESCUE, policies, 2, 0, SMALL, checkpoint="work").summary()
        assert found["budget_used"].tolist() == pytest.approx([0, 1])


def test_a_checkpoint_whose_checksum_fails_is_played_again():
    def play():
        return compare(RESCUE, ["shortfall"], 5, 0, SMALL, reference=False, checkpoint="work")

    first = play()
    (file,) = Path("work").iterdir()
    stored = json.loads(file.read_text())
    stored["episodes"][3]["return"] += 1
    file.write_text(json.dumps(stored))
    assert play().episodes["return"].equals(first.episodes["return"])


class Counting(Policy):
    def __init__(self, step):
        self.step, self.seen = step, 1

    def reset(self):
        self.seen += self.step

    def request(self, state, rng):
        return np.full(state.n_nodes, self.seen / 20)


@pytest.mark.filterwarnings("error")
def test_a_resumed_run_warns_only_of_a_policy_with_memory():
    def resume(step):
        for episodes in (5, 10):
            found = compare(RESCUE, [Counting(step)], episodes, 0, SMALL, checkpoint="work")
        return found

    assert "Counting took episodes from a checkpoint" in saved(resume(0))
    with pytest.warns(UserWarning, match="can differ from an unbroken one"):
        resume(1)


class NewEnvironment(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        self.env = gym.make(RESCUE, budget=3, **SMALL)
        return self.env.reset(seed=seed)


class OwnTask(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"task": {"budget": 3}})


@pytest.mark.parametrize("wrapper", [NewEnvironment, OwnTask])
def test_a_wrapper_that_draws_tasks_is_pointed_to_vary(wrapper):
    env = wrapper(gym.make(RESCUE, vary={"budget": [5, 6]}, **SMALL))
    with pytest.warns(UserWarning, match="use the keyword vary"):
        compare(env, ["uniform"], 2)
    with pytest.warns(UserWarning), pytest.raises(RuntimeError, match="use the keyword vary"):
        compare(env, {"mine": lambda _: np.ones(6)}, 2)


class NeedsMoney(Policy):
    def request(self, state, rng):
        return state.owed * (1 / float(state.budget))


def test_a_failure_at_another_fund_size_costs_only_that_figure():
    with pytest.warns(RuntimeWarning, match="left out"):
        found = compare(RESCUE, [NeedsMoney()], 2, 0, SMALL, fund_sizes=[0, 24.0001])
    assert list(found.errors) == ["NeedsMoney with a fund of 0"]
    assert found.funds["fund"].tolist() == [24, 24.0001]
    assert ">24.0001<" in found.to_html()


def test_the_live_environment_names_the_spending_policy():
    sb3 = pytest.importorskip("stable_baselines3")
    model = sb3.PPO("MlpPolicy", WaitOrSpend(gym.make(NETTING, **SMALL), Shortfall()), seed=0)
    model.set_env(WaitOrSpend(gym.make(NETTING, **SMALL), GreedyRescue()))
    model.policy.action_net.bias.data[1] = 50  # it always spends
    model.save("model.zip")
    policies = {"live": model, "saved": "sb3:model.zip", "a": GreedyRescue(), "b": Shortfall()}
    found = compare(NETTING, policies, 2, 0, SMALL)
    returns = found.summary()["return"].tolist()
    assert returns[:2] == pytest.approx(returns[2:])
    assert "live chose only when to spend, and GreedyRescue(" in saved(found)
    assert "saved had no environment" in saved(found)


def noisy_and_rescaled():
    return Noisy(gym.wrappers.ClipAction(gym.make(RESCUE, clearing=lambda *x: levy(*x), **SMALL)))


def test_wrappers_in_a_worker_are_found_without_fetching_anything_from_it():
    sb3 = pytest.importorskip("stable_baselines3")
    envs = sb3.common.vec_env.SubprocVecEnv([noisy_and_rescaled], start_method="fork")
    try:
        vars(envs)["action_space"] = gym.make(RESCUE, **SMALL).action_space
        model = sb3.PPO("MlpPolicy", envs, seed=0)
        with pytest.raises(ValueError, match="behind a wrapper that this environment lacks"):
            compare(RESCUE, [model], 1, 0, SMALL)
        with pytest.raises(ValueError, match="behind ClipAction;"):
            compare(Noisy(gym.make(RESCUE, **SMALL)), [model], 1)
    finally:
        envs.close()


def test_a_spec_remakes_the_spending_policy_and_is_not_written_without_it():
    spec = WaitOrSpend(gym.make(NETTING), Shortfall()).spec
    assert gym.make(spec).policy == Shortfall()
    with pytest.raises(TypeError):
        spec.to_json()


def test_decision_times_survive_a_coarse_cpu_clock(monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: time.monotonic() // 0.0156 * 0.0156)
    assert compare(RESCUE, ["uniform"], 3, 0, SMALL).episodes["decision_seconds"].all()


def test_the_command_keeps_the_results_if_saving_fails(monkeypatch, capsys):
    replace = Path.replace

    def locked(source, target):
        if target.suffix == ".csv":
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    line = "benchmark Rescue --policy uniform --episodes 2 --out open.csv other.md"
    assert main(line.split()) == 1
    printed, error = capsys.readouterr()
    kept = error.partition("kept in ")[2].partition(",")[0]
    assert repr(Results.load(kept)) in printed
    assert Path("other.md").exists()
