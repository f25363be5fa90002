"""`compare_learners`: the protocol, the kinds of policy, stored runs, and what is written."""

import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

from dynclear_agents import train
from dynclear_bench import LEARNING_IDS, compare, compare_learners, load_learners
from dynclear_bench.cli import main
from dynclear_bench.learning import ends

RESCUE, OPAQUE = "DynClear/RescuePriority-v0", "DynClear/Opaque-v0"
SMALL = {"env_ids": [RESCUE, OPAQUE], "seeds": 2, "steps": 10, "episodes": 4}
ONE = SMALL | {"env_ids": "RescuePriority", "seeds": 1}


def by_column(column):
    return lambda observations: observations.reshape(len(observations), 20, 9)[..., column]


def columns(env_id, seed, steps):
    yield 0, by_column(6)
    yield steps, by_column(seed)


def never(env_id, seed, steps):
    raise AssertionError("it was trained again")


def played_singly(env_id, act, episodes=4):
    env, returns = gym.make(env_id), np.zeros(episodes)
    for episode in range(episodes):
        observation, over = env.reset(seed=1_000_000 + episode)[0], False
        while not over:
            observation, reward, over, *_ = env.step(act(observation[None])[0])
            returns[episode] += reward
    return returns


@pytest.fixture(scope="module")
def runs():
    return compare_learners({"mine": columns}, **SMALL)


def test_scores_are_those_of_single_episodes_between_the_ends_that_compare_plays(runs):
    assert list(runs.scores) == ["method", "env_id", "seed", "steps", "return", "score"]
    assert list(runs.summary()) == ["RescuePriority", "Opaque", "iqm"]
    for env_id in (RESCUE, OPAQUE):
        results = compare(env_id, "myopic-lp", 4, 1_000_000, reference=False, score=True)
        zero, hundred = results.episodes[["random", "rival"]].mean()
        returns = np.array([played_singly(env_id, by_column(seed)).mean() for seed in (0, 1)])
        scores = 100 * (returns - zero) / (hundred - zero)
        last = runs.scores.query("env_id == @env_id and steps == 10")
        assert last["return"].to_numpy() == pytest.approx(returns)
        assert last["score"].to_numpy() == pytest.approx(scores, abs=1e-4)
        found = runs.summary(baselines=True)[env_id[9:-3]]
        assert list(found) == pytest.approx([scores.mean(), *results.summary()["score"], 100])


class Remembering:
    def predict(self, observations, state, episode_start, deterministic):
        assert deterministic and list(episode_start) == [state is None] * 4
        return by_column(1)(observations), (state or 0) + 1


class WithDropout(torch.nn.Dropout):
    def forward(self, observations):
        return by_column(1)(super().forward(observations))


def test_a_model_a_module_and_a_function_play_alike():
    module = WithDropout()
    policies = {"model": Remembering(), "module": module, "function": by_column(1)}
    methods = {name: lambda *_, policy=policy: policy for name, policy in policies.items()}
    expected = played_singly(RESCUE, by_column(1)).mean()
    assert list(compare_learners(methods, **ONE).scores["return"]) == pytest.approx([expected] * 3)
    assert module.training


def test_a_model_sees_observations_through_its_own_normalisation():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    envs = VecNormalize(DummyVecEnv([lambda: gym.make(RESCUE)]))
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    returns = played_singly(
        RESCUE, lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0]
    )
    found = compare_learners({"ppo": lambda *_: model}, **ONE).scores["return"][0]
    assert found == pytest.approx(returns.mean(), rel=1e-4)
    with pytest.raises(RuntimeError, match="trained with other actions"):
        compare_learners({"ppo": lambda *_: model}, **ONE | {"env_ids": OPAQUE})


