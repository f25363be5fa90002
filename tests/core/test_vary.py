"""Settings that vary from episode to episode."""

import copy
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from core.small import levy, make, play, random_trace
from dynclear_gym import FireSales, Trace
from dynclear_gym.envs import DynClearEnv, compiled_engine, tasks

CRISIS, TRACE = "DynClear/Crisis-v0", "DynClear/Trace-v0"
VARY = {"budget": [5, 10, 40], "recovery": [0.5, 1], "network_seed": range(200), "horizon": [2, 3]}


@pytest.mark.parametrize(
    ("env_id", "fixed", "vary"),
    [
        (CRISIS, {"n_nodes": 8, "relative_reward": True, "observation": "graph"}, VARY),
        ("DynClear/NettingPriority-v0", {"n_nodes": 6}, {"budget": [3, 9], "horizon": [3]}),
        (
            "DynClear/Rescue-v0",
            {"n_nodes": 6},
            {"recovery": [0.5], "hidden_network": [True, False]},
        ),
        (
            CRISIS,
            {"n_nodes": 6, "horizon": 3, "gini": "property", "gini_limit": 0.2},
            {"network_seed": range(3), "senior_external": [False, True], "cap": [None, 1]},
        ),
        (
            "DynClear/BanksPriority-v0",
            {"n_nodes": 6},
            {"horizon": [2, 3], "clearing": [None, levy, FireSales(200, 0.2), FireSales(9, 0.1)]},
        ),
        (
            TRACE,
            {"storage": "sparse", "budget": 2},
            {"clearing": [None, levy], "scenario": [random_trace(1), random_trace(2, horizon=2)]},
        ),
    ],
)
def test_an_episode_is_that_of_the_plain_id_with_the_tasks_keywords(env_id, fixed, vary):
    env, drawn = gym.make(env_id, vary=vary, **fixed), []
    for seed in [*range(8), 0]:
        episode = play(env, seed)
        drawn.append(env.unwrapped.task)
        plain = gym.make(env_id, **fixed, **drawn[-1])
        expected = play(plain, seed)
        for ours, theirs in zip(episode, expected, strict=True):
            assert ours[-1].pop("task") == drawn[-1]
            if "default_cost" not in theirs[-1]:
                assert ours[-1].pop("default_cost", 0) == 0
        assert data_equivalence(episode, expected, exact=True)
        assert episode[-1][2]
        assert (env.observation_space, env.action_space) == (
            plain.observation_space,
            plain.action_space,
        )
    assert drawn[0] == drawn[-1]
    assert any(task != drawn[0] for task in drawn)


def test_entries_are_drawn_uniformly_and_independently():
    env, counts = make(CRISIS, n_nodes=2, vary={"budget": [1, 2, 3], "cap": [1, 2]}), Counter()
    env.reset(seed=0)
    for _ in range(1200):
        env.reset()
        counts[tuple(env.task.values())] += 1
    assert len(counts) == 6
    assert all(abs(count - 200) < 45 for count in counts.values())  # 3.5 standard deviations


def test_a_reset_may_choose_any_value_for_one_episode():
    env = make(CRISIS, n_nodes=4, vary=VARY)
    env.reset(seed=3)
    drawn = env.task
    env.reset(seed=3, options={"task": {"budget": 80, "network_seed": 999}})
    assert env.task == drawn | {"budget": 80, "network_seed": 999}
    assert (env.state.budget, env.scenario.network_seed) == (80, 999)
    for bad, message in [({"budget": -1}, "budget must be"), ({"cap": 1}, "add it to vary")]:
        with pytest.raises(ValueError, match=message):
            env.reset(options={"task": bad})
        assert env.state.budget == 80
    env.reset(seed=3)
    assert env.task == drawn


MIXED = {
    "budget": [5, 7.5],
    "recovery": [1, (0.5, 0.9)],
    "cap": [None, 2, np.arange(5)],
    "clearing": [None, levy, FireSales(1, 0.2)],
    "hidden_network": [False, True],
    "horizon": [2, 3],
}


