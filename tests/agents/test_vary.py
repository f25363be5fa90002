"""Training and playing where the settings vary, or where the rule of clearing is the user's."""

import shlex

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from agents.tiny import BANKS, BOX, DISCRETE, NETTING, RESCUE, play, started, train_tiny, weights
from dynclear_agents import DynClearVecEnv, load_agent, pretrained
from dynclear_agents.training.job import VALIDATION, Job
from dynclear_agents.training.loop import make_trainer
from dynclear_agents.training.settings import ALGORITHMS
from dynclear_baselines import Shortfall
from dynclear_bench.cli import main
from dynclear_gym import Cleared
from dynclear_gym.model import UnsupportedRule

VARIED = {"n_nodes": 6, "vary": {"budget": [1, 4, 9], "horizon": [2, 3]}}


def levy(debts, external_debts, cash, clear):
    after = clear(debts, external_debts, 0.5 * cash)
    return Cleared(after.to_nodes, after.to_outside, after.lost + 0.5 * cash)


@pytest.mark.parametrize("keywords", [VARIED, VARIED | {"clearing": levy, "max_episode_steps": 2}])
def test_the_vec_env_equals_sb3s_own_whatever_the_tasks_and_options(keywords):
    ours = DynClearVecEnv(BOX, 3, keywords)
    theirs = DummyVecEnv([lambda: Monitor(gym.make(BOX, **keywords))] * 3)
    for envs in (ours, theirs):
        envs.seed(5), envs.set_options([{}, {"task": {"budget": 7}}, {"task": {"horizon": 1}}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    assert ours.get_attr("rules")[1].budget == 7
    for actions in np.random.default_rng(0).uniform(-1, 1, (7, 3, 6)):
        (*mine, my_infos), (*expected, infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine, expected)
        assert ours.get_attr("task") == theirs.get_attr("task")
        for my_info, info in zip(my_infos, infos, strict=True):
            assert my_info.get("TimeLimit.truncated", False) == info["TimeLimit.truncated"]
            if episode := info.get("episode"):
                assert my_info["episode"] == pytest.approx({key: episode[key] for key in "rl"})
                np.testing.assert_equal(*(one["terminal_observation"] for one in (my_info, info)))


def test_options_skip_no_episode_and_every_reset_leaves_its_info():
    keywords = {"n_nodes": 4, "horizon": 1, "vary": {"budget": [1, 9], "network_seed": range(999)}}
    crisis = "DynClear/Crisis-v0"
    ours = DynClearVecEnv(crisis, 2, keywords)
    theirs = DummyVecEnv([lambda: gym.make(crisis, **keywords)] * 2)
    for name in ("rules", "scenario", "action_mode", "task", "state", "true_state", "nothing"):
        assert ours.has_attr(name) == theirs.has_attr(name), name
    for envs in (ours, theirs):
        envs.seed(3), envs.reset(), envs.set_options([{}, {"task": {"budget": 7}}]), envs.reset()
    assert [info["task"] for info in ours.reset_infos] == theirs.get_attr("task")
    finals = [envs.step(np.zeros((2, 4), np.float32))[3] for envs in (ours, theirs)]
    assert finals[0][1]["task"] == finals[1][1]["task"] != ours.get_attr("task")[1]
    assert data_equivalence(ours.reset_infos, theirs.reset_infos, exact=True)


def test_the_vec_env_warns_of_options_that_do_nothing():
    envs = DynClearVecEnv(RESCUE, 2)
    envs.set_options({"budget": 5})
    with pytest.warns(UserWarning, match="ignores the options.*budget"):
        envs.reset()


def test_the_relative_reward_is_in_money_in_every_task():
    keywords = {"n_nodes": 6, "horizon": 2, "vary": {"budget": [0.5, 1, 2, 4]}}
    envs = DynClearVecEnv(BOX, 4, keywords, relative_reward=True)
    envs.seed(0), envs.reset()
    assert len({task["budget"] for task in envs.get_attr("task")}) > 1
    lost = sum(envs.step(np.full((4, 6), -1))[1] for _ in range(2))
    env = gym.make(BOX, **keywords).unwrapped
    np.testing.assert_allclose(-lost, [play(env, Shortfall().allocate, k) for k in range(4)], 1e-5)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_trains_on_all_tasks(algorithm):
    env_id = NETTING if algorithm == "timing" else BOX
    keywords = {"steps": 24, "settings": {"validation_episodes": 4}}
    agent = train_tiny(env_id, algorithm, env_kwargs=VARIED, **keywords)
    first = train_tiny(
        env_id, algorithm, env_kwargs={"n_nodes": 6, "budget": 1, "horizon": 2}, **keywords
    )
    assert not np.array_equal(weights(agent), weights(first))
    env, seed = gym.make(env_id, **VARIED).unwrapped, Job("", "", 0, {}, {}).seed_for(VALIDATION)
    played = np.mean([play(env, agent.allocate, seed + copy) for copy in range(4)])
    assert agent.training["curve"]["return"][-1] == pytest.approx(played, rel=1e-4)


def test_the_recorded_command_repeats_the_lists(tmp_path, capsys):
    vary = {"budget": np.array([2, 4.5]), "network_seed": range(3, 500), "cap": [None, 1]}
    keywords = {"n_nodes": 6, "horizon": 2, "vary": vary}
    agent = train_tiny("DynClear/Crisis-v0", steps=24, env_kwargs=keywords)
    assert main([*shlex.split(agent.training["command"])[1:], "--out", str(tmp_path)]) == 0
    np.testing.assert_array_equal(weights(load_agent(tmp_path)), weights(agent))
    assert "--vary network_seed=3:500" in capsys.readouterr().out
    with pytest.raises(ValueError, match="vary was"):
        other = keywords | {"vary": {"budget": [2]}}
        train_tiny("DynClear/Crisis-v0", env_kwargs=other, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("env_id", "algorithm", "vary", "message"),
    [
        (BOX, "apg", {"recovery": [1, 0.5]}, "does not support recovery"),
        (RESCUE, "rank", {"senior_external": [False, True]}, "does not support senior_external"),
        (NETTING, "timing", {"keep_budget": [True, False]}, "timing needs keep_budget"),
        (DISCRETE, "ppo", {"budget": [2, 4]}, "varied budget"),
        (DISCRETE, "es", {"budget": [2, 4]}, "varied budget"),
    ],
)
def test_a_task_that_cannot_be_trained_on_is_refused_at_once(
    env_id, algorithm, vary, message, tmp_path
):
    with pytest.raises(ValueError, match=message):
        train_tiny(env_id, algorithm, env_kwargs={"vary": vary}, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("env_id", [RESCUE, BANKS])
def test_variants_lie_on_top_of_the_drawn_task(env_id):
    keywords = {"n_nodes": 6, "vary": {"budget": [1, 100], "horizon": [2, 3]}}
    trainer, rng = make_trainer(Job(env_id, "rank", 0, keywords, {})), np.random.default_rng(0)
    scenarios, rules = zip(*(trainer._task(rng, True) for _ in range(12)), strict=True)
    assert [one.horizon for one in scenarios] == [one.horizon for one in rules]
    assert {0.5 <= one.budget <= 2 for one in rules} == {True, False}
    assert all(0.5 <= one.budget <= 2 or 50 <= one.budget <= 200 for one in rules)
    assert len({one.network_seed for one in scenarios}) == (12 if env_id == BANKS else 1)


def test_an_agent_knows_a_rule_that_varied_and_does_not_need_it():
    keywords = {"n_nodes": 6, "horizon": 2, "vary": {"recovery": [1, 0.5]}}
    agent = train_tiny(BOX, "ppo", steps=8, env_kwargs=keywords)
    for recovery in (1, 0.5):
        env = started(recovery=recovery)[0]
        assert agent.allocate(env.state).any() and not agent.ignores(env.rules)


def test_predict_refuses_where_a_setting_varies_that_it_needs_and_cannot_see():
    agent, vary = pretrained(RESCUE), {"recovery": [0.5, 0.9]}
    env, seen = started(RESCUE, rounds=0, observation="full", vary=vary)
    agent.set_env(env)
    with pytest.raises(ValueError, match="each episode's recovery"):
        agent.predict(seen)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_users_rule_of_clearing_is_trained_under_or_refused(algorithm):
    plain = {"n_nodes": 4, "horizon": 2}
    if algorithm in ("timing", "rank", "apg"):
        with pytest.raises(UnsupportedRule, match=r"does not support clearing.*--algo ppo"):
            train_tiny(BOX, algorithm, env_kwargs=plain | {"clearing": levy})
        return
    agent = train_tiny(BOX, algorithm, steps=8, env_kwargs=plain | {"clearing": levy})
    env, seed = started(**plain, clearing=levy)[0], Job("", "", 0, {}, {}).seed_for(VALIDATION)
    played = np.mean([play(env, agent.allocate, seed + copy) for copy in range(2)])
    assert agent.training["curve"]["return"][-1] == pytest.approx(played, rel=1e-4)
    assert not agent.ignores(env.rules)


@pytest.mark.parametrize("env_id", [BOX, RESCUE, NETTING, "DynClear/Opaque-v0"])
def test_a_shipped_agent_decides_as_if_a_users_rule_were_off_and_says_so(env_id):
    agent, keywords = pretrained(env_id), {"rounds": 0, "n_nodes": 8, "horizon": 1}
    plain, own = (started(env_id, **keywords, clearing=rule)[0] for rule in (None, levy))
    assert agent.ignores(own.rules) == {"clearing"}
    np.testing.assert_allclose(agent.allocate(own.state), agent.allocate(plain.state), atol=1e-5)