def test_an_algorithm_by_name_is_what_train_gives_and_has_a_curve():
    scores = compare_learners("reinforce", **ONE | {"steps": 2_000}).scores
    agent = train(RESCUE, "reinforce", steps=2_000)
    assert list(scores["steps"]) == [0, 2_000]
    expected = played_singly(RESCUE, lambda seen: agent.predict(seen)[0]).mean()
    assert scores["return"][1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda: 1 / 0, "in training: ZeroDivisionError"),
        (lambda: lambda seen: np.zeros(20), r"in its test .* shape \(4, 20\)"),
        (lambda: lambda seen: np.full((4, 20), np.nan), "finite"),
        (lambda: None, "a policy must"),
        (lambda: iter([by_column(0)]), r"must yield \(steps so far, policy\)"),
        (lambda: iter([(5, by_column(0)), (4, by_column(0))]), "steps so far"),
        (lambda: iter([]), "yielded no policy"),
    ],
)
def test_a_run_that_fails_is_named_and_loses_no_other(returned, cause, tmp_path):
    def method(env_id, seed, steps):
        return returned() if seed == 7 else by_column(0)

    with pytest.raises(
        RuntimeError, match=f"'mine' failed on {RESCUE} with seed 7.*{cause}"
    ) as error:
        compare_learners({"mine": method}, **ONE | {"seeds": [7, 8], "out": tmp_path})
    assert list(error.value.finished.scores["seed"]) == [8]
    assert list(load_learners(tmp_path).scores["seed"]) == [8]


def test_an_interrupted_call_goes_on_with_what_is_missing(runs, tmp_path, capsys):
    def interrupted(env_id, seed, steps):
        if env_id == OPAQUE:
            raise KeyboardInterrupt
        return columns(env_id, seed, steps)

    with pytest.raises(KeyboardInterrupt):
        compare_learners({"mine": interrupted}, **SMALL, out=tmp_path)
    rest = compare_learners({"mine": columns}, **SMALL, out=tmp_path)
    assert list(rest.reused) == [("mine", RESCUE, 0), ("mine", RESCUE, 1)]
    assert "mine on RescuePriority, with seeds 0, 1" in capsys.readouterr().err
    again = compare_learners({"mine": never}, **SMALL, out=tmp_path)
    for found in (rest, again, load_learners(tmp_path)):
        assert found.scores.equals(runs.scores)

    assert not compare_learners({"mine": columns}, **ONE | {"steps": 11}, out=tmp_path).reused
    with pytest.raises(ValueError, match=r"choose one of the protocols.*steps=11"):
        load_learners(tmp_path)
    assert load_learners(tmp_path, steps=10).scores.equals(runs.scores)


def test_runs_side_by_side_equal_those_in_turn(runs):
    found = compare_learners({"mine": columns}, **SMALL, n_jobs=2)
    assert found.scores.equals(runs.scores)