@pytest.mark.parametrize(
    ("mode", "keywords"),
    [
        ("NextStep", {"vary": VARY}),
        ("SameStep", {"vary": VARY, "relative_reward": True}),
        ("NextStep", {"vary": MIXED, "observation": "graph"}),
        ("SameStep", {"vary": MIXED, "relative_reward": True}),
    ],
)
def test_each_copy_draws_its_own_tasks_as_single_environments_do(mode, keywords):
    native = gym.make_vec(CRISIS, 4, autoreset_mode=mode, n_threads=2, n_nodes=5, **keywords)
    singles = gym.make_vec(CRISIS, 4, "sync", {"autoreset_mode": mode}, n_nodes=5, **keywords)
    assert data_equivalence(native.reset(seed=4), singles.reset(seed=4), exact=True)
    assert native._engine.threads == 2
    for step in range(9):
        actions, playing = native.action_space.sample(), native.get_attr("rules")
        *ours, info = (copy.deepcopy(native) if step == 4 else native).step(actions)
        *theirs, expected = singles.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert data_equivalence(info["task"]["budget"], expected["task"]["budget"], exact=True)
        assert info["task"]["recovery"].tolist() == expected["task"]["recovery"].tolist()
        final = info.get("final_info", info)["task"]["budget"]
        assert all(final[k] == playing[k].budget for k in np.flatnonzero(ours[2]))
        if step == 4:
            native.step(actions)
        assert data_equivalence(native.get_attr("task"), singles.get_attr("task"), exact=True)
    assert len({str(task) for task in native.tasks}) > 2


def test_all_tasks_are_stepped_by_one_compiled_call(monkeypatch):
    envs = gym.make_vec(CRISIS, 16, n_threads=1, n_nodes=5, vary=VARY | {"cap": [1, 2]})
    envs.reset(seed=0)
    calls, advance = [], compiled_engine.CompiledEngine.advance
    counted = lambda *arguments: calls.append(0) or advance(*arguments)  # noqa: E731
    monkeypatch.setattr(compiled_engine.CompiledEngine, "advance", counted)
    envs.step(envs.action_space.sample())
    assert len(calls) == 1
    assert len({rules.recovery for rules in envs.get_attr("rules")}) == 2


def test_tasks_that_were_forgotten_are_made_again_alike(monkeypatch):
    roomy = gym.make_vec(CRISIS, 8, n_nodes=4, vary=VARY)
    for module in (tasks, compiled_engine):
        monkeypatch.setattr(module, "room_for", lambda n_nodes: 1)
    tight = gym.make_vec(CRISIS, 8, n_nodes=4, vary=VARY)
    assert data_equivalence(roomy.reset(seed=0), tight.reset(seed=0), exact=True)
    for step in range(9):
        tight = pickle.loads(pickle.dumps(tight)) if step == 4 else tight
        actions = roomy.action_space.sample()
        assert data_equivalence(roomy.step(actions), tight.step(actions), exact=True)


def test_the_task_is_what_is_played_after_the_users_lists_were_changed():
    budgets, caps = [5, 10], [np.full(4, 1.0), [2, 2, 2, 2]]
    env = make(CRISIS, n_nodes=4, vary={"budget": budgets, "cap": caps})
    budgets[:] = env.vary["budget"][:] = [70, 80]
    caps[0][:] = caps[1][:] = [9] * 4
    for seed in range(6):
        env.reset(seed=seed)
        assert env.rules.budget == env.task["budget"] <= 10
        assert env.state.caps.tolist() == list(env.task["cap"]) <= [2] * 4


def test_tables_and_actions_are_matched_to_each_tasks_nodes_by_name():
    owing = np.zeros((1, 3, 3)), np.full((1, 3), 9.0), np.zeros((1, 3))
    traces = [Trace(*owing, names) for names in (["Ash", "Box", "Yew"], ["Box", "Ash", "Yew"])]
    caps = pd.DataFrame([[1, 2, 3]], columns=["Yew", "Box", "Ash"])
    envs = gym.make_vec(TRACE, 2, budget=9, vary={"cap": caps, "scenario": traces})
    envs.reset(options={"task": [{"scenario": trace} for trace in traces]})
    assert [state.caps.tolist() for state in envs.states] == [[3, 2, 1], [2, 3, 1]]
    info = envs.step(pd.DataFrame([[1, -1, -1]] * 2, columns=["Ash", "Box", "Yew"]))[4]
    assert info["allocation"].tolist() == [[3, 0, 0], [0, 3, 0]]
    with pytest.raises(ValueError, match="transpose it"):
        make(TRACE, scenario=traces[0], vary={"cap": pd.DataFrame(np.eye(3), caps.columns)})


@pytest.mark.parametrize(
    ("vary", "added"),
    [
        ({"budget": [1, 9]}, {"task"}),
        ({"recovery": [1, 0.5]}, {"task", "default_cost"}),
        ({"keep_cash": [False, True]}, {"task", "default_cost"}),
    ],
)
def test_info_has_the_same_keys_in_every_task_and_names_it_when_time_runs_out(vary, added):
    env = gym.make(CRISIS, n_nodes=4, vary=vary, max_episode_steps=1)
    plain, ((name, values),) = make(CRISIS, n_nodes=4).reset()[1], vary.items()
    for value in values:
        first = env.reset(options={"task": {name: value}})[1]
        *_, truncated, last = env.step(env.action_space.sample())
        assert first.keys() == last.keys() == plain.keys() | added
        assert (truncated, last["task"]) == (True, {name: value})