@pytest.mark.parametrize(
    ("methods", "keywords", "cause"),
    [
        ({}, {}, "empty"),
        ("nothing", {}, "reinforce"),
        ({"rival": never}, {}, "another name"),
        ({"model": Remembering()}, {}, "must be a function"),
        (never, {"env_ids": ["CartPole-v1"]}, "env_ids"),
        (never, {"seeds": 0}, "seeds"),
        (never, {"seeds": [1, 1]}, "different"),
        (never, {"seeds": [1_000_003]}, "test episode"),
        (never, {"episodes": 10**12}, "episodes"),
        (never, {"observation": "all"}, "observation"),
        (never, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_refused_before_any_training(methods, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        compare_learners(methods, **ONE | keywords)


def test_the_shipped_ends_are_those_that_the_baselines_earn_here():
    for env_id in LEARNING_IDS:
        shipped, played = ends._shipped(env_id), ends._played(env_id, 99, 100)
        assert shipped.rival_name == played.rival_name
        # The mark is a quarter of a point of the score.
        mark = shipped.spans.mean() / 400
        assert np.array(played[1:])[:, 0] == pytest.approx(np.array(shipped[1:])[:, 99], abs=mark)


def test_ends_that_do_not_ship_are_played(monkeypatch, tmp_path):
    more = ends.ends_for(RESCUE, 102)
    assert list(more.rival[99:]) == pytest.approx(ends._played(RESCUE, 99, 102).rival)
    stored = json.loads(ends.SHIPPED.read_bytes())
    stored["ends"][RESCUE]["probe"][50] += 0.01
    stored["ends"][RESCUE]["rival"][0] = 0
    monkeypatch.setattr(ends, "SHIPPED", tmp_path / "ends.json")
    monkeypatch.setattr(ends, "_shipped", ends._shipped.__wrapped__)
    ends.SHIPPED.write_text(json.dumps(stored))
    with pytest.warns(RuntimeWarning, match="other test episodes"):
        assert list(ends.ends_for(RESCUE, 2).rival) == pytest.approx(more.rival[:2])


def test_every_table_and_picture_names_a_changed_protocol(runs, tmp_path):
    said = "Not the standard protocol: only RescuePriority, Opaque; 10 steps; 4 test episodes."
    for suffix in ("csv", "md", "html", "tex"):
        runs.save(path := tmp_path / f"table.{suffix}")
        assert any(said in line for line in path.read_text().splitlines() if line[:1] != "%")
    assert said in repr(runs) and runs.summary().columns.name == said
    for kind in ("curves", "profile"):
        assert said in runs.plot(kind, Figure()).get_suptitle().replace("\n", " ")
    assert "protocol" not in repr(load_learners())


def test_the_pictures_show_the_scores(runs):
    panels = runs.plot("curves", Figure()).axes
    assert [ax.get_title() for ax in panels] == ["RescuePriority", "Opaque"]
    means = runs.scores.groupby(["env_id", "steps"])["score"].mean()
    assert panels[1].lines[0].get_ydata() == pytest.approx(means[OPAQUE].to_numpy())
    levels, shares = runs.plot("profile", Figure()).axes[0].lines[0].get_data()
    last = runs.scores.query("steps == 10")["score"]
    assert list(shares) == [(last > level).mean() for level in levels]


HOSTILE = "=1+$x_$ & <b>50%</b> \\ #é|"


def test_a_methods_name_stays_text(tmp_path):
    runs = compare_learners({HOSTILE: columns}, **ONE, out=tmp_path / "runs")
    for suffix in ("csv", "html", "json"):
        runs.save(tmp_path / f"table.{suffix}")
    assert list(csv.reader((tmp_path / "table.csv").open(encoding="utf-8")))[1][0] == f"'{HOSTILE}"
    assert "<b>" not in (tmp_path / "table.html").read_text(encoding="utf-8")
    for source in ("runs", "table.json"):
        assert load_learners(tmp_path / source).methods == [HOSTILE]
    runs.save(tmp_path / "table.tex")
    assert r"=1+\$x\_\$ \& " in (tmp_path / "table.tex").read_text(encoding="utf-8")


def test_a_method_stands_beside_the_published_runs(runs):
    published = load_learners()
    both = compare_learners({"reinforce": columns}, **SMALL).beside(published)
    assert both.methods == ["reinforce", *published.methods[:-1], "reinforce (other runs)"]
    theirs = published.last_returns("reinforce", OPAQUE)[:, :4]
    assert (both.last_returns("reinforce (other runs)", OPAQUE) == theirs).all()
    with pytest.raises(ValueError, match="4 episodes"):
        published.beside(runs)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version":1', '"version":2', "upgrade"),
        ("learning-runs", "results", "holds no runs"),
        ('"steps":[0,10]', '"steps":[0]', "damaged"),
        ('"episodes":4', '"episodes":5', "damaged"),
        ('"returns":[[', '"returns":[[NaN,', "damaged"),
        ("}]}", "", "damaged"),
    ],
)
def test_a_damaged_file_is_refused(old, new, cause, runs, tmp_path):
    runs.save(path := tmp_path / "runs.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load_learners(path)


def test_the_first_format_opens():
    stored = load_learners(Path(__file__).parents[1] / "formats/learning-runs-v1.json")
    assert stored.scores.shape == (8, 6)
    assert stored.scores["return"][1] == pytest.approx(played_singly(RESCUE, by_column(0)).mean())


def test_the_command_trains_a_users_function_and_writes_the_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("def zero(*_):\n    return lambda seen: 0 * seen[:, :20]\n")
    flags = "--env-ids Opaque --seeds 3 4 --episodes 4 --out runs --save t.md --curves c.png"
    assert main(["learn", "--method", "mine.py:zero", "--published", *flags.split()]) == 0
    assert "PPO, NodePolicy" in capsys.readouterr().out
    assert list(load_learners("runs").scores["seed"]) == [3, 4]
    assert "| zero |" in Path("t.md").read_text() and Path("c.png").stat().st_size
    assert main(["learn", "--out", "runs"]) == 0 and "zero" in capsys.readouterr().out
    assert main(["learn", "--seeds", "3"]) == 1 and "--method" in capsys.readouterr().err