@pytest.mark.parametrize("copies", [None, 2])
def test_the_spec_is_saved_and_gives_the_same_tasks_again(copies):
    vary = {"network_seed": range(2**63, 0, -1), "recovery": np.linspace(0.5, 1, 9)}
    make_one = gym.make if copies is None else lambda *a, **k: gym.make_vec(*a, copies, **k)
    env = make_one("DynClear/Banks-v0", n_nodes=3, vary=vary)
    again = make_one(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=1), again.reset(seed=1), exact=True)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_what_only_the_id_gives_can_be_varied(mode):
    vary = {"hidden_network": [False], "recovery": [0.5]}
    envs = gym.make_vec("DynClear/OpaquePriority-v0", 1, mode, vary=vary)
    envs.reset(seed=0)
    assert envs.get_attr("rules")[0].in_force == {"recovery"}
    with pytest.raises(ValueError, match="both given and varied"):
        gym.make_vec("DynClear/Opaque-v0", 1, mode, hidden_network=True, vary=vary)


def test_the_class_refuses_a_varied_keyword_at_its_default():
    with pytest.raises(ValueError, match="both given and varied"):
        DynClearEnv(generator="Crisis", keep_cash=False, vary={"keep_cash": [True]})


def test_a_discrete_space_covers_the_largest_budget():
    vary = {"budget": [*range(2, 30), 70, 3], "cap": [2, 50], "unit": [2, 1]}
    env = make("DynClear/CrisisDiscrete-v0", n_nodes=3, vary=vary)
    assert env.action_space.nvec.tolist() == [51] * 3
    with pytest.warns(UserWarning, match="more units than the action space"):
        env.reset(options={"task": {"budget": 90, "cap": 90, "unit": 1}})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"vary": {"budget": []}}, "is empty"),
        ({"vary": {"budget": 5}}, "must be a list"),
        ({"vary": ["budget"]}, "must be a dict"),
        ({"vary": {"budgit": [5]}}, "did you mean 'budget'"),
        ({"vary": {"network_seed": [1]}}, "unknown keyword 'network_seed'"),
        ({"vary": {"recovery": [0.5, 7, 0.9]}}, r"task \{'recovery': 7\}.* between 0 and 1"),
        ({"vary": {"budget": [1] * 900 + [np.nan] + [1] * 900}}, "finite"),
        ({"vary": {"budget": [1] * 900 + ["x"] + [1] * 900}}, "must be a number"),
        ({"vary": {"n_nodes": [5, 6]}}, "changes the spaces"),
        ({"vary": {"render_mode": ["ansi"]}}, "no part of a task"),
        ({"vary": {"budget": [5]}, "budget": 5}, "both given and varied"),
        ({"vary": {"recovery": [0.9]}, "recovery": 0.5}, "both given and varied"),
        ({"vary": {"recovery": [0.9]}, "recovery": 0.7}, "both given and varied"),
        ({"vary": {"cap": [9]}, "cap": None}, "both given and varied"),
        ({"vary": {"horizon": range(1, 2**64)}}, "horizon must be a whole number from"),
        ({"vary": {"horizon": range(2**64, 0)}}, "is empty"),
        ({"vary": {"p_core": [0.9]}, "p_core": 0.6}, "both given and varied"),
    ],
)
def test_bad_lists_are_refused_when_the_environment_is_made(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("DynClear/Rescue-v0", **keywords)


def test_scenarios_of_other_sizes_are_refused_at_once_or_when_drawn():
    small, large = random_trace(n=3), random_trace(n=4)
    with pytest.raises(ValueError, match="cannot change the spaces"):
        gym.make(TRACE, budget=1, vary={"scenario": [small, large]})
    env = gym.make(TRACE, budget=1, vary={"scenario": [small, *[large] * 200, small]})
    with pytest.raises(ValueError, match="cannot change the spaces"):
        env.reset(seed=0)


def test_a_long_list_is_not_built_entry_by_entry(monkeypatch):
    made, read = [], tasks.read_rules
    monkeypatch.setattr(tasks, "read_rules", lambda *given: made.append(0) or read(*given))
    make(CRISIS, vary={"network_seed": range(10**9), "budget": np.linspace(1, 9, 5000)})
    assert 1 <= len(made) <= 5


def test_it_passes_gymnasiums_checker_and_renders_each_task():
    env = make(CRISIS, n_nodes=4, vary={"budget": [5, 9], "horizon": [2, 3]}, render_mode="ansi")
    check_env(env, skip_render_check=True)
    for budget in (5, 9):
        env.reset(options={"task": {"budget": budget}})
        assert f"a budget of {budget}" in copy.deepcopy(env).render()
